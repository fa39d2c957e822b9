"""Running a model for samples of its observable, and the margins of their windows.

Samples are given as [run, sample], with a last axis for the conditions if there are several.
"""

import numpy as np
from scipy.ndimage import minimum_filter1d

from tailrace.events.compiling import CompiledEvent
from tailrace.events.windows import Windows
from tailrace.simulation.simulator import NOT_A_NUMBER, Simulator
from tailrace.util.arrays import TRACED_AT_ONCE, Floats, Keys, States
from tailrace.util.errors import JobFailed


def run_for(
    simulator: Simulator,
    event: CompiledEvent,
    windows: Windows,
    states: States,
    keys: Keys,
    samples: int,
) -> tuple[States, Floats]:
    """The states so many samples on, and those samples. The states given are released."""
    found, stride = np.empty((states.size, samples, windows.conditions)), windows.stride
    leg = windows.in_units(max(TRACED_AT_ONCE // (states.size * stride), 16))
    for first in range(0, samples, leg):
        count = min(leg, samples - first)
        until = simulator.steps_of(states) + count * stride
        ran = simulator.advance(states, keys, event.monitor, until, keep_ends=True)
        simulator.release(states)
        states, trace = ran.ends, ran.trace[:, 1:, : windows.conditions]
        found[:, first : first + count] = in_samples(trace, stride)
    if not np.isfinite(found).all():
        raise JobFailed(NOT_A_NUMBER.format("in a long run"))
    return states, squeezed(found)


def in_samples(steps: Floats, stride: int) -> Floats:
    """Average [run, step, condition] over each sample's steps."""
    whole = steps[:, : steps.shape[1] // stride * stride]
    means: Floats = whole.reshape(len(steps), -1, stride, steps.shape[2]).mean(axis=2)
    return means


def squeezed(samples: Floats) -> Floats:
    return samples[..., 0] if samples.shape[2] == 1 else samples


def own(samples: Floats) -> Floats:
    """Those of the event's own observable."""
    return samples if samples.ndim == 2 else samples[..., 0]


def reduced(samples: Floats, windows: Windows, width: int | None = None) -> Floats:
    """Column j is each condition's margin in the window from sample j on."""
    width = width or windows.width
    if not windows.is_spell:
        return moving_mean(samples, width)
    least: Floats = minimum_filter1d(samples, width, axis=1, origin=-(width // 2))
    return least[:, : samples.shape[1] - width + 1]


def together(each: Floats) -> Floats:
    """Give the event's own margin where its other conditions hold, and minus infinity elsewhere."""
    return (
        each if each.ndim == 2 else np.where((each[..., 1:] > 0).all(axis=2), each[..., 0], -np.inf)
    )


def nearness(each: Floats) -> Floats:
    """Give the least of the margins, each scaled to the spread of the event's own.

    It has the sign of the event's margin, but is finite, so that a pilot can measure its tail.
    """
    if each.ndim == 2:
        return each
    spreads = np.nanmean(np.nanstd(each, axis=0), axis=0)
    least: Floats = (each * (spreads[0] / np.where(spreads > 0, spreads, spreads[0] or 1))).min(
        axis=2
    )
    return least


def moving_mean(samples: Floats, width: int) -> Floats:
    """Column j is the mean of the samples from j on."""
    if width == 1:
        return samples
    sums = np.zeros((len(samples), samples.shape[1] + 1, *samples.shape[2:]))
    np.cumsum(samples, axis=1, out=sums[:, 1:])
    means: Floats = (sums[:, width:] - sums[:, :-width]) / width
    return means
