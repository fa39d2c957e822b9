"""The pilot of `guided` and of the `instanton` score: find the instantons, and make a guide.

An event can have several. Sampling along one alone would miss the others' share of the
probability and show no sign of it, so every one that could matter gets a share of the replicas.
"""

import numpy as np
from threadpoolctl import threadpool_limits

from tailrace.events.study import Study
from tailrace.instantons import problem
from tailrace.instantons.crossing import crossing
from tailrace.instantons.extremes import Search
from tailrace.instantons.solvers.controls import Path
from tailrace.instantons.solvers.descent import Effort, Solution
from tailrace.instantons.transitions import Transition
from tailrace.schema.guides import MAX_KNOTS, MAX_ROUTES, Guide, Route
from tailrace.schema.result import Choice
from tailrace.simulation.model import with_equations
from tailrace.simulation.simulator import ProgressCallback
from tailrace.util.arrays import Floats
from tailrace.util.errors import JobFailed
from tailrace.util.formatting import counted, figure

_NEGLIGIBLE = 8.0  # a route that costs this much more than the best is 3,000 times less likely
_RAREST = 315.0  # a cost beyond which the squares of the weights would underflow
_NUMBERS = 30_000  # roughly how many numbers a guide may hold
_POSITION_KNOTS = 32
_ARC_SHARE = 0.2  # the weight of arc length in a score by position, so that it rises downhill too


def choose_guide(study: Study, on_progress: ProgressCallback, guided: bool) -> Choice:
    """With `guided` the instanton steers the noise; otherwise it is only a splitting score."""
    method, model = study.method, with_equations(study.model, "method")
    infinite_horizon = not guided and study.event.kind in ("maximum", "transition")
    extreme = problem.extreme_of(model, study.event, study.compiled, infinite_horizon)
    effort = Effort(on_progress, problem.DEFAULT_ITERATIONS)
    with threadpool_limits(1), np.errstate(all="ignore"):  # one thread, for the same digits
        # The seed is fixed, so that the guide is a property of the model and the event.
        search = Search(extreme, effort, 0, 100)
        found = search.instantons(MAX_ROUTES if extreme.is_cheap else 3)
        if found[0].converged and found[0].cost > _RAREST and not infinite_horizon:
            raise JobFailed(
                f"The probability is about exp(-{found[0].cost:,.0f}), and below 1e-140 none can "
                "be sampled. Ask for its action, with kind: instanton."
            )
        found = [each for each in found if each.cost <= found[0].cost + _NEGLIGIBLE]
        chances = np.exp([min(found[0].cost - each.cost, 0.0) for each in found])
        shares = 0.7 * chances / chances.sum() + 0.3 / len(found)
        if infinite_horizon:
            paths = [each.problem.path(each.run, each.multiplier) for each in found]
            if across := crossing(search.controlled, found, effort):
                paths = [_along(across)]
            guide = _guide_by_position(paths, shares, bool(across) or found[0].converged)
            costs = [path.spent[-1] for path in paths]
        else:
            guide = _guide_by_time(found, shares, study, guided)
            costs = [each.cost for each in found]
    epsilon = model.spec.params.get("epsilon") or 1.0
    actions = ", ".join(figure(abs(epsilon) * cost, 4) for cost in costs)
    return Choice(
        sentence=f"Guided by {counted(len(costs), 'instanton')}, of action {actions}.",
        method=method.model_copy(update={"guide": guide}),
        level=None,
        steps=effort.steps,
        spinup_steps=0,
    )


def _tidy(values: Floats) -> list[float]:
    """Clipped to the range that a job accepts, and rounded to ten digits."""
    values = np.nan_to_num(values).clip(-1e99, 1e99)
    rounded = np.vectorize(lambda value: float(f"{value:.10g}"), [float])(values)
    tidy: list[float] = np.where(abs(values) > 1e-99, rounded, 0.0).tolist()
    return tidy


def _arc_length(*columns: Floats) -> Floats:
    """Arc length from 0 to 1, in which each of the columns has the same weight."""
    changes = [
        np.linalg.norm(np.diff(np.nan_to_num(np.c_[each]), axis=0), axis=1) for each in columns
    ]
    arc = np.append(0, sum(each / (each.sum() or 1) for each in changes).cumsum())  # type: ignore[union-attr]
    return np.asarray(arc / (arc[-1] or 1))


def _knots(arc: Floats, count: int) -> np.ndarray:
    evenly = np.searchsorted(arc, np.linspace(0, 1, count))
    return np.unique(np.append(evenly, arc.size - 1))[:count]


def _guide_by_time(found: list[Solution], shares: Floats, study: Study, guided: bool) -> Guide:
    routes, dt = [], study.model.dt
    count = int(np.clip(_NUMBERS / (3 * len(found) * study.model.state_size), 32, MAX_KNOTS))
    for solution, share in zip(found, shares, strict=True):
        path: Path = solution.problem.path(solution.run, solution.multiplier, 16 * count)
        knots = _knots(_arc_length(path.time, path.control, path.momentum, path.position), count)
        steps = (path.time[knots] / dt).round().astype(int).tolist()
        if knots.size == 1:  # it happens at the start
            knots, steps = knots.repeat(2), [0, 1]
        is_mean = study.compiled.progress is not None
        pushed = not with_equations(study.model, "method").system.reactions and guided
        log_chance = path.spent - solution.cost - solution.multiplier * path.gained
        route = {
            "share": share,
            "steps": steps,
            "position": _tidy(path.position[knots]),
            "momentum": _tidy(path.momentum[knots]),
            "log_chance": _tidy(log_chance[knots]),
            "push": _tidy(path.control[knots, : None if pushed else 0] * dt**0.5),
            "start": _tidy(solution.problem.start_of(solution.run.unknowns) * guided),
            "multiplier": _tidy(np.array([solution.multiplier * is_mean]))[0],
        }
        routes.append(Route.model_validate(route))
    return Guide(routes=routes, converged=found[0].nearly_converged)


def _along(transition: Transition) -> Path:
    curve = transition.best.curve
    time, spent = (np.append(0, each.cumsum()) for each in (curve.tau, curve.costs))
    momentum = np.vstack([curve.theta, curve.theta[-1]])
    return Path(time, curve.points, momentum, 0 * momentum, spent, 0 * spent)


def _guide_by_position(paths: list[Path], shares: Floats, converged: bool) -> Guide:
    spans = np.ptp(np.vstack([path.position for path in paths]), axis=0)
    scale, routes = np.full(spans.size, spans.max() or 1.0), []
    scale = np.maximum(spans, 0.1 * scale)
    for path, share in zip(paths, shares, strict=False):
        arc, cost = _arc_length(path.position / scale), path.spent[-1]
        even = np.linspace(0, 1, _POSITION_KNOTS)
        position, momentum, spent = (
            np.transpose([np.interp(even, arc, column) for column in np.c_[each].T])
            for each in (path.position, path.momentum, path.spent)
        )
        tangent = np.gradient(position, even, axis=0) / scale
        onward = _ARC_SHARE * cost * tangent / scale / (tangent**2).sum(axis=1)[:, None]
        route = {
            "share": share,
            "steps": [*range(_POSITION_KNOTS)],
            "position": _tidy(position),
            "momentum": _tidy(momentum + np.nan_to_num(onward)),
            "log_chance": _tidy(spent[:, 0] + cost * (_ARC_SHARE * (even - 1) - 1)),
            "push": [[]] * _POSITION_KNOTS,
            "start": [0.0] * scale.size,
            "multiplier": 0.0,
        }
        routes.append(Route.model_validate(route))
    return Guide(routes=routes, scale=_tidy(scale), converged=converged)
