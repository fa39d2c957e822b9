"""Numbers such as -999 that stand for no value.

One is taken as missing if the file declares it, or if it is a usual code and stands far outside the
other values. Any other number that looks like a code gets a warning. Where it could be either, the
user is asked: a record rainfall of 99.9 must not vanish, nor a code become the record.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from tailrace.series.advice import setting
from tailrace.series.declared import Code
from tailrace.series.record import Reading
from tailrace.tables.errors import BadTable
from tailrace.util.arrays import Flags, Floats

_LIMITS = (32767, 32768, 65535, 2147483647, 2147483648, 3276.7, 3276.8)
_NINES = {float(f"{'9' * a}.{'9' * b}") for a in range(2, 11) for b in range(5)} | {9.99, 9.999}
_CODES = np.array(sorted({*_NINES, *_LIMITS}))
_HUGE_CODE = re.compile(r"(1|9\.99+|9\.96921|3\.40282|1\.79769)e\+\d+")
_FAR, _FAR_IF_ONCE = 1.0, 5.0  # in ranges of the other values
_MOST_CODES = 3  # at each end
_TAIL = 10  # values


def blank_out(reading: Reading, given: Sequence[str | float] | None) -> None:
    """A job's own list replaces the codes that would be inferred; an empty one, all codes."""
    reading.codes = [*(given or ())]
    for code in filter(np.isfinite, map(_number, given or ())):
        _blank(reading, code)
    if given is not None and not given:
        return
    for code in _declared(reading):
        reading.notes.append(f"The file gives {code:.7g} as its code for no value.")
        _blank(reading, code)
    ordered = np.sort(reading.values)
    ordered = ordered[: np.searchsorted(ordered, np.inf)]
    usual, doubtful, others = _usual_codes(ordered)
    if given is not None:
        _warn_of_unlisted(reading, usual)
        return
    for code in usual:
        _blank(reading, code)
    reading.codes += usual
    for code in doubtful[:1]:
        raise BadTable(
            f"{_facts(code, ordered, others)}. Set {_listing(reading, code)} if it stands for no "
            f"value, or {_listing(reading)} if it is one",
            "missing",
        )
    _blank_isolated(reading, others)


def _blank(reading: Reading, code: float) -> None:
    where = _equal(reading.values, code)
    if count := int(where.sum()):
        reading.missing[f"{code:.7g}"] += count
        reading.values[where] = np.nan


def _listing(reading: Reading, *more: float) -> str:
    return setting("data.missing", [*reading.codes, *(float(f"{code:.9g}") for code in more)])


def _facts(code: float, ordered: Floats, others: Floats) -> str:
    times = "once" if (count := _equal(ordered, code).sum()) == 1 else f"{count:,} times"
    return (
        f"{code:.7g} appears {times}, and the other values run from {others[0]:.6g} to "
        f"{others[-1]:.6g}"
    )


def _warn_of_unlisted(reading: Reading, codes: list[float]) -> None:
    if codes:
        reading.warn(
            "suspected_code",
            f"{codes[0]:.7g} looks like a code for no value, but is not in data.missing, so it "
            f"was kept. If it is one, set {_listing(reading, *codes)}.",
        )


def _number(code: str | float) -> float:
    try:
        return float(str(code).replace(",", "."))
    except ValueError:
        return np.nan


def _equal(values: Floats, code: float) -> Flags:
    """To the precision of a 32-bit file, which holds -999.9 inexactly."""
    near = 1e-7 * abs(code)
    return (values >= code - near) & (values <= code + near)


def _declared(reading: Reading) -> list[float]:
    """A number that is only mentioned beside the word "missing" must also look like a code."""

    def holds(code: Code) -> bool:
        if not (where := _equal(reading.values, code.value)).any():
            return False
        others = reading.values[~where & ~np.isnan(reading.values)]
        if code.certain or not others.size or _is_repdigit(code.value, 3):
            return True
        low, high = others.min(), others.max()
        return bool(code.value < min(low, 0) or code.value > high + (high - low) / 2)

    return [*dict.fromkeys(code.value for code in reading.declared_codes if holds(code))]


def _is_repdigit(value: float, digits: int) -> bool:
    written = re.sub(r"\D", "", f"{value:.7g}").lstrip("0")
    return len(written) >= digits and len(set(written)) == 1


def _usual_codes(ordered: Floats) -> tuple[list[float], list[float], Floats]:
    """Those that are surely codes, those that may be, and the values without either."""
    ends = ordered[[0, -1]] if ordered.size else ordered
    huge = [x for x in ends if abs(x) > 9e7 and _HUGE_CODE.fullmatch(f"{abs(x):.6g}")]
    codes = np.unique([*_CODES, *-_CODES, *huge])
    firsts = np.searchsorted(ordered, codes - 1e-7 * abs(codes))
    lasts = np.searchsorted(ordered, codes + 1e-7 * abs(codes), "right")
    if not (present := np.flatnonzero(lasts > firsts)).size:
        return [], [], ordered
    plain = np.ones(ordered.size, bool)
    for n in present:
        plain[firsts[n] : lasts[n]] = False
    others = ordered[plain]
    verdicts = {float(codes[n]): _is_code(codes[n], lasts[n] - firsts[n], others) for n in present}
    sure, doubtful = ([c for c, is_one in verdicts.items() if is_one is v] for v in (True, None))
    return sure, doubtful, others


def _is_code(code: float, count: int, others: Floats) -> bool | None:
    """None if it could be either."""
    if not others.size:
        return True
    low, high = others[0], others[-1]
    gap, span = max(code - high, low - code), max(high - low, 1e-3 * abs(high))
    if abs(code) < 10:  # 9.99 is far more often a value
        return bool(count > 2 and gap > _FAR_IF_ONCE * span)
    if code < 0 <= low or gap > (_FAR if count > 1 or code < 0 else _FAR_IF_ONCE) * span:
        return True
    # Among or near the others, it is suspect only if it is repeated unusually often.
    place = np.searchsorted(others, code)
    near = others[max(place - 1, 0) : place + 1]
    ties = (np.searchsorted(others, near, "right") - np.searchsorted(others, near)).max()
    heaped = count >= 3 and count > 10 * ties and count > 1e-3 * others.size and abs(code) > 900
    return None if heaped or gap > (0.1 if count > 1 else _FAR) * span else False


def _blank_isolated(reading: Reading, ordered: Floats) -> None:
    """Numbers of no usual form that stand apart, such as -1 among flows or 0 among pressures."""
    found = [*_isolated(ordered, 1)][:1] + [*_isolated(-ordered[::-1], -1)][:1]
    for codes, likely in found:
        others = ordered[~np.isin(ordered, codes)]
        if all(code in reading.explained for code in codes):
            said = reading.explained[codes[0]]
            reading.notes.append(f"{codes[0]:.7g} was kept as a value: the file says {said!r}.")
            continue
        facts, as_code = _facts(codes[0], ordered, others), _listing(reading, *codes)
        if likely:
            outcome = (
                f"It was taken as a code for no value; {as_code} confirms it. If it is a value, "
                f"set {_listing(reading)}."
            )
            for code in codes:
                _blank(reading, code)
            reading.codes += codes
        else:
            outcome = f"It was kept. If it stands for no value, set {as_code}."
        reading.warn("suspected_code", f"{facts}. {outcome}")


def _isolated(ordered: Floats, sign: int) -> Iterator[tuple[list[float], bool]]:
    """The lowest few different values, if they look like codes; and whether that is likely."""
    ends = [0]
    while len(ends) < _MOST_CODES + _TAIL + 2 and ends[-1] < ordered.size:
        ends.append(int(np.searchsorted(ordered, ordered[ends[-1]], "right")))
    distinct, counts = ordered[ends[:-1]], np.diff(ends)
    for taken in range(min(_MOST_CODES, distinct.size - _TAIL), 0, -1):
        codes, rest = distinct[:taken], ordered[ends[taken] :]
        round_ = [x.is_integer() or _is_repdigit(x, 2) for x in codes.tolist()]
        repeated = counts[:taken] >= 3
        if not (repeated | round_).all() or rest.size < 2 * _TAIL:
            continue
        gap, resolution = rest[0] - codes[-1], np.diff(distinct[taken:]).min()
        tail = rest[min(_TAIL, rest.size // 4)] - rest[0]
        values = [sign * code + 0.0 for code in codes.tolist()]
        if sign > 0 and codes[-1] < 0 <= rest[0]:  # the only negative ones
            floor = rest[0] == 0 and counts[taken] > max(5 * counts[taken + 1], _TAIL)
            if floor or gap > 2 * resolution:
                likely = floor or gap > (0.5 if repeated.any() else 3) * tail
                yield from [(values, bool(likely))] * bool(likely or gap > tail or counts[0] > 1)
        elif (counts[:taken] > 1).all() or (sign > 0 and all(round_)):
            if gap > _FAR * (span := rest[-1] - rest[0]):
                yield values, True
            elif gap > max(span / 4, 2 * tail) and repeated.all() and all(round_):
                yield values, False
