"""Running kept paths again from their lineages, to see what their ancestors did on the way."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from tailrace.events.compiling import CompiledEvent
from tailrace.events.study import Study
from tailrace.samplers.sample import UNPERTURBED
from tailrace.simulation.segmented import segmented
from tailrace.simulation.segments.segment import Segment
from tailrace.simulation.simulator import Monitor, Paths, Simulator
from tailrace.util.arrays import TRACED_AT_ONCE, Floats, Ints, States
from tailrace.util.errors import JobFailed

ANOTHER_COURSE = "Run again from the same start and seeds, a path took another course."


def legs_before(legs: np.ndarray, end: int) -> np.ndarray:
    """Cut a lineage at a step. Its start and its first leg always stay."""
    return legs[: max(int((legs["step"] < end).sum()), 2)]


def route_of(study: Study, legs: np.ndarray, end: int) -> tuple[list[Segment], Ints]:
    """Give a program's segments up to a step, its start first; and the step at which each ends."""
    route = segmented(study.model).route(legs_before(legs, end), end, study.perturbation or 0.0)
    return route, int(legs["step"][0]) + np.cumsum([0, *(each.steps for each in route[1:])])


def retrace(
    simulator: Simulator,
    monitor: Monitor,
    perturbation: float | None,
    lineages: Sequence[np.ndarray],
    ends: Ints,
    next_stop: Callable[[Ints, Ints], Ints],
) -> Iterator[tuple[Ints, Ints, States, Paths | None]]:
    """Run paths side by side, each as far as its next leg or its next stop, until they all end.

    At their starts and after each such stretch, it yields the paths that took part, their steps
    and their states, and what was monitored on the way.
    """
    legs, last = np.concatenate(lineages), np.cumsum([*map(len, lineages)]) - 1
    leg, leg_end = np.append(0, last[:-1] + 1), np.append(legs["step"][1:], 0)
    leg_end[last] = ends
    step = legs["step"][leg]
    states = simulator.start(legs["key"][leg], step).states
    path, leg = np.arange(len(lineages)), leg + 1
    yield path, step, states, None
    while path.size:
        kicks = legs["perturbation"][leg]
        kicked = (legs["step"][leg] == step) & (kicks != UNPERTURBED)
        if perturbation is not None and kicked.any():
            moved = simulator.perturb(states[kicked], kicks[kicked], perturbation)
            simulator.release(states[kicked])
            states[kicked] = moved
        until = np.minimum(leg_end[leg], next_stop(path, step))
        ran = simulator.advance(states, legs["key"][leg], monitor, until, keep_ends=True)
        simulator.release(states)
        yield path, step + ran.steps, ran.ends, ran
        leg = leg + (until == leg_end[leg])
        going = leg <= last[path]
        simulator.release(ran.ends[~going])
        path, leg, step, states = path[going], leg[going], until[going], ran.ends[going]


def rebuild(
    simulator: Simulator,
    event: CompiledEvent,
    perturbation: float | None,
    lineages: Sequence[np.ndarray],
    ends: Ints,
    wanted: Ints,
    must_hit: bool = True,
) -> tuple[Floats, int]:
    """Give the monitor's trace at the `wanted` steps, as [path, step, formula], and the cost."""
    width, unit = len(event.monitor.trace), event.restart_steps
    longest = event.round_to_restart(max(1, TRACED_AT_ONCE // (len(lineages) * width)))
    values, taken = np.full((*wanted.shape, width), np.nan), 0
    ends, is_hit = np.minimum(event.round_to_restart(ends), event.until), np.zeros(ends.size, bool)
    for path, step, _, ran in retrace(
        simulator,
        event.monitor,
        perturbation,
        lineages,
        ends,
        lambda _, at: at // unit * unit + longest,
    ):
        if ran is not None:
            since = wanted[path] - (step - ran.steps)[:, None]
            row, column = np.nonzero((since >= 0) & (since <= ran.steps[:, None]))
            values[path[row], column] = ran.trace[row, since[row, column]]
            taken, is_hit[path] = taken + int(ran.steps.sum()), ran.hit
    if must_hit and not is_hit.all():
        raise JobFailed(ANOTHER_COURSE)
    return values, taken
