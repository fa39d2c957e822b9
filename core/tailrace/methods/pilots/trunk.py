"""A control run as the trunk of branching: where its states stand, and each repeat's part of it."""

import math

import numpy as np

from tailrace.events.study import Study
from tailrace.formulas import name
from tailrace.methods.pilots.control import samples_of
from tailrace.methods.pilots.ordinary import Runs
from tailrace.samplers.branching.observing import cells_of
from tailrace.samplers.branching.plan import Plan, Predictors
from tailrace.samplers.branching.trunk import SAME_ROWS, StoredRuns
from tailrace.simulation.controls import Control
from tailrace.simulation.model import is_black_box
from tailrace.simulation.segmented import in_segments
from tailrace.simulation.simulator import Monitor, Simulator
from tailrace.util.arrays import Floats, Ints, Keys
from tailrace.util.randomness import Purpose, derive, repeat_keys

Restarts = tuple[int, int]  # the step of a registered run's first, and the steps between them

_OWN = 0, 0  # a control run that Tailrace made knows the step of each state
_FEWEST_ROWS = 6  # that are run again to find a state's place


def restarts_of(study: Study, simulator: Simulator) -> Restarts | None:
    """Test that the control's states repeat its rows, and so find those of a registered run.

    Those are taken to be evenly spaced, which the first two and the last but one must bear out.
    """
    control = study.control
    assert control
    if control.kept_steps is not None:
        run, step = (each[-2:-1] for each in control.kept_steps)
        last = np.arange(control.start_count)[-2:-1]
        if not last.size or step[0] >= control.run_steps:
            return None
        found = _places(study, control, simulator, last, run, step)
        return _OWN if found == [step[0]] else None
    if control.start_count < 3 or not in_segments(study.model):
        return None
    kept = np.unique([0, 1, control.start_count - 2])
    found = _places(study, control, simulator, kept, 0 * kept, 0 * kept)
    first, gap = found[0], found[1] - found[0]
    return (first, gap) if first >= 0 < gap and found == [*first + gap * kept] else None


def _places(
    study: Study, control: Control, simulator: Simulator, kept: Ints, run: Ints, step: Ints
) -> list[int]:
    """Run on from those states, and give the step at which each fits the stored rows, or -1."""
    every, unit = control.header.row_steps, study.compiled.restart_steps
    names = sorted(study.compiled.subject.names & {*control.observables})
    length = min(math.ceil(_FEWEST_ROWS * every / unit) * unit, control.run_steps - step.max())
    states = simulator.start(kept.astype(np.uint64), step).states
    monitor = Monitor(trace=tuple(map(name, names)))
    traces = simulator.advance(states, _noise(control)[run], monitor, step + length).trace
    simulator.release(states)
    found = []
    for own, at, trace in zip(run, step, traces[:, every::every], strict=True):
        stored = np.array([control.column(each)[own] for each in names])
        places = stored.shape[1] - len(trace) + 1
        gaps = np.zeros(places)
        for row, values in enumerate(trace):
            apart = abs(stored[:, row : row + places] - values[:, None])
            gaps = np.maximum(gaps, (apart / (stored.std(axis=1)[:, None] + 1e-300)).max(axis=0))
        best = at // every if control.kept_steps is not None else gaps.argmin()
        found.append(int(best * every) if gaps[best] < SAME_ROWS / 10 else -1)
    return found


def _noise(control: Control) -> Keys:
    return derive(repeat_keys(control.header.seed or 0, 0, control.header.runs), Purpose.NOISE)


def take_states(study: Study, runs: Runs) -> None:
    """Begin the pilot's runs at states that the control kept, which spares their spin-up."""
    assert study.control
    kept = np.linspace(0, study.control.start_count - 1, runs.count).astype(np.uint64)
    runs.states = runs.simulator.start(kept).states
    runs.variables.append(np.empty((1, 0)) if is_black_box(study.model) else study.control.states)


def parts_of(study: Study, plan: Plan, most: int) -> tuple[int, int]:
    """Give the parts into which the control is cut for repeats, and the segments of each."""
    control = study.control
    assert control
    first = (plan.statistics.restarts or _OWN)[0]
    each = (control.run_steps - first) // (plan.segment * plan.windows.stride)
    parts = max(math.ceil(each * control.header.runs / most), 1)
    if each // parts < plan.shortest_run:
        return 0, 0
    return parts, each // parts * control.header.runs


def stored_runs(
    study: Study, plan: Plan, predictors: Predictors, most: int, repeat: int
) -> StoredRuns | None:
    """Give a repeat its part of the control run, if it has one."""
    control, (origin, gap) = study.control, plan.statistics.restarts or _OWN
    if not control or repeat >= plan.statistics.control_repeats:
        return None
    (parts, size), runs = parts_of(study, plan, most), control.header.runs
    kept = control.kept_steps
    if gap:
        kept = np.zeros(control.start_count, np.int64), gap * np.arange(control.start_count)
    if not parts or kept is None or (samples := samples_of(study, origin)) is None:
        return None
    count, steps = size // runs, plan.segment * plan.windows.stride
    first = repeat % parts * count
    ends = origin + steps * np.arange(first + 1, first + count + 1)
    rows = ends // control.header.row_steps - 1
    columns: list[Floats] = [control.column(each)[:, rows, None] for each in predictors.observables]
    fields = [_cells(control, field, ends) for field in predictors.fields]
    return StoredRuns(
        first * steps,
        samples[:, first * plan.segment : (first + count) * plan.segment],
        np.concatenate([np.empty((runs, count, 0)), *columns, *fields], axis=2),
        [each.shape[2] for each in fields],
        _noise(control),
        kept,
    )


def _cells(control: Control, field: str, steps: Ints) -> Floats:
    """As [run, step, cell]."""
    runs = (
        np.vstack([cells_of(each, (field,))[0] for each in control.frames(run, steps)])
        for run in range(control.header.runs)
    )
    return np.array([*runs])
