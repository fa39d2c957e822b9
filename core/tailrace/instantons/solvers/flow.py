"""A system's motion without noise: its speed, its Jacobian and where it comes to rest."""

from collections.abc import Sequence

import numpy as np

from tailrace.formulas.graph import Graph, Node
from tailrace.formulas.tape import Tape
from tailrace.simulation.systems import SCHEMES, System
from tailrace.util.arrays import Floats

_NEWTON_STEPS = 30
_RELAXING_STEPS = 2000
_NEUTRAL = 1e-9  # a mode slower than this fraction of the fastest counts as conserved


class Sparse:
    """The derivatives of `outputs` in `inputs` that are not always 0."""

    def __init__(self, graph: Graph, outputs: Sequence[Node], inputs: Sequence[Node]) -> None:
        slopes = np.array([graph.gradient(each, inputs) for each in outputs])
        self.shape, (self._rows, self._columns) = slopes.shape, np.nonzero(slopes != graph.zero)
        self.nodes: list[Node] = slopes[self._rows, self._columns].tolist()
        self.is_diagonal = np.array_equal(self._rows, self._columns)

    def dense(self, values: Floats) -> Floats:
        """A matrix for each row of the nodes' values."""
        matrices = np.zeros((len(values), *self.shape))
        matrices[:, self._rows, self._columns] = values
        return matrices

    def diagonal(self, values: Floats) -> Floats:
        own = self._rows == self._columns
        found = np.zeros((len(values), self.shape[0]))
        found[:, self._rows[own]] = values[:, own]
        return found


def drift_at(graph: Graph, system: System, x: Sequence[Node], t: Node) -> list[Node]:
    names = dict(zip(system.drift, x, strict=True), t=t)
    return [graph.add(formula, names) for formula in system.drift.values()]


def stepped(
    graph: Graph, system: System, x: Sequence[Node], t: Node, dt: Node, push: Sequence[Node]
) -> list[Node]:
    """One step of the system's scheme. As in its simulator, `push` is the same in every stage."""
    after, change = list(x), [graph.zero] * len(x)
    for moment, weight in SCHEMES[system.scheme]:
        reach, share = (graph.apply("*", dt, graph.number(each)) for each in (moment, weight))
        stage = [
            graph.compose("x + h*v", x=a, h=reach, v=v) for a, v in zip(x, change, strict=True)
        ]
        drift = drift_at(graph, system, stage, graph.apply("+", t, reach))
        change = [graph.apply("+", *pair) for pair in zip(drift, push, strict=True)]
        after = [
            graph.compose("x + h*v", x=a, h=share, v=v) for a, v in zip(after, change, strict=True)
        ]
    return after


class Flow:
    """The deterministic flow of an autonomous system. Points are rows."""

    def __init__(self, system: System) -> None:
        graph = Graph(system.params)
        x = graph.inputs(len(system.drift))
        drift = drift_at(graph, system, x, graph.zero)
        self._slopes = Sparse(graph, drift, x)
        self.speed, self._jacobian = Tape(graph, x, drift), Tape(graph, x, self._slopes.nodes)

    def jacobian(self, point: Floats) -> Floats:
        matrix: Floats = self._slopes.dense(self._jacobian(point[None]))[0]
        return matrix

    def rates(self, point: Floats) -> Floats:
        """The Jacobian's eigenvalues, without those of conserved quantities."""
        if not np.isfinite(jacobian := self.jacobian(point)).all():
            return np.zeros(0)
        rates = np.linalg.eigvals(jacobian)
        moving: Floats = rates[abs(rates) > _NEUTRAL * abs(rates).max()]
        return moving

    def equilibrium_near(self, point: Floats, size: float) -> Floats | None:
        """By Newton's method, to a small part of `size`. It may be unstable."""
        first = abs(self.speed(point[None])).max()
        for _ in range(_NEWTON_STEPS):
            speed, jacobian = self.speed(point[None])[0], self.jacobian(point)
            if not (np.isfinite(speed).all() and np.isfinite(jacobian).all()):
                return None
            step = np.linalg.lstsq(jacobian, speed, rcond=1e-7)[0]
            point = point - step
            if abs(step).max() <= 1e-9 * size:
                at_rest = abs(speed).max() <= max(1e-3 * first, 1e-9 * abs(jacobian).max() * size)
                return point if at_rest else None
        return None

    def attractor_of(self, point: Floats) -> Floats | None:
        """The stable equilibrium that the point flows to, by implicit steps; None if none does."""
        size = float(abs(point).max())
        for _ in range(_RELAXING_STEPS if point.size <= 64 else _RELAXING_STEPS // 20):
            speed, rates = self.speed(point[None])[0], self.rates(point)
            if not (rates.size and np.isfinite(speed).all()):
                return None
            slowest = abs(rates).min()
            if abs(speed).max() <= 1e-4 * slowest * size or not speed.any():
                found = self.equilibrium_near(point, size or 1.0)
                return found if found is not None and rates.real.max() < 0 else None
            # Short enough to follow what grows or turns; what only decays needs no following.
            pace = max(
                slowest,
                rates.real.max(),
                abs(rates.imag)[-rates.real < abs(rates.imag)].max(initial=0),
            )
            lagging = np.eye(point.size) * 4 * pace - self.jacobian(point) / 2
            point = point + np.linalg.solve(lagging, speed)
            size = max(size, float(abs(point).max()))
        return None
