"""A control run as the trunk of branching: where its states stand, and each repeat's part of it."""

import math

import numpy as np

from tailrace.events.study import Study
from tailrace.formulas import name
from tailrace.methods.pilots.control import samples_of
from tailrace.methods.pilots.ordinary import Runs
from tailrace.methods.pilots.seasons import SeasonalRuns
from tailrace.samplers.branching.observing import cells_of
from tailrace.samplers.branching.plan import Plan, Predictors
from tailrace.samplers.branching.trunk import StoredRuns
from tailrace.simulation.controls import SAME_ROWS, Control
from tailrace.simulation.model import is_black_box
from tailrace.simulation.segmented import in_segments
from tailrace.simulation.simulator import NO_END, Monitor, Simulator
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
        return _OWN if _repeats(study, control, simulator, *control.kept_steps) else None
    if control.kept_count < 3 or not in_segments(study.model):
        return None
    kept = np.unique([0, 1, control.kept_count - 2])
    found = _places(study, control, simulator, kept)
    first, gap = found[0], found[1] - found[0]
    return (first, gap) if first >= 0 < gap and found == [*first + gap * kept] else None


def _repeats(study: Study, control: Control, simulator: Simulator, run: Ints, step: Ints) -> bool:
    """Run on from the latest kept state that has the least way to go to some stored rows."""
    every, unit = control.header.row_steps, study.compiled.restart_steps
    stored = {each: control.column(each) for each in _names(study, control)}
    known = np.flatnonzero(~np.isnan(next(iter(stored.values()))[0]))
    way = np.append(known * every, NO_END)[np.searchsorted(known * every, step)] - step
    if (way >= control.run_steps).all():
        return False
    kept = np.array([step.size - 1 - way[::-1].argmin()])
    until = np.minimum(-(-(step + way + _FEWEST_ROWS * every) // unit) * unit, control.run_steps)
    states = simulator.start(kept.astype(np.uint64), step[kept]).states
    monitor = Monitor(trace=tuple(map(name, stored)))
    trace = simulator.advance(states, noise_of(control)[run[kept]], monitor, until[kept]).trace
    simulator.release(states)
    rows = slice(step[kept[0]] // every, until[kept[0]] // every)
    return all(
        np.nanmax(abs(values[run[kept[0]], rows] - again)) <= SAME_ROWS / 10 * np.nanstd(values)
        for values, again in zip(stored.values(), trace[0, every::every].T, strict=True)
    )


def _names(study: Study, control: Control) -> list[str]:
    return sorted(study.compiled.names & {*control.observables})


def _places(study: Study, control: Control, simulator: Simulator, kept: Ints) -> list[int]:
    """Run on from those states, and give the step at which each fits the stored rows, or -1."""
    every, unit = control.header.row_steps, study.compiled.restart_steps
    names = _names(study, control)
    length = min(math.ceil(_FEWEST_ROWS * every / unit) * unit, control.run_steps)
    states = simulator.start(kept.astype(np.uint64)).states
    monitor = Monitor(trace=tuple(map(name, names)))
    traces = simulator.advance(states, noise_of(control)[0 * kept], monitor, length).trace
    simulator.release(states)
    found, stored = [], np.array([control.column(each)[0] for each in names])
    for trace in traces[:, every::every]:
        places = stored.shape[1] - len(trace) + 1
        gaps = np.zeros(places)
        for row, values in enumerate(trace):
            apart = abs(stored[:, row : row + places] - values[:, None])
            gaps = np.maximum(gaps, (apart / (stored.std(axis=1)[:, None] + 1e-300)).max(axis=0))
        found.append(int(gaps.argmin() * every) if gaps.min() < SAME_ROWS / 10 else -1)
    return found


def noise_of(control: Control) -> Keys:
    return derive(repeat_keys(control.header.seed or 0, 0, control.header.runs), Purpose.NOISE)


def take_states(study: Study, runs: Runs) -> bool:
    """Begin the pilot's runs at states that the control kept, if it can. That spares spin-ups."""
    assert study.control
    if isinstance(runs, SeasonalRuns):
        known, samples = study.control.kept_steps, samples_of(study)
        assert samples is not None
        return known is not None and runs.begin_in_control(known, samples, study.control.first_age)
    kept = np.linspace(0, study.control.kept_count - 1, runs.count).astype(np.uint64)
    runs.states = runs.simulator.start(kept).states
    runs.variables.append(np.empty((1, 0)) if is_black_box(study.model) else study.control.states)
    return True


def parts_of(study: Study, plan: Plan, most: int) -> tuple[int, int]:
    """Give the parts into which the control is cut for repeats, and the segments of each."""
    control = study.control
    assert control
    first = (plan.statistics.restarts or _OWN)[0]
    each = (control.run_steps - first) // (plan.segment * plan.windows.stride)
    if seasons := plan.windows.seasons:  # whose last may close in a segment that is not whole
        each = math.ceil(control.run_steps / (plan.segment * plan.windows.stride))
    parts = max(math.ceil(each * control.header.runs / most), 1)
    if each // parts < (2 * plan.reach / plan.segment if seasons else plan.shortest_run):
        return 0, 0
    return parts, (-(-each // parts) if seasons else each // parts) * control.header.runs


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
        kept = np.zeros(control.kept_count, np.int64), gap * np.arange(control.kept_count)
    if not parts or kept is None or (samples := samples_of(study, origin)) is None:
        return None
    count, steps = size // runs, plan.segment * plan.windows.stride
    first = repeat % parts * count
    ends = origin + steps * np.arange(first + 1, first + count + 1)
    ends, beyond = (
        ends.clip(max=control.run_steps),
        max((first + count) * plan.segment - samples.shape[1], 0),
    )
    samples = np.concatenate([samples, np.full((runs, beyond, *samples.shape[2:]), np.nan)], axis=1)
    rows = ends // control.header.row_steps - 1
    columns: list[Floats] = [control.column(each)[:, rows, None] for each in predictors.observables]
    fields = [_cells(control, field, ends) for field in predictors.fields]
    return StoredRuns(
        first * steps,
        samples[:, first * plan.segment : (first + count) * plan.segment],
        np.concatenate([np.empty((runs, count, 0)), *columns, *fields], axis=2),
        [each.shape[2] for each in fields],
        noise_of(control),
        kept,
        control.first_age,
        _observed(control, study.compiled.kept, origin + first * steps, count, steps),
    )


def _observed(
    control: Control, names: tuple[str, ...], first: int, count: int, steps: int
) -> Floats:
    """Give so many segments from a step on, as [run, segment, row, observable], or else NaN."""
    runs, every = control.header.runs, control.header.row_steps
    found = np.full((runs, count * steps // every, len(names)), np.nan)
    for place, each in enumerate(names):
        if each in control.observables:
            rows = control.column(each)[:, first // every :][:, : found.shape[1]]
            found[:, : rows.shape[1], place] = rows
    return found.reshape(runs, count, steps // every, len(names))


def _cells(control: Control, field: str, steps: Ints) -> Floats:
    """As [run, step, cell]."""
    runs = (
        np.vstack([cells_of(each, (field,))[0] for each in control.frames(run, steps)])
        for run in range(control.header.runs)
    )
    return np.array([*runs])
