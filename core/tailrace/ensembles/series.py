"""Running a model for samples of its observable."""

import numpy as np

from tailrace.events.compiling import CompiledEvent
from tailrace.events.windows import Windows
from tailrace.simulation.simulator import NOT_A_NUMBER, Simulator
from tailrace.util.arrays import Floats, Keys, States
from tailrace.util.errors import JobFailed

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
