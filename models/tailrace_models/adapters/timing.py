"""Which of a program's rows, and of its fields' frames, belong to which steps of a segment.

A program's clock may count from its first start or from each restart, and in any unit.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tailrace.tables.output import NO_TIME, Output, Times
from tailrace.util.arrays import Floats

_NEAR = 0.1  # of the gap between two times


class Span(NamedTuple):
    """The part of a path that a segment covers."""

    rows: int
    earlier_rows: int  # since its state was first made
    row_time: float  # in the model's time
    row_times: Times | None = None  # as the output gives them


def joined(outputs: list[Output]) -> Output:
    """Join the files of one run, such as one for each day. Times that do not rise are ignored."""
    if len(outputs) == 1:
        return outputs[0]
    rows, times = np.concatenate([each.rows for each in outputs]), [each.times for each in outputs]
    if not (times[0] and all(each and each.units == times[0].units for each in times)):
        return Output(rows, None)
    values = np.concatenate([each.values for each in times if each])
    if any(
        a and b and a.values.size > 1 and np.array_equal(a.values, b.values)
        for a, b in pairwise(times)
    ):
        raise ValueError("it is in several files that have the same times; name only one of them")
    return Output(rows, times[0]._replace(values=values) if (np.diff(values) >= 0).all() else None)


def last_iterations(output: Output, wanted: int) -> Output:
    """Where there are too many rows, keep the last of each time: a solver's converged one."""
    rows, times = output
    if times is None or len(rows) <= wanted + 1:
        return output
    is_last = np.append(np.diff(times.values) != 0, True)
    return Output(rows[is_last], times._replace(values=times.values[is_last]))


def own_rows(output: Output, span: Span) -> Floats:
    """Return a row for each step. Raises `ValueError` if their times show that they are others."""
    rows, times = output
    if times is None:
        return rows[-span.rows :]
    if len(rows) > span.rows:
        all_but_last = times._replace(values=times.values[:-1])
        ends_twice = all_but_last.gap and times.values[-1] == times.values[-2]
        return np.delete(rows, -2, axis=0) if ends_twice else rows[1:]
    gap = times.gap if span.rows > 1 else span.row_time
    # Steps are often just numbered from 0, so they tell only once they run on across a restart.
    tells = not (times.of_means or (times.counts_steps and not (span.earlier_rows and times.gap)))
    # A lone row's unit is unknown, so only 0 is surely the time at which it began.
    tells &= span.rows > 1 or not span.earlier_rows
    if gap and tells and abs(times.values[0] / gap - span.earlier_rows) < _NEAR:
        raise ValueError(_stops_short("rows", "row", times))
    return rows


def own_frames(count: int, times: Times | None, span: Span) -> range:
    """Return the frames that are evenly spread after the segment's start, up to its end."""
    fits = [first for first in (0, 1) if count > first and span.rows % (count - first) == 0]
    if times is not None and count > 1:
        if (gap := times.gap) is None:
            listed = ", ".join(f"{each:g}" for each in times.values[:8])
            raise ValueError(f"has times that are not evenly spread: {listed}")
        if (first := _first_frame(times, gap, span)) is not None:
            return range(first, count)
    if not fits:
        raise ValueError(f"has {count} times, which do not divide {span.rows} rows evenly")
    # Where the first may or may not be of the start, only the last has a known time.
    return range(fits[0] if len(fits) == 1 else count - 1, count)


def _first_frame(times: Times, gap: float, span: Span) -> int | None:
    """1 if the first frame is of the segment's start, 0 if it is later, and None if not known."""
    count, begins = times.values.size, times.values[0] / gap
    if times.of_means:
        return 0
    before = span.earlier_rows / span.rows  # in segments
    row_gap = span.row_times and span.row_times.units == times.units and span.row_times.gap
    for row_time in filter(None, (row_gap, span.row_time)):
        gaps = span.rows * row_time / gap  # in the segment, if the units are the same
        if abs(gaps - (count - 1)) < _NEAR:
            return 1
        if abs(gaps - count) < _NEAR:
            if min(abs(begins), abs(begins - before * count)) < _NEAR:
                raise ValueError(_stops_short("has times that", "frame", times))
            return 0
    places = {1: (0, before * (count - 1)), 0: (1, before * count + 1)}
    found = [first for first, at in places.items() if min(abs(begins - np.array(at))) < _NEAR]
    return found[0] if len(found) == 1 else None


def _stops_short(subject: str, part: str, times: Times) -> str:
    return (
        f"{subject} begin with the state that the program was given, at {times.name} "
        f"{times.values[0]:g}, and stop before the state that it left. Have it write a {part} for "
        f"that too. If each {part} is in fact of the step that follows its time, set "
        f"`time: {NO_TIME}` in model.yaml"
    )
