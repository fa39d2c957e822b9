"""The date of a model's state, in any CF calendar."""

import datetime
import re
from typing import Any, NamedTuple

from tailrace.tables.errors import BadTable
from tailrace.tables.lengths import DAYS_IN, length_of
from tailrace.util.errors import refusal

_DATE = re.compile(r"(\d{1,6})-(\d\d?)-(\d\d?)(?:[T _](\d\d?):(\d\d)(?::(\d\d))?)?")


class Clock(NamedTuple):
    start: Any  # the `cftime.datetime` of a state that has just been made
    step_seconds: float

    @classmethod
    def of(cls, start_date: str, calendar: str, dt: float, unit: str | None) -> "Clock":
        """Raises `JobRefused`, with the key of the model that is at fault."""
        import cftime  # slow to load, and most models have no dates

        from tailrace.tables.calendars import named

        if not ((length := length_of(unit or "")) and length.unit in DAYS_IN):
            advice = "give it as seconds, minutes, hours or days, as in `units: {time: day}`"
            raise refusal("units", f"a model with dates needs the unit of its time; {advice}")
        if not (parts := _DATE.fullmatch(start_date.strip())):
            raise refusal("start_date", "must be written as 2000-01-31, or as 2000-01-31 06:00")
        try:
            numbers = (int(each or 0) for each in parts.groups())
            start = cftime.datetime(*numbers, calendar=named(calendar))
        except BadTable as unknown:
            raise refusal("calendar", str(unknown)) from None
        except ValueError:
            raise refusal("start_date", f"the calendar {calendar} has no {start_date}") from None
        return cls(start, dt * length.amount * DAYS_IN[length.unit] * 86_400)

    def date_at(self, age: int) -> Any:
        """Round to a millisecond, or a step of 1/72 day could end at 23:59:59."""
        return self.start + datetime.timedelta(milliseconds=round(1000 * age * self.step_seconds))
