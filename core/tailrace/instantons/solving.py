"""Running an instanton job's solver, and putting what it found into a result."""

import math
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from tailrace.instantons.checking import CheckedJob
from tailrace.instantons.crossing import crossing
from tailrace.instantons.extremes import Search
from tailrace.instantons.job import Reaching
from tailrace.instantons.result import InstantonPath, InstantonResult, RateLevel
from tailrace.instantons.solvers import descent, minimum_action
from tailrace.instantons.solvers.chain import Chain
from tailrace.instantons.solvers.controls import Controlled
from tailrace.instantons.solvers.descent import Effort, Solution, Stage
from tailrace.instantons.solvers.flow import Flow
from tailrace.instantons.string import slide_string
from tailrace.instantons.transitions import Transition, find_transition, saddle_on
from tailrace.schema.base import Caveat, Report
from tailrace.schema.result import Snapshot
from tailrace.simulation.systems import System
from tailrace.util.arrays import Floats
from tailrace.util.errors import JobFailed
from tailrace.util.version import __version__, libraries

_COARSE = 0.01  # a larger relative change of the action on refining the mesh calls for more points
_DOUBLINGS = 2  # of the points, beyond the job's
_MISSED = 0.01  # of the way to the level: a path that stops further off says nothing of it
_PICTURES = 8

_TRANSITION_SOLVERS = {"gmam": find_transition, "string": slide_string}
_RateFunction = tuple[tuple[float, Solution], ...]  # each level with its solution


class _Found(NamedTuple):
    """A solver's answer, in costs (actions over epsilon). The arrays have a row for each point."""

    cost: float
    residual: float
    tolerance: float
    converged: bool
    mesh_error: float | None
    others: list[float]
    time: Floats
    position: Floats
    momentum: Floats
    spent: Floats
    density: Floats
    energy: Floats
    observable: Floats | None = None
    multiplier: float | None = None
    saddle: Floats | None = None
    curve: _RateFunction = ()
    unreachable: bool = False

    @property
    def is_coarse(self) -> bool:
        return self.converged and (self.mesh_error or 0) > _COARSE * self.cost > 0


def solve(task: CheckedJob, report: Report) -> InstantonResult:
    began, latest = time.monotonic(), (0.0, "starting")

    def stage(share: float, note: str) -> None:
        nonlocal latest
        report(*(latest := (share, note)))

    def on_progress(steps: int) -> None:
        report(latest[0], f"{latest[1]}, pass {effort.passes:,}")

    effort = Effort(on_progress, task.solver.iterations or 1)
    with threadpool_limits(1), np.errstate(all="ignore"):  # one thread, for the same digits
        search = _extreme if task.extreme else _transition
        found = search(task, effort, stage)
        for _ in range(_DOUBLINGS):
            if not (found.is_coarse and (finer := task.refined())):
                break
            again = search(finer, effort, lambda share, note: stage(1.0, f"finer mesh: {note}"))
            if not again.converged:
                break
            task, found = finer, again
    if found.unreachable:
        raise JobFailed(
            "No path was found that gets there, so there is no action. The noise may not act on "
            "the variables involved, or a conserved quantity or a bound may forbid it. If it can "
            "happen, raise method.iterations or method.starts."
        )
    return _result(
        task, found, {"passes": effort.passes, "seconds": round(time.monotonic() - began, 3)}
    )


def _transition(task: CheckedJob, effort: Effort, stage: Stage) -> _Found:
    assert task.ends is not None
    system, solver = task.model.system, task.solver
    method = _TRANSITION_SOLVERS[solver.name or ""]
    starts, points, seed = solver.starts or 1, solver.points or 0, task.job.seed or 0
    return _along_transition(system, method(system, task.ends, starts, points, seed, effort, stage))


def _along_transition(system: System, transition: Transition) -> _Found:
    best, error, costs = transition
    curve = best.curve
    times, spent = np.append(0, curve.tau.cumsum()), np.append(0, curve.costs.cumsum())

    def at_points(values: Floats) -> Floats:
        return np.asarray(np.interp(times, times[1:] - curve.tau / 2, values))

    others: list[float] = []
    for cost in costs:
        if cost > 1.01 * max([costs[0], best.cost_scale, *others]):
            others.append(cost)
    return _Found(
        best.cost,
        best.residual,
        minimum_action.TOLERANCE,
        best.converged,
        error + 2 * minimum_action.TOLERANCE * best.cost if best.cost > best.least else None,
        others,
        times,
        curve.points,
        np.transpose([at_points(each) for each in curve.theta.T]),
        spent,
        at_points(curve.costs / curve.tau),
        at_points(curve.energies),
        saddle=saddle_on(Flow(system), curve.points, spent, best.setting.scale),
        unreachable=best.floor_share > 0.02,
    )


def _extreme(task: CheckedJob, effort: Effort, stage: Stage) -> _Found:
    extreme, job, points = task.extreme, task.job, task.solver.points or 0
    assert extreme
    assert job.event
    event, levels = job.event, {*(job.levels or ())} - {job.event.level}
    first_part = 1 / (1 + len(levels) / 4)  # of the progress bar; the other levels take the rest
    search = Search(extreme, effort, job.seed or 0, points)
    minima = search.instantons(
        task.solver.starts or 1, stage=lambda share, note: stage(share * first_part, note)
    )
    mesh_error = search.mesh_error  # before the searches at other levels overwrite it
    curve = _rate_function(
        search,
        event,
        minima[0],
        levels,
        lambda share, note: stage(first_part + (1 - first_part) * share, note),
    )
    if extreme.horizon is None and (across := crossing(search.controlled, minima, effort)):
        return _over_a_saddle(search.controlled, event, across, curve)
    found = _along_minimum(search.controlled, extreme.width, event, minima, points)
    return found._replace(mesh_error=mesh_error, curve=curve)


def _rate_function(
    search: Search, event: Reaching, best: Solution, levels: set[float], stage: Stage
) -> _RateFunction:
    """Solve at the other `levels`, outwards from the event's, each from its nearest neighbour."""
    if not levels:
        return ()
    solved = {event.level: best}
    for place, level in enumerate(sorted(levels, key=lambda each: abs(each - event.level))):
        stage(place / len(levels), f"level {level:g}")
        nearest = min(solved, key=lambda each: (not solved[each].converged, abs(each - level)))
        solved[level] = search.nearby(solved[nearest], event.sign * (level - event.level))
    return tuple(
        (level, solved[level]._replace(multiplier=event.sign * solved[level].multiplier))
        for level in sorted(solved)
    )


def _over_a_saddle(
    controlled: Controlled, event: Reaching, transition: Transition, curve: _RateFunction
) -> _Found:
    """No level costs more than the barrier, so one that seems to is marked as not converged."""
    found = _along_transition(controlled.system, transition)
    margin = controlled.margin(found.position, found.time)[:, 0]
    curve = tuple(
        (level, each._replace(residual=1.0) if each.cost > 1.01 * found.cost else each)
        for level, each in curve
    )
    return found._replace(observable=event.level + event.sign * margin, multiplier=0.0, curve=curve)


def _along_minimum(
    controlled: Controlled, width: int, event: Reaching, minima: list[Solution], points: int
) -> _Found:
    best, *others = minima
    counts = (points + 1,) if isinstance(best.problem, Chain) else ()
    path = best.problem.path(best.run, best.multiplier, *counts)
    density, energy = controlled.density_and_energy(path)
    margin = controlled.margin(path.position, path.time)[:, 0]
    if width > 1:  # the mean is one more variable, whose momentum is the multiplier
        window = width * controlled.system.dt
        in_window = path.time >= path.time[-1] - window * 1.000001
        energy = energy + best.multiplier * margin / window * in_window
    return _Found(
        best.cost,
        best.residual,
        descent.TOLERANCE,
        best.converged,
        None,
        [each.cost for each in others],
        path.time,
        path.position,
        path.momentum,
        path.spent,
        density,
        energy,
        event.level + event.sign * margin,
        event.sign * best.multiplier,
        unreachable=best.missed > _MISSED,
    )


def _listed(values: Floats) -> list[float | None]:
    return [float(f"{value:.10g}") if math.isfinite(value) else None for value in values.tolist()]


def _result(task: CheckedJob, found: _Found, cost: dict[str, Any]) -> InstantonResult:
    system, given = task.model.system, task.job.model.params.get("epsilon", 1.0)
    epsilon, names = given if given > 0 else 1.0, system.variables
    first = dict(zip(names, found.position[0].tolist(), strict=True))
    path = InstantonPath(
        time=[each or 0.0 for each in _listed(found.time)],
        values=dict(zip(names, map(_listed, found.position.T), strict=True)),
        momentum=dict(zip(names, map(_listed, epsilon * found.momentum.T), strict=True)),
        action=_listed(epsilon * found.spent),
        action_density=_listed(epsilon * found.density),
        hamiltonian=_listed(epsilon * found.energy),
        observable=None if found.observable is None else _listed(found.observable),
        space=None if system.space is None else system.space.tolist(),
    )
    return InstantonResult(
        job=task.job,
        version=__version__,
        libraries=libraries(),
        warnings=[*_warnings(found)],
        action=epsilon * found.cost,
        epsilon=epsilon,
        converged=found.converged,
        residual=min(float(np.nan_to_num(found.residual, nan=1.0)), 1e100),
        tolerance=found.tolerance,
        action_error=found.mesh_error and epsilon * found.mesh_error,
        multiplier=found.multiplier and epsilon * found.multiplier,
        other_actions=[epsilon * each for each in found.others],
        saddle=None
        if found.saddle is None
        else dict(zip(names, found.saddle.tolist(), strict=True)),
        dominating_point={key: first[key] for key in task.job.model.uncertain or ()} or None,
        curve=[
            RateLevel(
                level=level,
                action=epsilon * at.cost,
                multiplier=epsilon * at.multiplier,
                converged=at.converged,
            )
            for level, at in found.curve
            if at.missed <= _MISSED
        ],
        path=path,
        pictures=[*_pictures(task, found)],
        cost=cost,
    )


def _pictures(task: CheckedJob, found: _Found) -> Iterator[Snapshot]:
    if picture := task.model.system.picture:
        arc = np.append(0, np.linalg.norm(np.diff(found.position, axis=0), axis=1).cumsum())
        for place in np.searchsorted(arc, np.linspace(0, arc[-1], _PICTURES)):
            values = picture.draw(found.position[place]).round(6).tolist()
            yield Snapshot(field=picture.field, time=found.time[place], values=values)


def _warnings(found: _Found) -> Iterator[Caveat]:
    if not found.converged:
        message = (
            f"The solver stopped at a residual of {found.residual:.2g}, where {found.tolerance:g} "
            "is converged, so the action is only a bound. Raise method.iterations or method.starts."
        )
        yield Caveat(code="not_converged", message=message)
    if missed := [f"{level:g}" for level, at in found.curve if not at.converged]:
        message = (
            f"The solver did not converge at the levels {', '.join(missed)}. The curve has only an "
            "upper bound there, or nothing if no path reached the level."
        )
        yield Caveat(code="not_converged", message=message)
    if found.cost == 0 and found.converged:
        message = (
            "This happens without any noise, so the action is 0. Check the level and its side."
        )
        yield Caveat(code="not_rare", message=message)
    elif found.is_coarse:
        message = (
            f"The action changed by {(found.mesh_error or 0) / found.cost:.1%} when the mesh was "
            "last doubled. Raise method.points."
        )
        yield Caveat(code="coarse_mesh", message=message)
