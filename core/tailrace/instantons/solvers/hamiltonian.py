"""A system's Hamiltonian and its exact derivatives, from the formulas that simulate it.

H = theta . drift + |noise theta|**2 / 2            for Wiener processes (eq. 17)
H = sum over reactions of rate (exp(theta . change) - 1)           (eq. 81)
"""

from typing import NamedTuple

import numpy as np

from tailrace.formulas.graph import Graph, Node
from tailrace.formulas.tape import Tape
from tailrace.instantons.solvers.flow import Sparse, drift_at
from tailrace.simulation.systems import System
from tailrace.util.arrays import Floats


class InMomentum(NamedTuple):
    """At each row of points and momenta."""

    value: Floats
    velocity: Floats
    diffusion: Floats  # the second derivative: matrices, or their diagonals if that is all


class InPosition(NamedTuple):
    force: Floats
    mixed: Floats  # the entries of `Hamiltonian.mixed`
    curvature: Floats  # those of `Hamiltonian.curvature`


class Hamiltonian:
    def __init__(self, system: System) -> None:
        graph, self._size = Graph(system.params), len(system.drift)
        x, theta = graph.inputs(self._size), graph.inputs(self._size)
        value = _value(graph, system, x, theta)
        velocity, force = graph.gradient(value, theta), graph.gradient(value, x)
        self._diffusion = Sparse(graph, velocity, theta)
        self.mixed, self.curvature = Sparse(graph, velocity, x), Sparse(graph, force, x)
        self.jumps = system.jumps
        self._in_momentum = Tape(graph, x + theta, [value, *velocity, *self._diffusion.nodes])
        self._in_position = Tape(graph, x + theta, force + self.mixed.nodes + self.curvature.nodes)

    def in_momentum(self, x: Floats, theta: Floats) -> InMomentum:
        value, velocity, entries = np.split(self._in_momentum(x, theta), [1, 1 + self._size], 1)
        shaped = self._diffusion.diagonal if self._diffusion.is_diagonal else self._diffusion.dense
        return InMomentum(value[:, 0], velocity, shaped(entries))

    def in_position(self, x: Floats, theta: Floats) -> InPosition:
        ends = [self._size, self._size + len(self.mixed.nodes)]
        return InPosition(*np.split(self._in_position(x, theta), ends, axis=1))


def _value(graph: Graph, system: System, x: list[Node], theta: list[Node]) -> Node:
    assert system.mixing is None
    names = dict(zip(system.drift, x, strict=True))
    if system.reactions:
        rates = [graph.add(each.rate, names) for each in system.reactions]
        turns = [graph.dot([*map(graph.number, change)], theta) for change in system.jumps]
        # A negative rate has no meaning, so a path that meets one must be stepped back from.
        rates = [graph.compose("where(a < 0, log(-1), a)", a=a) for a in rates]
        return graph.dot(rates, [graph.compose("exp(a) - 1", a=a) for a in turns])
    kicks = [
        graph.apply("*", graph.add(noise, names), theta[system.rows[variable]])
        for variable, noise in system.noise.items()
    ]
    carried = graph.dot(theta, drift_at(graph, system, x, graph.zero))
    return graph.compose("a + b/2", a=carried, b=graph.dot(kicks, kicks))
