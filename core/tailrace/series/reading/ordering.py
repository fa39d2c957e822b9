"""Putting what was read in order of time, with one value at each."""

import numpy as np

from tailrace.answers import Caveat
from tailrace.arrays import Floats
from tailrace.series import calendars
from tailrace.series.job import Data
from tailrace.series.lengths import DAYS_IN, MONTHS_IN, length_of
from tailrace.series.record import Clock, Reading, Record, coverage
from tailrace.tables.dates import read_stamps, shape_of
from tailrace.tables.errors import BadTable

_FEW_DUPLICATES = 5e-4  # an hour a year, as when clocks go back, is a quarter of this


def in_order(reading: Reading, data: Data) -> tuple[Record, bool]:
    """And whether it is evenly spaced."""
    if not np.isfinite(reading.values).any():
        seen = ", ".join(map(repr, [*reading.missing][:5]))
        raise BadTable(f"{reading.column} has no values, only {seen or 'blanks'}", "column")
    times = _counted(reading, data) if reading.times is None else reading.times
    unit = reading.own_unit if reading.own_unit in (*DAYS_IN, *MONTHS_IN) else None
    clock, values = Clock(reading.calendar, unit), reading.values
    if not np.abs(times).max() < 1e100:
        raise BadTable("some of its times are missing", "time")
    if (times[1:] < times[:-1]).any():
        order = np.argsort(times, kind="stable")
        times, values = times[order], values[order]
        reading.notes.append("The rows were sorted by time.")
    if (times[1:] == times[:-1]).any():
        times, values = _one_at_each(times, values, clock, reading, data)
    step = None if data.step is None else clock.span(data.step, "data.step")
    covers, step, even = coverage(times, step) if times.size > 1 else (np.ones(1), 1.0, True)
    kept = ~np.isnan(values)
    if data.start is not None:
        kept &= times >= _moment(data.start, clock, "start")[0]
    if data.end is not None:
        kept &= times < _moment(data.end, clock, "end")[1]
    if not kept.any():
        span = f"{clock.label(times[0])} to {clock.label(times[-1])}"
        raise BadTable(
            f"leaves no values of a series that runs from {span}",
            "start" if data.start is not None else "end",
        )
    record = Record(clock, times, values, covers, step)
    return record if kept.all() else record.only(kept), even


def _counted(reading: Reading, data: Data) -> Floats:
    """Rows without times are a step apart, from the start of the year 1 if that has a unit."""
    count, unit = length_of(data.step or 1) or (1, None)
    times: Floats = np.arange(reading.values.size, dtype=np.float64)
    times *= count
    if unit is None:
        return times
    reading.calendar, reading.own_unit = data.calendar or calendars.USUAL, unit
    return calendars.from_counts(times, f"{unit}s since {data.first_year or 1}", reading.calendar)


def _one_at_each(
    times: Floats, values: Floats, clock: Clock, reading: Reading, data: Data
) -> tuple[Floats, Floats]:
    again = times[1:] == times[:-1]
    same = (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
    differing = np.flatnonzero(again & ~same)
    if differing.size and data.duplicates is None:
        which = f"{differing.size:,} rows repeat a time with another value, first at "
        which += str(clock.label(times[differing[0]]))
        if differing.size > _FEW_DUPLICATES * times.size:
            raise BadTable(
                f"{which}. {reading.advice_on_duplicates}If the time has more columns, list them "
                "in data.time. If a run was restarted, keep the last",
                "duplicates",
            )
        message = f"{which}. All were kept; data.duplicates can choose the first or the last."
        reading.warnings.append(Caveat(code="repeated_times", message=message))
        again &= same
    if again.any():
        reading.notes.append(f"Rows dropped for repeating a time: {again.sum():,}.")
    kept = np.append(~again, True) if data.duplicates == "last" else np.append(True, ~again)
    return times[kept], values[kept]


def _moment(given: str | float, clock: Clock, option: str) -> tuple[float, float]:
    """The start and the end of a year, a month, a day or an instant."""
    text = str(given).strip()
    if not clock.calendar:
        try:
            return float(text), float(np.nextafter(float(text), np.inf))
        except ValueError:
            raise BadTable("must be a number, since the series has no dates", option) from None
    text = text.zfill(4)
    shape, stamp = shape_of(text, compact=True), read_stamps([text])
    if not (shape and shape.has_date) or stamp.unsure[0] or stamp.month[0] > 12:
        raise BadTable("must be a year or a date, such as 1961 or 1961-10-01", option)
    month = 12 * int(stamp.year[0]) + int(stamp.month[0]) - 1
    months = 1 if shape.month or "month" in shape.spans else 12
    start, end = calendars.month_starts([month, month + months], clock.calendar)
    if "day" not in shape.spans:
        return start, end
    start += stamp.day[0] - 1 + stamp.seconds[0] / 86400
    return start, start + (1e-6 if "hour" in shape.spans else 1)
