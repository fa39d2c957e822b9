"""Running an instanton job's solver, and putting what it found into a result."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from tailrace.instantons.checking import CheckedJob
from tailrace.instantons.crossing import crossing
from tailrace.instantons.extremes import Search
from tailrace.instantons.result import InstantonPath, InstantonResult, RateLevel
from tailrace.instantons.solvers import descent, minimum_action
from tailrace.instantons.solvers.chain import Chain
from tailrace.instantons.solvers.descent import Effort, Solution
from tailrace.instantons.solvers.flow import Flow
from tailrace.instantons.string import slide_string
from tailrace.instantons.transitions import Transition, find_transition, saddle_on
from tailrace.schema.base import Caveat, Report
from tailrace.schema.result import Snapshot
from tailrace.simulation.systems import System
from tailrace.util.arrays import Floats
from tailrace.util.version import __version__

_COARSE = 0.01  # of the action
_PICTURES = 8

Stage = Callable[[float, str], None]


class _Found(NamedTuple):
    """In costs, not yet times epsilon. The arrays have a row for each point."""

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
    curve: tuple[tuple[float, Solution], ...] = ()
    unreachable: bool = False


def solve(task: CheckedJob, report: Report) -> InstantonResult:
    began, standing = time.monotonic(), (0.0, "starting")

    def stage(share: float, note: str) -> None:
        nonlocal standing
        report(*(standing := (share, note)))

    def on_progress(steps: int) -> None:
        report(standing[0], f"{standing[1]}, pass {effort.passes:,}")

    effort = Effort(on_progress, task.solver.iterations or 1)
    with threadpool_limits(1), np.errstate(all="ignore"):  # one thread, for the same digits
        found = (_extreme if task.extreme else _transition)(task, effort, stage)
    return _result(
        task, found, {"passes": effort.passes, "seconds": round(time.monotonic() - began, 3)}
    )


def _transition(task: CheckedJob, effort: Effort, stage: Stage) -> _Found:
    assert task.ends is not None
    system, solver = task.model.system, task.solver
    method = slide_string if solver.name == "string" else find_transition
    starts, points, seed = solver.starts or 1, solver.points or 0, task.job.seed or 0
    return _along(system, method(system, task.ends, starts, points, seed, effort, stage))


def _along(system: System, transition: Transition) -> _Found:
    best, error, costs = transition
    curve = best.curve
    times, spent = np.append(0, curve.tau.cumsum()), np.append(0, curve.costs.cumsum())

    def at_points(values: Floats) -> Floats:
        return np.asarray(np.interp(times, times[1:] - curve.tau / 2, values))

    others: list[float] = []
    for cost in costs:
        if cost > 1.01 * max([costs[0], best.yardstick, *others]):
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
    sign, level = (-1 if job.event.above is None else 1), job.event.above or job.event.below or 0.0
    levels = sorted({*(job.levels or ())} - {level}, key=lambda each: abs(each - level))
    first_part, sweeping = 1 / (1 + len(levels) / 4), False
    search = Search(
        extreme,
        effort,
        job.seed or 0,
        points,
        lambda share, note: None if sweeping else stage(share * first_part, note),
    )
    best, *others = search.instantons(task.solver.starts or 1)
    error, solved, sweeping = search.mesh_error, {level: best}, True
    for place, other in enumerate(levels):
        stage(first_part + (1 - first_part) * place / len(levels), f"level {other:g}")
        nearest = min(solved, key=lambda each: (not solved[each].converged, abs(each - other)))
        solved[other] = search.nearby(solved[nearest], sign * (other - level))

    curve = tuple(
        (at, solved[at]._replace(multiplier=sign * solved[at].multiplier))
        for at in sorted(solved)
        if levels
    )
    if extreme.horizon is None and (across := crossing(search.controlled, [best, *others], effort)):
        found = _along(extreme.system, across)
        margin = search.controlled.margin(found.position, found.time)[:, 0]
        shots = [
            (at, shot._replace(residual=1.0) if shot.cost > 1.01 * found.cost else shot)
            for at, shot in curve
        ]
        return found._replace(observable=level + sign * margin, multiplier=0.0, curve=tuple(shots))
    counts = (points + 1,) if isinstance(best.problem, Chain) else ()
    path = best.problem.path(best.run, best.multiplier, *counts)
    density, energy = search.controlled.density_and_energy(path)
    margin = search.controlled.margin(path.position, path.time)[:, 0]
    if extreme.width > 1:  # the mean is one more variable, whose momentum is the multiplier
        window = extreme.width * extreme.system.dt
        energy = energy + best.multiplier * margin / window * (
            path.time >= path.time[-1] - window * 1.000001
        )
    return _Found(
        best.cost,
        best.residual,
        descent.TOLERANCE,
        best.converged,
        error,
        [each.cost for each in others],
        path.time,
        path.position,
        path.momentum,
        path.spent,
        density,
        energy,
        level + sign * margin,
        sign * best.multiplier,
        curve=curve,
        unreachable=best.missed > 0.01,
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
        warnings=[*_caveats(found), *(task.model.warnings if found.mesh_error is None else ())],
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


def _caveats(found: _Found) -> Iterator[Caveat]:
    if found.unreachable:
        message = (
            "No path was found that gets there, so the action means nothing. The noise may not "
            "reach the observable or the end, or a conserved quantity or a bound may forbid it."
        )
        yield Caveat(code="not_reached", message=message)
    elif not found.converged:
        message = (
            f"The solver stopped at a residual of {found.residual:.2g}, where {found.tolerance:g} "
            "is converged, so the action may be too high. Raise method.iterations or method.starts."
        )
        yield Caveat(code="not_converged", message=message)
    if missed := [f"{level:g}" for level, at in found.curve if not at.converged]:
        message = f"The solver did not converge at the levels {', '.join(missed)}."
        yield Caveat(code="not_converged", message=message)
    if found.cost == 0 and found.converged:
        message = (
            "This happens without any noise, so the action is 0. Check the level and its side."
        )
        yield Caveat(code="not_rare", message=message)
    elif found.converged and (found.mesh_error or 0) > _COARSE * found.cost:
        message = (
            f"The action changed by {(found.mesh_error or 0) / found.cost:.1%} when the mesh was "
            "last doubled. Raise method.points."
        )
        yield Caveat(code="coarse_mesh", message=message)
