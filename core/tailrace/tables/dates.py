"""From cells to the fields of dates, with no calendar yet: 30 February is a model's day too.

A cell's *shape* is its text with every digit as 0. Each shape is worked out once, and then all the
cells that have it are read together by position.
"""

import re
import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailrace.util.arrays import Flags, Floats

Span = tuple[int, int]

_LONGEST = 48
_ZEROS = str.maketrans("123456789", "0" * 9)
# How the months begin in English, German, Dutch, French, Spanish, Italian, Portuguese and Swedish.
_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa|mae", "apr|avr|abr", "may|mai|mei|mag|maj",
    "jun|juin|giu", "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov",
    "dec|dez|dic",
)  # fmt: skip
_FILLER = re.compile(
    r"st|nd|rd|th|er|de|of|m|at|(mon|tue|wed|thu|fri|sat|sun)[a-z]*|[\u5e74\u6708\u65e5]"
)
_CLOCK = re.compile(
    r"(?:^|[ t_,]+)(?P<hour>00?)(?:[:h](?P<minute>00)(?::(?P<second>00)(?:[.,](?P<part>0+))?)?"
    r"|(?= ?[ap]m)|(?<=[ t_]00)(?:(?P<minute2>00)(?P<second2>00)?)?(?P<bare>))"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?:z|uhr|[a-z]{1,4}t|utc)? ?"
    r"(?:(?P<east>[+-])(?P<zone>00)(?::?(?P<zone_minute>00))?)?$"
)

# A time of day joined on by the marks of a date, as in 2001-01-01-08 or 19810101/1200.
_JOINED = re.compile(
    r"(?P<date> *(0{4}[-/._]00?[-/._]00?|00?[-/.]00?[-/.]0{4}|00?-?[a-z]{3}-?0{4}|0{8}(?!\.)))"
    r"[-/:._ t](?P<hour>00?)(?:[-/:._]?(?P<minute>00)(?:[-/:._]?(?P<second>00))?)?z?"
)


class Shape(NamedTuple):
    spans: dict[str, Span]  # `former` and `latter` are a day and a month in an unknown order
    month: int = 0  # if it is a word
    half: str | None = None  # a or p
    east: int = 0  # the sign of the zone's offset

    @property
    def has_date(self) -> bool:
        return "year" in self.spans


class Stamps(NamedTuple):
    """Where `unsure`, month and day are the former and the latter field as written."""

    year: NDArray[np.int32]
    month: NDArray[np.int16]
    day: NDArray[np.int16]
    seconds: Floats  # since midnight
    zone: NDArray[np.int16]  # minutes east
    unsure: Flags
    short_year: Flags
    read: Flags

    @classmethod
    def empty(cls, count: int) -> "Stamps":
        first = (np.ones(count, np.int16) for _ in range(2))
        flags = (np.zeros(count, bool) for _ in range(3))
        return cls._make(
            [np.zeros(count, np.int32), *first, np.zeros(count), np.zeros(count, np.int16), *flags]
        )


def shape_of(cell: str, compact: bool = False) -> Shape | None:
    """`compact` allows a date of digits alone, such as 19510101."""
    if len(cell) > _LONGEST:
        return None
    return _shape(cell.translate(_ZEROS), compact)


@lru_cache(maxsize=4096)
def _shape(pattern: str, compact: bool) -> Shape | None:
    text = "".join(unicodedata.normalize("NFD", each)[0] for each in pattern).lower().rstrip()
    if digits := re.fullmatch(
        r" *(0{4})(00)?(00)?(00)?(?:(?<=0{10}):)?(00)?(00)?", _whole(text, compact)
    ):
        keys = enumerate(("year", "month", "day", "hour", "minute", "second"), 1)
        spans = {key: digits.span(n) for n, key in keys if digits[n]}
        return Shape(spans) if compact or len(spans) > 4 else None
    clock = _CLOCK.search(text)
    if clock and (shape := _with_clock(text[: clock.start()], clock)):
        return shape
    if (joined := _JOINED.fullmatch(text)) and (date := _date(joined["date"], compact=True)):
        parts = {key: joined.span(key) for key in ("hour", "minute", "second") if joined[key]}
        return Shape(date.spans | parts, date.month)
    return _date(text.removesuffix("z"))


def _whole(text: str, compact: bool) -> str:
    """A date of digits alone, without the .0 that a table of floats gives it."""
    return re.sub(r"(?<=0{6})\.0*$", "", text) if compact else text


def _with_clock(before: str, clock: re.Match[str]) -> Shape | None:
    date = _date(before, compact=True) if before.strip() else Shape({})
    has_day = date is not None and ("day" in date.spans or "former" in date.spans)
    if date is None or not (has_day or (not date.has_date and clock["bare"] is None)):
        return None
    spans = {
        key.removesuffix("2"): clock.span(key)
        for key, digits in clock.groupdict().items()
        if digits and digits[0] == "0"
    }
    east = {"+": 1, "-": -1, None: 0}[clock["east"]]
    return Shape(date.spans | spans, date.month, clock["half"], east)


def _date(text: str, compact: bool = False) -> Shape | None:
    if re.search(r"[^\w\s\-./,]|^\s*-", text):
        return None
    months = [*_months_in(text)]
    runs = [each.span() for each in re.finditer("0+", text)]
    sizes = [end - start for start, end in runs]
    if 0 in months or len(months) > 1 or not runs:
        return None
    if compact and sizes == [8] and not months:
        at = runs[0][0]
        return Shape({"year": (at, at + 4), "month": (at + 4, at + 6), "day": (at + 6, at + 8)})
    # Two numbers with a point, comma or space between are more likely something else.
    if not months and len(runs) == 2 and not re.search(r"0[-/m\u5e74]0", text):
        return None
    if not months and re.search("0[ ,]0", text) and not re.fullmatch(r" *0{4} 00? 00?", text):
        return None
    keys = _fields(
        "".join("y" if 2 < size < 7 else "n" * (size < 3) or "?" for size in sizes), months
    )
    if keys is None or (keys[-1] == "year" and not months and sizes[-1] == 3):
        return None
    return Shape(dict(zip(keys, runs, strict=True)), sum(months))


def _months_in(text: str) -> Iterator[int]:
    """0 for a word that has no place in a date."""
    for word in re.findall(r"[^\W\d_]+", text):
        if not _FILLER.fullmatch(word):
            yield next((n for n, each in enumerate(_MONTHS, 1) if re.match(each, word)), 0)


def _fields(sizes: str, months: list[int]) -> tuple[str, ...] | None:
    if months:
        named = {
            "y": ("year",),
            "yn": ("year", "day"),
            "ny": ("day", "year"),
            "nn": ("day", "year"),
        }
        return named.get(sizes)
    return {
        "ynn": ("year", "month", "day"),
        "nny": ("former", "latter", "year"),
        "nnn": ("former", "latter", "year"),
        "yn": ("year", "month"),
        "ny": ("month", "year"),
    }.get(sizes)


def read_stamps(cells: list[str], compact: bool = True) -> Stamps:
    """Cells that are neither a date nor a time of day are left not `read`."""
    stamps, count = Stamps.empty(len(cells)), len(cells)
    if (width := max(map(len, cells), default=0)) > _LONGEST:
        cells, width = [cell.strip()[: _LONGEST + 1] for cell in cells], _LONGEST + 1
    width = max(width, 1)
    codes = np.array(cells, f"U{width}").view(np.uint32).reshape(count, width)
    patterns = np.where(codes - np.uint32(48) < 10, np.uint32(48), codes)
    for rows in _alike(patterns):
        sample = cells[0 if isinstance(rows, slice) else rows[0]]
        if shape := shape_of(sample, compact):
            _fill(stamps, rows, shape, codes[rows], dotted=sample.count(".") > 1)
    return stamps


def are_compact_dates(cells: list[str], fewest_digits: int = 8) -> bool:
    """Such as 19510101, and not a count that happens to pass through some."""
    digits = [cell.partition(".")[0] for cell in cells]
    size = len(digits[len(digits) // 2]) if digits else 0
    if size < fewest_digits or len({*cells}) < 2:
        return False
    stamps = read_stamps(cells)
    valid = (stamps.month >= 1) & (stamps.month <= 12) & (stamps.day >= 1) & (stamps.day <= 31)
    valid &= stamps.read & (stamps.year < 2600) & [len(each) == size for each in digits]
    return bool(valid.mean() > 0.98)


def _alike(patterns: NDArray[np.uint32]) -> Iterator[slice | NDArray[np.intp]]:
    if patterns.size and (patterns == patterns[0]).all():
        yield slice(None)
    elif patterns.size:
        weights = np.cumprod(np.full(patterns.shape[1], 0x9E3779B97F4A7C15, np.uint64))
        keys = patterns.astype(np.uint64) @ weights
        order = np.argsort(keys, kind="stable")
        yield from np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)


def _fill(
    stamps: Stamps,
    rows: slice | NDArray[np.intp],
    shape: Shape,
    codes: NDArray[np.uint32],
    dotted: bool,
) -> None:
    def field(*keys: str, default: int = 0) -> NDArray[np.int64]:
        start, end = next((shape.spans[key] for key in keys if key in shape.spans), (0, 0))
        value = np.full(len(codes), default * (start == end), np.int64)
        for place in range(start, min(end, start + 9)):
            value = 10 * value + codes[:, place] - 48
        return value

    unsure = "former" in shape.spans
    month = field("month", "former", default=shape.month or 1)
    day = field("day", "latter", default=1)
    start, end = shape.spans.get("year", (0, 4))
    if unsure and dotted and end - start > 2:  # nobody writes the month first with points
        month, day, unsure = day, month, False
    hour, minute = field("hour"), field("minute")
    if shape.half:
        hour = hour % 12 + 12 * (shape.half == "p")
    seconds = field("second")
    first, last = shape.spans.get("part", (0, 0))
    stamps.year[rows], stamps.month[rows], stamps.day[rows] = field("year"), month, day
    stamps.seconds[rows] = 3600 * hour + 60 * minute + seconds
    stamps.seconds[rows] += field("part") / 10 ** min(last - first, 9)
    stamps.zone[rows] = shape.east * (60 * field("zone") + field("zone_minute"))
    stamps.unsure[rows], stamps.short_year[rows] = unsure, end - start <= 2
    stamps.read[rows] = (hour <= 24) & (minute < 60) & (seconds <= 60)
