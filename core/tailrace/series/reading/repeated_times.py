"""Rows that share a time: copies, restarts from a checkpoint, separate runs, or several series."""

import math
from itertools import pairwise

import numpy as np

from tailrace.series.advice import setting
from tailrace.series.job import Data
from tailrace.series.record import Clock, Reading
from tailrace.tables import calendars
from tailrace.tables.errors import BadTable
from tailrace.util.arrays import Flags, Floats, Ints

_FEW = 5e-4  # an hour a year, as when clocks go back, is a quarter of this
_SHORTEST_RUN = 5  # rows, on average; else the rows are only out of order


def one_at_each_time(
    times: Floats, reading: Reading, clock: Clock, data: Data
) -> tuple[Floats, Ints | None]:
    """The times after joining runs, and the rows to keep in order (None for all, as they are)."""
    if (times[1:] > times[:-1]).all():
        return times, None
    runs = _run_starts(times)
    if data.duplicates == "join" or (not data.duplicates and _are_one_series(times, runs, reading)):
        times = _joined(times, runs, reading, clock, asked=bool(data.duplicates))
    rows = np.flatnonzero(~_superseded(times, reading, clock, data))
    if (np.diff(times[rows]) < 0).any():
        rows = rows[np.argsort(times[rows], kind="stable")]
        reading.notes.append("The rows were sorted by time.")
    again, same = _repeats(times[rows], reading.values[rows])
    if data.duplicates in (None, "join") and (differing := np.flatnonzero(again & ~same)).size:
        which = f"{differing.size:,} rows repeat a time with another value, first at "
        which += str(clock.label(times[rows[differing[0]]]))
        if differing.size > _FEW * times.size:
            raise BadTable(f"{which}. {_advice(times, reading)}", "duplicates")
        first, last = (setting("data.duplicates", each) for each in ("first", "last"))
        reading.warn("repeated_times", f"{which}. All were kept; {first} or {last} keeps one.")
        again &= same
    rows = rows[np.append(~again, True) if data.duplicates == "last" else np.append(True, ~again)]
    if rows.size < times.size:
        reading.notes.append(f"Rows dropped for repeating a time: {times.size - rows.size:,}.")
    return times, rows


def _repeats(times: Floats, values: Floats) -> tuple[Flags, Flags]:
    same = (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
    return times[1:] == times[:-1], same


def _jumps_back(times: Floats) -> Ints:
    back = np.flatnonzero(times[1:] < times[:-1]) + 1
    return back if _SHORTEST_RUN * back.size <= times.size else back[:0]


def _run_starts(times: Floats) -> Ints:
    """Where the time goes back to the first row's, to within a step."""
    back = _jumps_back(times)
    starts: Ints = back[abs(times[back] - times[0]) <= 1.01 * abs(times[1] - times[0])]
    return starts


def _are_one_series(times: Floats, runs: Ints, reading: Reading) -> bool:
    """Undated runs that no column tells apart, whose values are alike without being copies."""
    if not runs.size or reading.calendar or reading.advice_on_duplicates:
        return False
    order = np.argsort(times, kind="stable")
    again, same = _repeats(times[order], reading.values[order])
    if again.sum() > runs.size + 1 and same[again].all():
        return False
    parts = [part[~np.isnan(part)] for part in np.split(reading.values, runs)]
    low, middle, high = np.array([np.quantile(p, [0.1, 0.5, 0.9]) for p in parts if p.size]).T
    return bool(
        np.ptp(middle) <= (high - low).min() and (high - low).max() <= 3 * (high - low).min()
    )


def _joined(times: Floats, runs: Ints, reading: Reading, clock: Clock, asked: bool) -> Floats:
    """Each run begins a step after the last. With dates, whole years later if it lasts a year."""
    if not runs.size:
        raise BadTable("no run begins again at the first time, so none can be joined", "duplicates")
    times, step = times.copy(), float(np.median(np.diff(times[: runs[0]]) if runs[0] > 1 else [1]))
    for start, end in pairwise([*runs, times.size]):
        shift = times[:start].max() + step - times[start]
        if clock.calendar and shift > 0.9 * (year := calendars.year_days(clock.calendar)):
            month = calendars.month_of(times[start], clock.calendar)
            months = [month, month + 12 * math.ceil(shift / year - 0.01)]
            shift = max(shift, np.ptp(calendars.month_starts(months, clock.calendar)))
        times[start:end] += shift
    said = (
        f"The time begins again at {clock.label(times[0])}, so the file was read as "
        f"{runs.size + 1} runs, laid end to end."
    )
    if asked:
        reading.notes.append(said)
    else:
        reading.warn(
            "runs_joined",
            f"{said} That is right if they are separate runs of one model; "
            f"{setting('data.duplicates', 'join')} confirms it. If each was made to replace the "
            f"one before, set {setting('data.duplicates', 'last')}.",
        )
    return times


def _superseded(times: Floats, reading: Reading, clock: Clock, data: Data) -> Flags:
    """A solver that adapts its step repeats a stretch after a restart, but not its very times."""
    dropped = np.zeros(times.size, bool)
    starts = reading.run_starts[reading.run_starts > 0]
    dropped[starts[times[starts] == times[starts - 1]]] = True  # a run prints its first state
    if clock.calendar:
        return dropped
    pieces = list(pairwise([0, *_jumps_back(times), times.size]))
    for (first, start), (_, end) in pairwise(pieces):
        if not times[first] <= times[start] < times[start - 1]:
            continue
        earlier, later = times[first:start], times[start:end]
        if data.duplicates == "last":
            dropped[first:start] |= (earlier >= later[0]) & (earlier <= later[-1])
        elif data.duplicates == "first":
            dropped[start:end] |= later <= earlier[-1]
        elif not np.isin(later[later <= earlier[-1]][1:], earlier).all() and len(pieces) < 100:
            reading.warn(
                "repeated_times",
                f"The time goes back from {clock.label(earlier[-1])} to {clock.label(later[0])}, "
                "and both stretches were kept. If a run was restarted there, set "
                f"{setting('data.duplicates', 'last')}.",
            )
            break
    return dropped


def _advice(times: Floats, reading: Reading) -> str:
    if reading.advice_on_duplicates:
        return reading.advice_on_duplicates
    last = setting("data.duplicates", "last")
    lost = f"{last}, which drops {times.size - np.unique(times).size:,} of the {times.size:,} rows"
    if (runs := _run_starts(times)).size:
        return (
            f"The time begins again in {runs.size + 1} runs. If they are separate runs of one "
            f"model, set {setting('data.duplicates', 'join')}. If only the latest counts, "
            f"set {lost}"
        )
    if _jumps_back(times).size:
        return f"If a run was restarted, or later rows correct earlier ones, set {lost}"
    return (
        f"If the rows are in order and evenly spaced, set {setting('data.time', 'none')}, and give "
        f"the time between them as data.step. If later rows correct earlier ones, set {lost}"
    )
