"""Running a model for samples of its observable, and counting the events in them."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace.events.compiling import CompiledEvent
from tailrace.events.windows import Windows
from tailrace.samplers.genealogy import spread_of_families
from tailrace.samplers.sample import WeightedPaths
from tailrace.simulation.simulator import NOT_A_NUMBER, Simulator
from tailrace.util.arrays import Floats, Ints, Keys, States
from tailrace.util.errors import JobFailed
from tailrace.util.jit import compiled

_TRACED_AT_ONCE = 2**20  # numbers


def run_for(
    simulator: Simulator,
    event: CompiledEvent,
    windows: Windows,
    states: States,
    keys: Keys,
    samples: int,
) -> tuple[States, Floats]:
    """The states so many samples on, and those samples. The states given are released."""
    found, stride = np.empty((states.size, samples)), windows.stride
    leg = windows.in_units(max(_TRACED_AT_ONCE // (states.size * stride), 16))
    for first in range(0, samples, leg):
        count = min(leg, samples - first)
        until = simulator.steps_of(states) + count * stride
        ran = simulator.advance(states, keys, event.monitor, until, keep_ends=True)
        simulator.release(states)
        states, trace = ran.ends, ran.trace[:, 1:, 0]
        found[:, first : first + count] = trace.reshape(-1, count, stride).mean(axis=2)
    if not np.isfinite(found).all():
        raise JobFailed(NOT_A_NUMBER.format("in a long run"))
    return states, found


def moving_mean(samples: Floats, width: int) -> Floats:
    """Column j is the mean of the samples from j on."""
    if width == 1:
        return samples
    sums = np.zeros((len(samples), samples.shape[1] + 1))
    np.cumsum(samples, axis=1, out=sums[:, 1:])
    means: Floats = (sums[:, width:] - sums[:, :-width]) / width
    return means


def multiplicity(means: Floats, windows: Windows, radius: int) -> Floats:
    """For each time, the events of which it is the highest point.

    Those are the spans that hold it and nothing higher or, with no horizon, the episode that it is
    the peak of. So an event is counted once at every level, however long it lasts. Nothing beyond
    `radius` is looked at, and the first and the last `radius` columns mean nothing.
    """
    if windows.span == 0:
        return np.ones_like(means)
    left, right = (
        np.where(distance > radius, np.inf, distance - 1.0)
        for distance in (_to_higher(means, True), _to_higher(means[:, ::-1].copy(), False)[:, ::-1])
    )
    if windows.span is None:
        return np.where(np.minimum(left, right) == np.inf, 1.0, 0.0)
    room = np.minimum(left, windows.span) + np.minimum(right, windows.span)
    counts: Floats = np.maximum(room - windows.span + 1, 0)
    return counts


def peaks(means: Floats, windows: Windows, separation: int) -> Floats:
    """For each time, 1 if it is the peak of an episode, and otherwise 0."""
    return multiplicity(means, replace(windows, span=None), separation)


@compiled
def _to_higher(values: Floats, or_equal: bool) -> Ints:
    """The distance back to a higher value, which is huge where there is none."""
    found, stack = np.empty(values.shape, np.int64), np.empty(values.shape[1], np.int64)
    for row in range(len(values)):
        own, size = values[row], 0
        for t in range(own.size):
            while size and (
                own[stack[size - 1]] < own[t] if or_equal else own[stack[size - 1]] <= own[t]
            ):
                size -= 1
            found[row, t] = t - stack[size - 1] if size else 2**60
            stack[size], size = t, size + 1
    return found


def time_beyond(means: Floats, before: int, after: int) -> Floats:
    """For each time, the samples beyond the level within so many before and after it."""
    counts = np.pad(np.cumsum(means > 0, axis=1), ((0, 0), (1, 0)))
    times = np.arange(means.shape[1])
    ends = np.minimum(times + after + 1, times.size)
    beyond: Floats = (counts[:, ends] - counts[:, np.maximum(times - before, 0)]).astype(float)
    return beyond


def family_columns(
    paths: WeightedPaths,
    times: Floats,
    episodes: Floats | None,
    repeats: int,
    families: int,
    windows: Windows,
) -> tuple[Floats, dict[str, NDArray[Any]]]:
    """Each repeat's estimate, and its columns.

    `times` are the weights for the share of time, and `episodes` those for the rate of episodes.
    """
    label, names = paths.repeat * families + paths.family, np.arange(families)

    def by_family(weight: Floats) -> tuple[Floats, dict[str, Floats]]:
        sums = np.bincount(label, weight * (paths.margin > 0), repeats * families)
        counted = sums.astype(float).reshape(repeats, 1, families)
        spread = spread_of_families(counted, np.broadcast_to(names, counted.shape))
        return counted.sum(axis=(1, 2)), spread

    estimate, columns = by_family(paths.weight)
    for key, weight in (("share", times if windows.span is None else None), ("episodes", episodes)):
        if weight is not None:
            total, spread = by_family(weight)
            columns[key] = np.column_stack([total, total**2, spread["variance"]])
    return estimate, columns
