"""A series as it was read, and once it is put in order."""

import math
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tailrace.answers import Caveat
from tailrace.arrays import Floats
from tailrace.errors import refusal
from tailrace.series import calendars
from tailrace.series.lengths import DAYS_IN, MONTHS_IN, Length, length_of

MAX_VALUES = 50_000_000

_UNEVEN = 1.5  # steps: a longer gap in an even series is a hole
_UNEVEN_IF_IRREGULAR = 10.0
_NEIGHBOURS = 15


@dataclass
class Reading:
    """In the file's order, with NaN for what is known to be missing."""

    values: Floats
    times: Floats | None  # days since 1970 if there is a calendar
    column: str
    time: str
    calendar: str | None = None
    own_unit: str | None = None  # in which the file counts its dated times
    unit: str | None = None
    missing: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    warnings: list[Caveat] = field(default_factory=list)
    advice_on_duplicates: str = ""


@dataclass(frozen=True)
class Clock:
    calendar: str | None  # times are in days if there is one
    own_unit: str | None = None

    def label(self, time: float) -> str | float:
        return calendars.label(time, self.calendar) if self.calendar else float(f"{time:.12g}")

    def for_plots(self, times: Floats) -> Floats:
        return 1970 + times / calendars.year_days(self.calendar) if self.calendar else times

    def length(self, given: float | str, field: str) -> Length:
        """With a unit if the series has dates, and without if it has none."""
        length = length_of(given)
        assert length is not None
        if self.calendar and not (length.unit or self.own_unit):
            raise refusal(field, f"the series has dates, so give a unit, as in {length} days")
        if length.unit and not self.calendar:
            raise refusal(
                field,
                f"the series has no dates, so give a number in its own time, not {given!r}; or say "
                "what the times are, with data.time_units or data.step",
            )
        return Length(length.amount, length.unit or self.own_unit) if self.calendar else length

    def span(self, given: float | str, field: str) -> float:
        count, unit = self.length(given, field)
        if self.calendar and unit in MONTHS_IN:
            return count * MONTHS_IN[unit] * calendars.year_days(self.calendar) / 12
        return count * DAYS_IN.get(unit or "", 1.0)

    def in_words(self, span: float) -> str:
        if not self.calendar:
            return f"{span:.6g}"
        for unit in ("year", "month", "day", "hour", "minute", "second"):
            if (count := span / self.span(unit, "")) > 0.9:
                break
        near = unit in MONTHS_IN and math.isclose(count, round(count), rel_tol=0.08)
        if unit == "month" and not near:
            count, unit = span, "day"
        return str(Length(round(count) if near else count, unit))


@dataclass(frozen=True)
class Record:
    """In order of time. Each value stands for the time from its own until `covers` later."""

    clock: Clock
    times: Floats
    values: Floats
    covers: Floats
    step: float

    @cached_property
    def observed(self) -> Floats:
        """The time observed before each value, and at the end in all."""
        total = np.zeros(self.covers.size + 1)
        np.cumsum(self.covers, out=total[1:])
        return total

    def only(self, kept: np.ndarray) -> "Record":
        return Record(self.clock, self.times[kept], self.values[kept], self.covers[kept], self.step)


def coverage(times: Floats, step: float | None) -> tuple[Floats, float, bool]:
    """What each time covers, the usual step, and whether the series is evenly spaced.

    The step is judged locally, since a record can go from daily to hourly and a solver adapts.
    """
    gaps = np.empty(times.size)
    np.subtract(times[1:], times[:-1], out=gaps[:-1])
    gaps[-1] = np.inf
    some = gaps[: -1 : max(1, gaps.size // 100_000) | 1]
    usual = step or (float(np.median(some[some > 0])) if some.any() else 1.0)
    local: Floats | float = usual
    even = bool(step) or np.mean(abs(some - usual) < 0.12 * usual) > 0.99
    tolerance = _UNEVEN
    if not even and gaps.size > 2:
        from scipy.ndimage import median_filter  # late: slow to load

        local = np.append(median_filter(gaps[:-1], _NEIGHBOURS, mode="reflect"), usual)
        local[-1] = local[-2]
        if np.mean(abs(gaps - local) < 0.12 * local) < 0.6:
            tolerance = _UNEVEN_IF_IRREGULAR
    np.copyto(gaps, local, where=gaps > tolerance * local)
    return gaps, usual, bool(even or np.mean(abs(some - usual) < 0.12 * usual) > 0.6)
