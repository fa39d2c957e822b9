"""The geometric minimum action method: Newton's steps on a curve, and remeshing along it.

Far from a minimum, each segment's time is held for a few steps and then set by H = E again. Near
an equilibrium the problem is then linear, so a spiral of any length forms at once. The last steps
let the times move with the curve, and converge quadratically.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from tailrace.instantons.solvers.descent import Effort
from tailrace.instantons.solvers.geometric import Curve, Setting, measure, newton_step
from tailrace.util.arrays import Floats

TOLERANCE = 1e-4
_ROUGH = 1e-4
_WAITING = 1e-3  # E x the curve's time, over its action: the error is about a tenth of it
_LEAST_ACTION = 1e-4  # an action below this share of the first curve's counts as 0
_FLOOR_SHARE = 1e-3  # the share of the action that the added noise (the floor) may account for
_ROUNDS = 12
_FREE_STEPS = 30


class Minimum(NamedTuple):
    setting: Setting
    curve: Curve
    residual: float  # the decrease that Newton's step still predicts, as a share of the action
    least: float  # a cost that is as good as 0

    @property
    def cost(self) -> float:
        return max(float(self.curve.costs.sum()), 0.0)

    @property
    def cost_scale(self) -> float:
        return max(self.cost, self.least)

    @property
    def floor_share(self) -> float:
        """The added noise's share of the action or of the displacement, whichever is larger."""
        pushes = self.curve.tau[:, None] * self.curve.theta * self.setting.floor
        cost, way = (pushes * self.curve.theta).sum() / 2, pushes.sum(axis=0) / self.setting.scale
        return float(max(cost / self.cost_scale, abs(way).max()))

    @property
    def converged(self) -> bool:
        return self.residual <= TOLERANCE and self.floor_share <= 10 * _FLOOR_SHARE


def begin(setting: Setting, points: Floats, duration: float) -> Minimum | None:
    segments = len(points) - 1
    curve = measure(setting, points, tau=np.full(segments, duration / segments))
    return curve and Minimum(setting, curve, 1.0, _LEAST_ACTION * float(curve.costs.sum()) or 1.0)


def descend(minimum: Minimum, steps: int, tolerance: float, effort: Effort) -> Minimum:
    """By Levenberg and Marquardt's method."""
    setting, curve, residual, damping = minimum.setting, minimum.curve, 1.0, 0.3

    def total(curve: Curve) -> float:
        return float(curve.costs.sum() + (not curve.timed) * setting.energy * curve.tau.sum())

    for _ in range(min(steps, effort.iterations)):
        effort.spend(len(curve.tau))
        if (found := newton_step(setting, curve, damping)) is None:
            damping = min(max(4 * damping, 1e-2), 1e12)
            continue
        step, promised = np.pad(found[0], ((1, 1), (0, 0))), found[1]
        residual = promised * max(damping, 1.0) / max(total(curve), minimum.least)
        if residual <= tolerance:
            break
        for share in (1.0, 0.4, 0.1, 0.02):
            held = curve.tau if curve.timed else None
            trial = measure(setting, curve.points + share * step, curve.theta, held)
            if trial is not None and total(curve) - total(trial) > 0.05 * share * promised:
                curve = trial
                break
        damping = damping / 3 if share == 1 else min(max(2 * damping / share, 1e-2), 1e12)
    return minimum._replace(curve=curve, residual=residual)


def settle(
    minimum: Minimum, segments: int, effort: Effort, rounds: int = _ROUNDS, patience: int = 0
) -> Minimum:
    """Retime, remesh and descend until the action stops changing."""
    for place in range(rounds):
        before, floor = minimum.cost, minimum.setting.floor
        # If the floor still does most of the work, the model's own noise cannot get there.
        if lowered := _FLOOR_SHARE < minimum.floor_share < (np.inf if place < patience else 0.5):
            floor = floor / 5
        minimum = minimum._replace(setting=minimum.setting._replace(floor=floor))
        minimum = descend(_remeshed(_retimed(minimum), segments), 15, _ROUGH / 10, effort)
        if abs(before - minimum.cost) < 3 * _ROUGH * minimum.cost_scale and not lowered:
            break
    return minimum


def lengthened(minimum: Minimum, effort: Effort) -> Minimum:
    """Try longer waits at both ends, and keep them if cheaper: a spiral may lack a whole turn."""
    tau, segments = minimum.curve.tau.copy(), len(minimum.curve.tau)
    tau[[0, -1]] += tau.sum() / 5
    longer = _remeshed(minimum._replace(curve=minimum.curve._replace(tau=tau)), segments)
    if longer.curve.tau is tau:
        return minimum
    longer = settle(descend(longer, 40, _ROUGH, effort), segments, effort)
    return longer if longer.cost < minimum.cost else minimum


def polish(minimum: Minimum, effort: Effort) -> Minimum:
    """The last Newton steps, with the times free to move if that converges.

    They stay fixed if there is added noise, or if freeing them only exploits the mesh's own error.
    In the second case the residual includes what retiming would save.
    """
    held = descend(minimum, effort.iterations, TOLERANCE / 10, effort)
    if minimum.setting.floor.any():
        return held
    retimed = _retimed(held)
    freed = descend(retimed, _FREE_STEPS, TOLERANCE / 10, effort)
    saved = (held.cost - retimed.cost) / held.cost_scale
    return freed if freed.converged else held._replace(residual=max(held.residual, saved))


def _retimed(minimum: Minimum) -> Minimum:
    energy = _WAITING * minimum.cost_scale / minimum.curve.tau.sum()
    setting = minimum.setting._replace(energy=float(energy))
    curve = measure(setting, minimum.curve.points, minimum.curve.theta)
    return minimum._replace(setting=setting, curve=curve or minimum.curve)


def _remeshed(minimum: Minimum, segments: int) -> Minimum:
    """With points spaced by a blend of length, time and action, and their times held."""
    curve = minimum.curve
    lengths = np.linalg.norm(np.diff(curve.points, axis=0) / minimum.setting.scale, axis=1)
    parts = [(0.4, lengths), (0.45, curve.tau), (0.15, abs(curve.costs) + 1e-300)]
    density = np.pad(
        sum(weight * part / part.sum() for weight, part in parts) / curve.tau, 1, "edge"
    )
    along = np.append(
        0, (curve.tau * (density[:-2] * density[1:-1] ** 2 * density[2:]) ** 0.25).cumsum()
    )
    wanted = np.linspace(0, along[-1], segments + 1)
    tau = np.diff(np.interp(wanted, along, np.append(0, curve.tau.cumsum())))
    straight = np.transpose([np.interp(wanted, along, each) for each in curve.points.T])
    curved = [CubicSpline(along, curve.points)(wanted)] if np.diff(along).all() else []
    for points in (*curved, straight):
        points[[0, -1]] = curve.points[[0, -1]]
        if (found := measure(minimum.setting, points, tau=tau)) is not None:
            return minimum._replace(curve=found)
    return minimum
