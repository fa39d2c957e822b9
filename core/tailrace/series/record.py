"""A series as it was read, and once it is put in order."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from tailrace.schema.base import Caveat
from tailrace.series.declared import Code, Rejected
from tailrace.tables import calendars
from tailrace.tables.lengths import DAYS_IN, MONTHS_IN, Length, length_of
from tailrace.util.arrays import Floats, Ints
from tailrace.util.errors import refusal

MAX_VALUES = 50_000_000
EDGE_TOLERANCE = 1e-3  # in steps: a time this close before a block's edge counts as on it


@dataclass(frozen=True)
class Flagged:
    """The values that have an unusual flag in one column."""

    column: str
    labels: list[str]
    where: Any  # their rows as read, and then their times
    flags: Ints  # among the labels
    advice: str

    def at(self, times: Floats) -> "Flagged":
        return replace(self, where=times[self.where])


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
    run_starts: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # under later headings
    flagged: list[Flagged] = field(default_factory=list)
    declared_codes: list[Code] = field(default_factory=list)
    explained: dict[float, str] = field(default_factory=dict)  # numbers that only look like codes
    rejected: Rejected = field(default_factory=Rejected)
    codes: list[str | float] = field(default_factory=list)  # as `data.missing` would list them
    odd_words: list[str] = field(default_factory=list)  # in place of values
    # By the sign of a side, why its extremes cannot be taken as they were read.
    cut_off: dict[float, str] = field(default_factory=dict)

    def warn(self, code: str, message: str) -> None:
        self.warnings.append(Caveat(code=code, message=message))


@dataclass(frozen=True)
class Members:
    """Those of an ensemble, which a record holds one after another."""

    count: int
    origin: float  # from which each has a period of the record to itself
    period: float
    first: float  # the earliest and the latest time that any has
    last: float


@dataclass(frozen=True)
class Clock:
    calendar: str | None  # times are in days if there is one
    own_unit: str | None = None
    members: Members | None = None

    def real(self, times: Any) -> Any:
        """Fold the times of pooled members back onto their own dates."""
        if (members := self.members) is None:
            return times
        return members.origin + (times - members.origin) % members.period

    def label(self, time: float) -> str | float:
        time = self.real(time)
        return calendars.label(time, self.calendar) if self.calendar else float(f"{time:.12g}")

    def for_plots(self, times: Floats) -> Floats:
        times = np.asarray(self.real(times))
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
    """In order of time. Each value stands for the time from its own until `covers` later.

    A list of events was observed throughout its `periods` instead.
    """

    clock: Clock
    times: Floats
    values: Floats
    covers: Floats
    step: float
    periods: Floats | None = None  # a row of starts and a row of ends
    flagged: tuple[Flagged, ...] = ()
    covariate: "Record | None" = None
    stops_at_zero: bool = False  # as a flow does
    cut_off: dict[float, str] = field(default_factory=dict)  # as in `Reading`

    @cached_property
    def observed(self) -> Floats:
        """The time observed before each value, and at the end in all."""
        if self.periods is not None:
            return self.observed_by(np.append(self.times, np.inf))
        total = np.zeros(self.covers.size + 1)
        np.cumsum(self.covers, out=total[1:])
        return total

    @property
    def extent(self) -> Floats:
        """The first and the last time that may have been observed."""
        if self.periods is None:
            return self.times[[0, -1]]
        return np.array([self.periods[0, 0], max(self.periods[1, -1] - 1e-3, self.times[-1])])

    def observed_by(self, times: Floats) -> Floats:
        if self.periods is None:
            starts, lengths, before = self.times, self.covers, self.observed
        else:
            starts, lengths = self.periods[0], self.periods[1] - self.periods[0]
            before = np.cumsum(lengths) - lengths
        last = np.maximum(np.searchsorted(starts, times, "right") - 1, 0)
        observed: Floats = before[last] + np.clip(times - starts[last], 0, lengths[last])
        return observed

    def places_of(self, edges: Floats) -> Ints:
        """Find the first value at or after each edge of a block."""
        tolerance = min(EDGE_TOLERANCE * self.step, 1e-4 if self.clock.calendar else math.inf)
        return np.searchsorted(self.times, edges - tolerance)

    def only(self, kept: np.ndarray) -> "Record":
        return replace(
            self, times=self.times[kept], values=self.values[kept], covers=self.covers[kept]
        )
