"""The date of a model's state, in any CF calendar.

A state's *age* is the number of steps from the model's `start_date` to its own date.
"""

import datetime
import math
import re
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from tailrace.schema.during import Day, Days
from tailrace.tables.errors import BadTable
from tailrace.tables.lengths import DAYS_IN, length_of
from tailrace.util.errors import refusal

_DATE = re.compile(r"(\d{1,6})-(\d\d?)-(\d\d?)(?:[T _](\d\d?):(\d\d)(?::(\d\d))?)?")
_YEARS_TO_REPEAT = {"julian": 4, "proleptic_gregorian": 400, "standard": 400}
_DAY = 86_400


@dataclass(frozen=True)
class Clock:
    start_date: str  # of a state that has just been made
    calendar: str
    step_seconds: float

    @classmethod
    def of(cls, start_date: str, calendar: str, dt: float, unit: str | None) -> "Clock":
        """Raises `JobRefused`, with the key of the model that is at fault."""
        from tailrace.tables.calendars import named  # slow to load, and most models have no dates

        if not ((length := length_of(unit or "")) and length.unit in DAYS_IN):
            advice = "give it as seconds, minutes, hours or days, as in `units: {time: day}`"
            raise refusal("units", f"a model with dates needs the unit of its time; {advice}")
        try:
            calendar = named(calendar)
        except BadTable as unknown:
            raise refusal("calendar", str(unknown)) from None
        start = date_in(start_date, calendar, "start_date").isoformat(" ", "seconds")
        return cls(start, calendar, dt * length.amount * DAYS_IN[length.unit] * _DAY)

    @cached_property
    def start(self) -> Any:
        return date_in(self.start_date, self.calendar, "start_date")

    @property
    def year(self) -> float:
        """The steps in a year, on average."""
        from tailrace.tables.calendars import year_days

        return year_days(self.calendar) * _DAY / self.step_seconds

    def date_at(self, age: int) -> Any:
        """Round to a millisecond, or a step of 1/72 day could end at 23:59:59."""
        return self.start + datetime.timedelta(milliseconds=round(1000 * age * self.step_seconds))

    def age_at(self, date: Any) -> float:
        return float((date - self.start).total_seconds() / self.step_seconds)

    def is_like_the_start(self, age: int) -> bool:
        """Whether the calendar goes on from then as it does from `start_date`, leap days too."""
        date, start = self.date_at(age), self.start
        is_in_step = (date.year - start.year) % _YEARS_TO_REPEAT.get(self.calendar, 1) == 0
        return bool(is_in_step and date.timetuple()[1:6] == start.timetuple()[1:6])

    def check(self, days: Days, field: str) -> None:
        """A season may end on a leap day, but cannot begin on one."""
        for (month, day), year in zip(days, (2001, 2004), strict=True):
            if (day or 1) > _days_in(self.calendar, year, month):
                every = " in every year" * (day == _days_in(self.calendar, 2004, month))
                raise refusal(
                    field, f"the calendar {self.calendar} has no {month:02}-{day:02}{every}"
                )

    def seasons(self, days: Days, every: int, first: int, last: int) -> list[tuple[int, int]]:
        """Give the ages at which each season opens and closes, for those wholly between two ages.

        A season has the rows that begin on its days, and a row stands for `every` steps.
        """
        earliest, latest = (self.start.year + math.floor(age / self.year) for age in (first, last))
        years = range(earliest - 1, latest + 3)
        real = (year for year in years if year > 0 or self.start.has_year_zero)
        found = (_season(self, days, every, year) for year in real)
        return [(opens, closes) for opens, closes in found if first <= opens and closes <= last]


def date_in(text: str, calendar: str, field: str) -> Any:
    import cftime

    if not (parts := _DATE.fullmatch(text.strip())):
        raise refusal(field, "must be written as 2000-01-31, or as 2000-01-31 06:00")
    try:
        return cftime.datetime(*(int(each or 0) for each in parts.groups()), calendar=calendar)
    except ValueError:
        raise refusal(field, f"the calendar {calendar} has no {text}") from None


@lru_cache(maxsize=2**14)
def _season(clock: Clock, days: Days, every: int, year: int) -> tuple[int, int]:
    def age(day: Day, year: int, later: int) -> int:
        last = _days_in(clock.calendar, year, day.month)
        first = clock.start.replace(year=year, month=day.month, day=1, hour=0, minute=0, second=0)
        date = first + datetime.timedelta(min(day.day or last, last) - 1 + later)
        return math.ceil(clock.age_at(date) / every - 1e-6) * every

    return age(days.first, year, 0), age(days.last, year + days.crosses_the_year, 1)


def _days_in(calendar: str, year: int, month: int) -> int:
    import cftime

    return int(cftime.datetime(year, month, 1, calendar=calendar, has_year_zero=True).daysinmonth)
