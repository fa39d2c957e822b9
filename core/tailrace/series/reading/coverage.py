"""How much time was observed.

In a regular record each value stands for one step, and a longer gap is a hole. In a list of events
the time between the rows was observed too, and nothing happened in it.
"""

import math
from typing import NamedTuple

import numpy as np

from tailrace.series.reading.periods import Period
from tailrace.util.arrays import Flags, Floats

_ALIKE = 0.12  # the months differ by this much
_HOLE = 1.5  # steps
_HOLE_IF_IRREGULAR = 10.0
_NEIGHBOURS = 15
_LONGEST_PATTERN = 4  # gaps


class Coverage(NamedTuple):
    covers: Floats  # from each time
    step: float
    even: bool


def of_samples(times: Floats, present: Flags, step: float | None) -> Coverage:
    """For the rows that are `present`. A table can give a column a value only in some rows."""
    if present.all():
        found = _by_spacing(times, step)
    elif step:
        times = times[present]
        found = _by_spacing(times, step)
    else:
        found = _by_spacing(times, None)
        times, found = times[present], found._replace(covers=found.covers[present])
    if not step and _close_regular_gaps(times, found.covers):
        return found._replace(step=float(np.median(found.covers)))
    if step and times.size > 2 and (usual := _usual(np.diff(times))) < step / 2:
        return Coverage(found.covers, usual, even=False)  # the step then only tells the holes
    return found


def _some(gaps: Floats) -> Floats:
    return gaps[:: max(1, gaps.size // 100_000) | 1]


def _usual(gaps: Floats) -> float:
    some = _some(gaps)
    return float(np.median(some[some > 0])) if some.any() else 1.0


def _share_near(gaps: Floats, step: Floats | float) -> float:
    return float(np.mean(abs(gaps - step) < _ALIKE * step))


def _local_steps(gaps: Floats) -> Floats:
    """A record can go from daily to hourly, and a solver adapts its step."""
    from scipy.ndimage import median_filter  # late: slow to load

    local: Floats = median_filter(gaps, _NEIGHBOURS, mode="reflect")
    return local


def _by_spacing(times: Floats, step: float | None) -> Coverage:
    if times.size < 2:
        return Coverage(np.ones(times.size), 1.0, True)
    gaps = np.empty(times.size)
    np.subtract(times[1:], times[:-1], out=gaps[:-1])
    gaps[-1] = np.inf
    usual = step or _usual(gaps[:-1])
    local: Floats | float = usual
    even, hole = 1.0 if step else _share_near(_some(gaps[:-1]), usual), _HOLE
    if even <= 0.99 and gaps.size > 2:
        local = np.pad(_local_steps(gaps[:-1]), (0, 1), "edge")
        hole = _HOLE if _share_near(gaps, local) >= 0.6 else _HOLE_IF_IRREGULAR
    np.copyto(gaps, local, where=gaps > hole * local)
    return Coverage(gaps, usual, even > 0.6)


def _close_regular_gaps(times: Floats, covers: Floats) -> bool:
    """Count a gap that recurs in a regular pattern as observed: it is the sampling schedule."""
    gaps = np.diff(times)
    holes = np.flatnonzero(gaps > _HOLE * covers[:-1])
    regular, last = np.zeros(holes.size, bool), gaps.size - 1
    for length in range(1, _LONGEST_PATTERN + 1):
        repeats, shortest = np.zeros(holes.size, np.int8), gaps[holes]
        for turn in (-3, -2, -1, 1, 2, 3):
            place = holes + turn * length
            place = np.where((place < 0) | (place > last), holes - turn * length, place)
            other = gaps[np.clip(place, 0, last)]
            repeats += abs(other - gaps[holes]) < _ALIKE * gaps[holes]
        for later in range(1, length):
            shortest = np.minimum(shortest, gaps[np.minimum(holes + later, last)])
        # The rest of the year, in a record of one season, is a hole however often it recurs.
        regular |= (repeats >= 4) & (gaps[holes] < 3.3 * shortest)
    if holes.size > 6:  # values that are missing by chance leave a few gaps that recur
        around = np.pad(regular, _NEIGHBOURS // 2, "reflect")
        regular &= np.convolve(around, np.ones(_NEIGHBOURS), "valid") > 0.7 * _NEIGHBOURS
    if regular.sum() < 7:
        return False
    covers[holes[regular]] = gaps[holes[regular]]
    # The value before a true hole, or at the end, covers as much as those before it.
    rest = np.append(holes[~regular], gaps.size)
    nearest = holes[regular][np.maximum(np.searchsorted(holes[regular], rest) - 1, 0)]
    among = abs(rest - nearest) <= _LONGEST_PATTERN
    room = np.append(gaps, np.inf)[rest[among]]
    covers[rest[among]] = np.minimum(covers[nearest[among]], room)
    return True


def are_events(times: Floats) -> bool:
    """Whether the gaps vary as those of chance events do, with no step that many share."""
    gaps = np.diff(times[: 10**6])
    if gaps.size < 8 or _share_near(gaps, _usual(gaps)) > 0.6:
        return False
    short, long = np.quantile(gaps, [0.1, 0.9])
    has_a_step = _share_near(gaps, short) > 0.3 or _share_near(gaps, _local_steps(gaps)) > 0.5
    return bool(long > 4 * short and not has_a_step)


def long_silences(times: Floats, known: list[Period]) -> list[Period]:
    """Gaps too long for randomly timed events, other than those that are `known`."""
    gaps = np.diff(times)
    for start, end in known:
        gaps = gaps - np.maximum(np.minimum(times[1:], end) - np.maximum(times[:-1], start), 0)
    if gaps.size < 2:
        return []
    mean = np.minimum(gaps, 3 * np.quantile(gaps, 0.9)).mean()
    # Twice the gap that a Poisson process passes in one record of a hundred, to allow for seasons.
    silent = np.flatnonzero(gaps > 2 * mean * math.log(100 * gaps.size))
    return [(times[n] + mean / 2, times[n + 1] - mean / 2) for n in silent]


def without(whole: Period, holes: list[Period]) -> Floats:
    """The starts and the ends of what is left, as two rows."""
    starts, ends = [whole[0]], []
    for start, end in sorted(holes):
        ends.append(min(max(start, starts[-1]), whole[1]))
        starts.append(min(max(end, ends[-1]), whole[1]))
    return np.array([starts, [*ends, whole[1]]])
