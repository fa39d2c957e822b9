"""Dates as days since 1970 in any CF calendar, for years far outside those of `datetime64`."""

import math
import re
import warnings
from functools import lru_cache

import cftime
import numpy as np
from numpy.typing import ArrayLike

from tailrace.tables.dates import read_stamps
from tailrace.tables.errors import BadTable
from tailrace.tables.lengths import DAYS_IN, MONTHS_IN, length_of
from tailrace.util.arrays import Floats

USUAL = "proleptic_gregorian"
FARTHEST_YEAR = 2_000_000

_YEAR_DAYS = {"noleap": 365.0, "all_leap": 366.0, "360_day": 360.0, "julian": 365.25}
_YEAR_DAYS |= {USUAL: 365.2425, "standard": 365.2425}
_ALIASES = {"gregorian": "standard", "365_day": "noleap", "366_day": "all_leap", "365": "noleap"}
_ALIASES |= {"360": "360_day", "no_leap": "noleap"}
_SINCE = re.compile(r"\s*(?:common_)?(\w+) +(?:since|after|from) +(?=\S*\d|\w+ +\d)(.+)", re.I)
# As UDUNITS writes it, and with slashes or points. Times stay in the origin's zone.
_ORIGIN = re.compile(
    r"(?:(?P<packed>\d{8})|(?P<year>[-+]?\d{1,7})(?:[-/.](?P<month>\d\d?)(?:[-/.](?P<day>\d\d?))?)?)"
    r"(?:[ t_]+(?P<hour>\d\d?)(?::?(?P<minute>\d\d?)(?::?(?P<second>\d\d?(?:\.\d*)?))?)?)?"
    r"(?: *(?:z|[a-z]{1,3}t|utc))?(?:(?(hour) *| +)[+-]\d\d?(?::?\d\d)?| +\d\d?(?::\d\d)?)?"
    r"(?: +\(.*)?",
    re.IGNORECASE,
)

# It warns of years before 1, which models have.
warnings.filterwarnings("ignore", category=cftime.CFWarning)


def named(name: str) -> str:
    calendar = _ALIASES.get(name := name.strip().lower(), name)
    if calendar not in _YEAR_DAYS:
        raise BadTable(f"its calendar, {name[:40]!r}, is not a CF one; name another", "calendar")
    return calendar


def year_days(calendar: str) -> float:
    return _YEAR_DAYS[calendar]


@lru_cache(maxsize=2**14)
def _ordinal(year: int, month: int, calendar: str) -> int:
    return int(cftime.datetime(year, month, 1, calendar=calendar, has_year_zero=True).toordinal())


def month_starts(months: ArrayLike, calendar: str) -> Floats:
    """Months count from January of the year 0."""
    distinct, place = np.unique(np.asarray(months, np.int64), return_inverse=True)
    _check_reach(distinct / 12)
    days = [_ordinal(each // 12, each % 12 + 1, calendar) for each in distinct.tolist()]
    starts: Floats = (np.array(days, float) - _ordinal(1970, 1, calendar))[place]
    return starts


def month_of(day: float, calendar: str) -> int:
    guess = math.floor(12 * (1970 + day / year_days(calendar)))
    near = (
        np.arange(guess - 2, guess + 3) if calendar != "standard" else guess + np.arange(-600, 600)
    )
    begun = int(np.searchsorted(month_starts(near, calendar), day, "right"))
    return int(near[max(begun - 1, 0)])


def label(day: float, calendar: str) -> str:
    """In the manner of ISO 8601."""
    day = round(day * 86400) / 86400
    month = month_of(day, calendar)
    days, seconds = divmod(round((day - float(month_starts(month, calendar))) * 86400), 86400)
    clock = f"T{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return f"{month // 12:04}-{month % 12 + 1:02}-{days + 1:02}" + clock * bool(seconds)


def from_years(years: Floats, calendar: str) -> Floats:
    """Decimal years. A rounded one, such as 1950.083 for February, is moved onto its month."""
    _check_reach(years)
    months = 12 * years
    months = np.where(abs(months - months.round()) < 0.01, months.round(), months)
    return _from_months(months, calendar)


def _from_months(months: Floats, calendar: str) -> Floats:
    whole = np.floor(months)
    start = month_starts(whole, calendar)
    days: Floats = start + (months - whole) * (month_starts(whole + 1, calendar) - start)
    return days


def has_origin(units: str) -> bool:
    return _SINCE.match(units) is not None


def from_counts(counts: Floats, units: str, calendar: str) -> Floats:
    """For units such as `days since 1850-01-01`."""
    found = _SINCE.match(units)
    small = {"milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
    length = found and length_of("second" if found[1].lower() in small else found[1])
    if not found or not length or not length.unit:
        example = "'days since 1850-01-01'"
        raise BadTable(f"the time's units, {units[:60]!r}, are not like {example}", "time_units")
    origin, into_month = _origin(found[2].strip(), calendar)
    if length.unit in MONTHS_IN:
        _check_reach(counts / 12)
        return _from_months(origin + counts * MONTHS_IN[length.unit], calendar) + into_month
    days = counts * (DAYS_IN[length.unit] * small.get(found[1].lower(), 1.0))
    _check_reach(days / 360)
    return days + (float(month_starts(origin, calendar)) + into_month)


def _origin(text: str, calendar: str) -> tuple[int, float]:
    """Its month, counted from the year 0, and the days since that began."""
    if found := _ORIGIN.fullmatch(text):
        packed = found["packed"]
        date = (packed[:4], packed[4:6], packed[6:]) if packed else found.group(2, 3, 4)
        year, month, day = (int(each or 1) for each in date)
        hour, minute, second = (float(each or 0) for each in found.group(5, 6, 7))
        seconds = 3600 * hour + 60 * minute + second
    else:
        stamp = read_stamps([text])
        clear = stamp.read[0] and not stamp.short_year[0]
        clear &= not stamp.unsure[0] or stamp.month[0] == stamp.day[0]
        year, month, day, seconds = stamp.year[0], stamp.month[0] * clear, stamp.day[0], stamp[3][0]
    # The years of the real-world calendars go from -1 to 1.
    year += year < 0 and calendar in ("standard", "julian")
    try:
        _check_reach(np.array([year]))
        date = cftime.datetime(year, month, day, calendar=calendar, has_year_zero=True)
    except ValueError:
        raise BadTable(
            f"the time counts from {text[:40]!r}, which is not a clear date of its calendar; give "
            "the units with the year first, as in 'days since 1850-01-31'",
            "time_units",
        ) from None
    days = int(date.toordinal()) - _ordinal(int(year), int(month), calendar)
    return int(12 * year + month - 1), days + float(seconds) / 86400


def _check_reach(years: Floats) -> None:
    if years.size and not np.abs(years).max() <= FARTHEST_YEAR:
        raise BadTable(
            f"it has a time that is missing, or over {FARTHEST_YEAR:,} years off", "time"
        )
