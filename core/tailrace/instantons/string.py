"""The string method (E, Ren and Vanden-Eijnden 2007), for a drift that is a gradient.

There the likeliest path follows the flow, up and then down. So a curve that moves with the flow,
and is respaced as it goes, converges to that path.
"""

import numpy as np
from scipy.interpolate import CubicSpline

from tailrace.instantons.solvers.descent import Effort, Stage
from tailrace.instantons.solvers.flow import Flow
from tailrace.instantons.solvers.geometric import Setting, measure
from tailrace.instantons.solvers.minimum_action import TOLERANCE, Minimum
from tailrace.instantons.transitions import Transition, first_curves, setting_for
from tailrace.simulation.systems import System
from tailrace.util.arrays import Floats
from tailrace.util.errors import JobFailed

_STRIDE = 0.03  # how far the fastest point moves between respacings, over the curve's length


def slide_string(
    system: System,
    ends: Floats,
    starts: int,
    segments: int,
    seed: int,
    effort: Effort,
    stage: Stage,
) -> Transition:
    setting, flow, found = setting_for(system, ends), Flow(system), []
    curves = first_curves(system, ends, setting.scale, max(segments // 2, 4), seed)
    _check(system, flow, setting, ends)
    for place, (line, bow) in zip(range(starts), curves, strict=False):
        stage(place / (starts + 1), f"first curve {place + 1} of {starts}")
        found.append(_slid(flow, setting, line + bow, effort))
    found.sort(key=lambda each: each.cost)
    stage(starts / (starts + 1), "on the finest mesh")
    best = _slid(flow, setting, _respaced(found[0].curve.points, setting.scale, segments), effort)
    return Transition(best, abs(best.cost - found[0].cost), [each.cost for each in found])


def _check(system: System, flow: Flow, setting: Setting, ends: Floats) -> None:
    variables, rng = {*system.drift}, np.random.default_rng(0)
    additive = all(each.names.isdisjoint(variables) for each in system.noise.values())
    if system.reactions or setting.floor.any() or not additive:
        raise JobFailed("The string method needs constant noise on every variable. Use gmam.")
    for point in np.linspace(ends[0], ends[1], 5) + 0.2 * setting.scale * rng.standard_normal(
        (5, ends.shape[1])
    ):
        slopes = flow.jacobian(point) * setting.scale / setting.scale[:, None]
        if abs(slopes - slopes.T).max() > 1e-8 * abs(slopes).max():
            raise JobFailed("The string method needs a drift that is a gradient. Use gmam.")
    speeds = np.linalg.norm(flow.speed(np.linspace(ends[0], ends[1], 12)) / setting.scale, axis=1)
    if speeds[[0, -1]].max() > 1e-3 * speeds.max():
        raise JobFailed("The string method needs both ends to be equilibria. Use gmam.")


def _slid(flow: Flow, setting: Setting, points: Floats, effort: Effort) -> Minimum:
    scale, residual, segments = setting.scale, 1.0, len(points) - 1
    for _ in range(5 * effort.iterations):
        length = np.linalg.norm(np.diff(points, axis=0) / scale, axis=1).sum()
        duration = _STRIDE * length / np.linalg.norm(flow.speed(points) / scale, axis=1).max()
        probes = points[:: max(segments // 4, 1)]
        fastest = max(np.linalg.norm(flow.jacobian(each), np.inf) for each in probes)
        if not np.isfinite(duration * fastest):
            break
        moved, steps = points.copy(), int(duration * fastest) + 1
        for _ in range(steps):
            effort.spend(segments)
            halfway = moved[1:-1] + flow.speed(moved[1:-1]) * (duration / steps / 2)
            moved[1:-1] += flow.speed(halfway) * (duration / steps)
        before, points = points, _respaced(moved, scale, segments)
        # The action is stationary there, so its error is the square of the curve's.
        residual = (
            float(np.linalg.norm((points - before) / scale, axis=1).max() / _STRIDE / length) ** 2
        )
        if residual <= TOLERANCE / 1000:
            break
    rough = measure(setting._replace(energy=1e-100), points)
    if rough is None:
        raise JobFailed("The string left the region where the drift is a number. Use gmam.")
    setting = setting._replace(
        energy=1e-6 * float(rough.costs.sum() / np.median(rough.tau)) / segments
    )
    return Minimum(setting, measure(setting, points) or rough, residual, 1e-100)


def _respaced(points: Floats, scale: Floats, segments: int) -> Floats:
    arc = np.append(0, np.linalg.norm(np.diff(points, axis=0) / scale, axis=1).cumsum())
    apart = np.diff(arc, prepend=-1) > 1e-9 * arc[-1]
    spaced: Floats = CubicSpline(arc[apart], points[apart])(np.linspace(0, arc[-1], segments + 1))
    spaced[[0, -1]] = points[[0, -1]]
    return spaced
