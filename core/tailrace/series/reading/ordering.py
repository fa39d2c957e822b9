"""Putting what was read in order of time, with one value at each, and the time that it covers."""

from collections import Counter
from dataclasses import replace

import numpy as np

from tailrace.series.advice import setting
from tailrace.series.job import Data
from tailrace.series.reading import coverage
from tailrace.series.reading.periods import Period, excluded, period_of
from tailrace.series.reading.repeated_times import one_at_each_time
from tailrace.series.record import Clock, Reading, Record
from tailrace.tables import calendars
from tailrace.tables.errors import BadTable
from tailrace.tables.lengths import DAYS_IN, MONTHS_IN, length_of
from tailrace.util.arrays import Floats


def in_order(reading: Reading, data: Data) -> tuple[Record, bool]:
    """The record, and whether it is evenly spaced."""
    if not np.isfinite(reading.values).any():
        seen = ", ".join(map(repr, [*reading.missing][:5]))
        raise BadTable(f"{reading.column} has no values, only {seen or 'blanks'}", "column")
    times = _counted(reading, data) if reading.times is None else reading.times
    unit = reading.own_unit if reading.own_unit in (*DAYS_IN, *MONTHS_IN) else None
    clock, values = Clock(reading.calendar, unit), reading.values
    if not np.abs(times).max() < 1e100:
        raise BadTable("some of its times are missing", "time")
    times, rows = one_at_each_time(times, reading, clock, data)
    flagged = tuple(each.at(times) for each in reading.flagged)
    if rows is not None:
        times, values = times[rows], values[rows]

    start = -np.inf if data.start is None else period_of(data.start, clock, "start")[0]
    end = np.inf if data.end is None else period_of(data.end, clock, "end")[1]
    holes, present = excluded(reading, clock, data), ~np.isnan(values)
    listed = data.sampling == "events" or (not data.sampling and coverage.are_events(times))
    step = None if data.step is None else clock.span(data.step, "data.step")
    covers, step, even = coverage.of_samples(times, present, None if listed else step)
    if not present.all():
        times, values = times[present], values[present]
    record = Record(clock, times, values, covers, step, flagged=flagged)

    kept = (times >= start) & (times < end)
    for hole in holes:
        rejected = slice(*np.searchsorted(times, hole))
        reading.missing += Counter(excluded=int(kept[rejected].sum()))
        kept[rejected] = False
    if not kept.any():
        span = f"{clock.label(times[0])} to {clock.label(times[-1])}"
        raise BadTable(
            f"leaves no values of a series that runs from {span}",
            "exclude" if holes else "start" if data.start is not None else "end",
        )
    record = record if kept.all() else record.only(kept)
    if listed and record.times.size > 1:
        return _as_events(record, (start, end), holes, reading, data), False
    return record, even


def _counted(reading: Reading, data: Data) -> Floats:
    """Rows without times are a step apart, from the start of the year 1 if that has a unit."""
    count, unit = length_of(data.step or 1) or (1, None)
    times: Floats = np.arange(reading.values.size, dtype=np.float64)
    times *= count
    if unit is None:
        return times
    reading.calendar, reading.own_unit = data.calendar or calendars.USUAL, unit
    return calendars.from_counts(times, f"{unit}s since {data.first_year or 1}", reading.calendar)


def _as_events(
    record: Record, given: Period, holes: list[Period], reading: Reading, data: Data
) -> Record:
    """Observed from `data.start` to `data.end`, or else from a little before to a little after."""
    times, label = record.times, record.clock.label
    if silences := coverage.long_silences(times, holes):
        ends = [[label(end) for end in each] for each in (*holes, *silences)]
        first = "There is no row from about {} to {}, far longer than elsewhere".format(
            *ends[len(holes)]
        )
        if data.sampling:
            advice = f"If that was not observed, set {setting('data.exclude', ends[:50])}."
        else:
            holes, observed = holes + silences, setting("data.sampling", "events")
            advice = f"That was taken as not observed. If it was only quiet, set {observed}."
        reading.warn("long_silence", f"{first}. {advice}")
    between = coverage.without((times[0], times[-1]), holes)
    gap = np.diff(between, axis=0).sum() / (times.size - 1)
    # An end that was given far beyond the list only selects rows.
    reach = np.inf if data.sampling else 10 * gap
    start = given[0] if times[0] - given[0] < reach else times[0] - gap / 2
    end = given[1] if given[1] - times[-1] < reach else times[-1] + gap / 2
    periods = coverage.without((start, end), holes)
    return replace(record, covers=np.diff(times, append=end), periods=periods)
