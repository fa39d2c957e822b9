"""The days of the year that an event is about, as a job writes them."""

import re
from typing import NamedTuple

from tailrace.tables.lengths import MONTHS, season_of

_DAY = re.compile(r"\s*(\d\d?)-(\d\d?)\s*")
_FORMS = "give months, as in JJA or Nov-Mar, or the first and last day, as in [06-15, 07-31]"


class Day(NamedTuple):
    month: int
    day: int | None  # None for the month's last

    def __str__(self) -> str:
        return f"{self.day} " * bool(self.day) + MONTHS[self.month - 1]


class Days(NamedTuple):
    """From the first to the last, both included. They may cross the new year."""

    first: Day
    last: Day

    @property
    def crosses_the_year(self) -> bool:
        return (self.last.month, self.last.day or 31) < self.first

    def __str__(self) -> str:
        first = self.first if self.last.day else self.first._replace(day=None)
        return (
            f"in {first}"
            if first == self.last and not first.day
            else f"from {first} to {self.last}"
        )


def days_of(given: str | list[str]) -> Days:
    """Raises `ValueError`. Whether a day exists depends on the calendar, which is tested later."""
    if isinstance(given, str) and (months := season_of(given)):
        return Days(Day(months.first, 1), Day((months.first + months.months - 2) % 12 + 1, None))
    ends = re.split(",| to ", given.strip("[] ")) if isinstance(given, str) else given
    found = [Day(int(each[1]), int(each[2])) for each in map(_DAY.fullmatch, ends) if each]
    if not len(found) == len(ends) == 2:
        raise ValueError(_FORMS)
    for month, day in found:
        if not (1 <= month <= 12 and 1 <= (day or 0) <= 31):
            raise ValueError(f"no calendar has the date {month:02}-{day:02}; put the month first")
    return Days(*found)
