"""Running kept paths again from their lineages, to see what their ancestors did on the way."""

from collections.abc import Sequence

import numpy as np

from tailrace.events.compiling import CompiledEvent
from tailrace.samplers.lineage import UNPERTURBED
from tailrace.simulation.simulator import Simulator
from tailrace.util.arrays import Floats, Ints
from tailrace.util.errors import JobFailed

ANOTHER_COURSE = "Run again from the same start and seeds, a path took another course."

_TRACED_AT_ONCE = 2**21  # numbers


def rebuild(
    simulator: Simulator,
    event: CompiledEvent,
    perturbation: float | None,
    lineages: Sequence[np.ndarray],
    ends: Ints,
    wanted: Ints,
    must_hit: bool = True,
) -> tuple[Floats, int]:
    """The watch's trace at the `wanted` steps, as [path, step, formula]; and the steps taken.

    The paths go side by side, a leg at a time, or less where a leg is long.
    """
    monitor, legs = event.monitor, np.concatenate(lineages)
    last = np.cumsum([len(lineage) for lineage in lineages]) - 1
    leg = np.append(0, last[:-1] + 1)
    leg_end = np.append(legs["step"][1:], 0)
    leg_end[last] = np.minimum(event.round_to_restart(ends), event.until)
    longest = event.round_to_restart(
        max(1, _TRACED_AT_ONCE // (len(lineages) * len(monitor.trace)))
    )

    step = legs["step"][leg]
    states = simulator.start(legs["key"][leg], step).states
    values = np.full((*wanted.shape, len(monitor.trace)), np.nan)
    path, leg, taken = np.arange(len(lineages)), leg + 1, 0
    while path.size:
        kicked = (legs["step"][leg] == step) & (legs["perturbation"][leg] != UNPERTURBED)
        if perturbation is not None and kicked.any():
            moved = simulator.perturb(
                states[kicked], legs["perturbation"][leg[kicked]], perturbation
            )
            simulator.release(states[kicked])
            states[kicked] = moved
        until = np.minimum(
            leg_end[leg], step // event.restart_steps * event.restart_steps + longest
        )
        ran = simulator.advance(states, legs["key"][leg], monitor, until, keep_ends=True)
        simulator.release(states)
        taken += int(ran.steps.sum())
        since = wanted[path] - step[:, None]
        row, column = np.nonzero((since >= 0) & (since <= ran.steps[:, None]))
        values[path[row], column] = ran.trace[row, since[row, column]]

        leg = leg + (until == leg_end[leg])
        going = leg <= last[path]
        simulator.release(ran.ends[~going])
        if must_hit and not ran.hit[~going].all():
            raise JobFailed(ANOTHER_COURSE)
        path, leg, step, states = path[going], leg[going], until[going], ran.ends[going]
    return values, taken
