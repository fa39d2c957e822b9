"""Numbers such as -999 that stand for no value.

One is taken as missing where it stands far outside the other values. Where it could be either,
the user is asked: a record rainfall of 99.9 must not vanish, nor a code become the record.
"""

import re
from collections.abc import Sequence

import numpy as np

from tailrace.arrays import Floats
from tailrace.series.record import Reading
from tailrace.tables.errors import BadTable

_LIMITS = (32767, 32768, 65535, 2147483647, 2147483648, 3276.7, 3276.8)
_NINES = {float(f"{'9' * a}.{'9' * b}") for a in range(2, 11) for b in range(5)} | {9.99, 9.999}
_CODES = np.array(sorted({*_NINES, *_LIMITS}))
_HUGE_CODE = re.compile(r"(1|9\.99+|9\.96921|3\.40282|1\.79769)e\+\d+")
_FAR, _FAR_IF_ONCE = 1.0, 5.0  # in ranges of the other values


def blank_out(reading: Reading, given: Sequence[str | float] | None) -> None:
    values = reading.values
    codes = _found(values) if given is None else [*filter(np.isfinite, map(_number, given))]
    for code in codes:
        where = _equal(values, code)
        if count := int(where.sum()):
            reading.missing[f"{code:.7g}"] += count
            values[where] = np.nan


def _number(code: str | float) -> float:
    try:
        return float(str(code).replace(",", "."))
    except ValueError:
        return np.nan


def _equal(values: Floats, code: float) -> np.ndarray:
    """To the precision of a 32-bit file, which holds -999.9 inexactly."""
    near = 1e-7 * abs(code)
    return (values >= code - near) & (values <= code + near)


def _found(values: Floats) -> list[float]:
    ordered = np.sort(values)
    ordered = ordered[: np.searchsorted(ordered, np.inf)]
    if not ordered.size:
        return []
    huge = [
        x for x in (*ordered[[0, -1]],) if abs(x) > 9e7 and _HUGE_CODE.fullmatch(f"{abs(x):.6g}")
    ]
    codes = np.unique([*_CODES, *-_CODES, *huge])
    firsts = np.searchsorted(ordered, codes - 1e-7 * abs(codes))
    lasts = np.searchsorted(ordered, codes + 1e-7 * abs(codes), "right")
    if not (present := lasts > firsts).any():
        return []
    plain = np.ones(ordered.size, bool)
    for first, last in zip(firsts, lasts, strict=True):
        plain[first:last] = False
    others, counts = ordered[plain], (lasts - firsts)[present]
    pairs = zip(codes[present].tolist(), counts.tolist(), strict=True)
    return [code for code, count in pairs if not others.size or _is_code(code, count, others)]


def _is_code(code: float, count: int, others: Floats) -> bool:
    low, high = others[0], others[-1]
    gap, span = max(code - high, low - code), max(high - low, 1e-3 * abs(high))
    if abs(code) < 10:  # 9.99 is far more often a value
        return count > 2 and gap > _FAR_IF_ONCE * span
    if code < 0 <= low or gap > (_FAR if count > 1 or code < 0 else _FAR_IF_ONCE) * span:
        return True
    # Among or near the others, only a heap of them is suspect.
    place = np.searchsorted(others, code)
    near = others[max(place - 1, 0) : place + 1]
    ties = (np.searchsorted(others, near, "right") - np.searchsorted(others, near)).max()
    heaped = count >= 3 and count > 10 * ties and count > 1e-3 * others.size and abs(code) > 900
    if heaped or gap > (0.1 if count > 1 else _FAR) * span:
        times = "once" if count == 1 else f"{count:,} times"
        raise BadTable(
            f"{code:.7g} appears {times}, and the other values run from {low:.6g} to {high:.6g}. "
            f"Give [{code:.7g}] if it stands for no value, or [] if it is one",
            "missing",
        )
    return False
