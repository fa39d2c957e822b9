"""A controlled path that leaves a stable equilibrium infinitely long ago (section III F).

Its points are spaced by arc length, so the long wait near the equilibrium takes few of them. Those
steps are far longer than an explicit scheme allows. Each is a midpoint step that is implicit in
the equilibrium's Jacobian J: exact in the stationary variance of a linear system, and of second
order for any. With G = (1/tau - J/2)**-1,

    m = x + G f(x) / 2,    x' = x + G (f(m) - J (m - x)).
"""

from typing import NamedTuple

import numpy as np

from tailrace.formulas.tape import Tape
from tailrace.instantons.solvers.controls import Controlled, Path
from tailrace.instantons.solvers.flow import Flow
from tailrace.util.arrays import Floats

_RELAXATIONS = 16  # the mesh spans this many relaxation times of the slowest mode
_ARC_SHARE = 0.6  # of the points; the others are spaced by the log of the time that is left


class Run(NamedTuple):
    cost: float
    margin: float
    unknowns: Floats
    states: Floats
    middles: Floats
    costs: Floats


class Equilibrium:
    """The stable point that the path leaves, and whatever else all meshes share."""

    def __init__(self, controlled: Controlled, flow: Flow, point: Floats) -> None:
        graph, x, p = controlled.graph, controlled.x, controlled.p
        self.controlled, self.point, self.jacobian = controlled, point, flow.jacobian(point)
        rates = flow.rates(point)
        self.duration = float(_RELAXATIONS / -rates.real.max())
        self.quickest = float(max(1 / abs(rates).max(), self.duration / 2000))
        pull, (weight,) = graph.inputs(len(x)), graph.inputs(1)
        gain = graph.compose(
            "a - w*c", a=graph.dot(pull, controlled.velocity), w=weight, c=controlled.cost
        )
        inputs = [*pull, weight, *x, *p, controlled.t]
        self.backward = Tape(graph, inputs, graph.gradient(gain, [*x, *p]))
        self.units = controlled.units(point[None])

    def by_time_left(self, times: Floats) -> Floats:
        """From 0 at the first time to 1 at t = 0."""
        return 1 - np.log1p(-times / self.quickest) / float(np.log1p(self.duration / self.quickest))

    def first_mesh(self, points: int) -> Floats:
        ages = np.geomspace(self.duration + self.quickest, self.quickest, points + 1)
        return self.quickest - ages


class InfiniteHorizon:
    def __init__(self, equilibrium: Equilibrium, times: Floats) -> None:
        self._equilibrium, self._controlled, self.times = equilibrium, equilibrium.controlled, times
        self._taus, identity = np.diff(times), np.eye(equilibrium.point.size)
        self._gains = [
            np.linalg.inv(identity / tau - equilibrium.jacobian / 2) for tau in self._taus
        ]
        self._units = equilibrium.units / np.sqrt(self._taus)[:, None]
        self.size, self.work = self._units.size, 2 * self._taus.size

    def smooth_guess(self, rng: np.random.Generator) -> Floats:
        fading = np.exp(self.times[1:, None] / self._equilibrium.duration * [8.0, 32.0, 128.0])
        control = fading @ rng.standard_normal((3, self._units.shape[1]))
        return np.ravel(control * np.sqrt(self._taus)[:, None])

    def run(self, unknowns: Floats) -> Run:
        motion, jacobian = self._controlled.motion, self._equilibrium.jacobian
        x = self._equilibrium.point
        states, middles, costs = [x], [], []
        for gain, inputs in zip(self._gains, self._inputs(unknowns), strict=True):
            half = gain @ motion.at(x, inputs)[:-1] / 2
            moving = motion.at(x + half, inputs)
            middles.append(x + half)
            states.append(x := x + gain @ (moving[:-1] - jacobian @ half))
            costs.append(moving[-1])
        quadratic = self._controlled.quadratic_cost(unknowns.reshape(self._units.shape))
        spent = self._taus * costs + quadratic
        margin = float(self._controlled.margin.at(x, np.zeros(1))[0])
        return Run(float(spent.sum()), margin, unknowns, np.array(states), np.array(middles), spent)

    def slope(self, run: Run, multiplier: float) -> Floats:
        """The gradient of cost - multiplier x margin."""
        return self._back(run, multiplier)[0]

    def path(self, run: Run, multiplier: float) -> Path:
        middles, controls = self.times[1:] - self._taus / 2, self._controls(run.unknowns)
        control = np.transpose([np.interp(self.times, middles, each) for each in controls.T])
        momenta, spent = self._back(run, multiplier)[1], np.append(0, run.costs.cumsum())
        return Path(self.times, run.states, momenta, control, spent, 0 * spent)

    def remeshed(self, run: Run, points: int) -> tuple["InfiniteHorizon", Floats]:
        """A mesh that suits the run, and the same control on it."""
        size = np.maximum(np.ptp(run.states, axis=0), 1e-300)
        if self._controlled.system.space is not None:
            size = size.max()
        arc = np.linalg.norm(np.diff(run.states, axis=0) / size, axis=1)
        way = np.append(0, (arc / (arc.sum() or 1) + run.costs / (run.cost or 1)).cumsum()) / 2
        along = _ARC_SHARE * way + (1 - _ARC_SHARE) * self._equilibrium.by_time_left(self.times)
        other = InfiniteHorizon(
            self._equilibrium, np.interp(np.linspace(0, along[-1], points + 1), along, self.times)
        )
        old, new = (each.times[1:] - each._taus / 2 for each in (self, other))
        controls = [np.interp(new, old, each) for each in self._controls(run.unknowns).T]
        return other, np.ravel(np.transpose(controls) / other._units)

    def _controls(self, unknowns: Floats) -> Floats:
        controls: Floats = unknowns.reshape(self._units.shape) * self._units
        return controls

    def _inputs(self, unknowns: Floats) -> Floats:
        """The control of each step, then t."""
        return np.column_stack([self._controlled.spread(self._controls(unknowns)), 0 * self._taus])

    def _back(self, run: Run, multiplier: float) -> tuple[Floats, Floats]:
        n, backward = self._equilibrium.point.size, self._equilibrium.backward
        inputs = self._inputs(run.unknowns)
        momenta = [multiplier * self._controlled.margin.at(run.states[-1], np.zeros(1))[1:]]
        slopes = []
        for k in reversed(range(self._taus.size)):
            pull = momenta[-1] @ self._gains[k]
            middle = backward.at(pull, self._taus[k : k + 1], run.middles[k], inputs[k])
            half = (middle[:n] - pull @ self._equilibrium.jacobian) @ self._gains[k] / 2
            both = middle + backward.at(half, np.zeros(1), run.states[k], inputs[k])
            momenta.append(momenta[-1] + both[:n])
            slopes.append(both[n:])
        gradient = -np.ravel(self._controlled.gathered(np.array(slopes[::-1])) * self._units)
        own = run.unknowns if self._controlled.gaussian else 0.0
        return gradient + own, np.array(momenta[::-1])
