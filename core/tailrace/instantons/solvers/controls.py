"""A system whose noise is replaced by a control, at a cost: the Legendre form of its Hamiltonian.

    H(x, theta) = max over p of  theta . (drift + push(x, p)) - cost(x, p)

For Wiener processes, push is noise x p and cost is p**2 / 2. For reactions, p is the log of the
factor by which each is sped up. Neither needs the noise to be invertible.

The unknowns are scaled so that the cost is about half the sum of their squares. The first of
them displace an uncertain start; the others are the control, held over each of a mesh's spans.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tailrace.formulas import Formula
from tailrace.formulas.graph import Graph, Node
from tailrace.formulas.tape import Tape
from tailrace.instantons.solvers.flow import drift_at
from tailrace.simulation.systems import System
from tailrace.util.arrays import Floats


class Path(NamedTuple):
    """A solution at some of its times. What belongs to a step is that of the step from there."""

    time: Floats
    position: Floats
    momentum: Floats
    control: Floats  # for each source of noise
    spent: Floats  # the cost so far
    gained: Floats  # the share of the observable that is already in a mean


class Controlled:
    """The nodes of the controlled equations, and the maps between unknowns and controls."""

    def __init__(self, system: System, margin: Formula) -> None:
        self.system, graph = system, Graph(system.params)
        self.graph, self.size, self.gaussian = graph, len(system.drift), not system.reactions
        self.x, (self.t,) = graph.inputs(self.size), graph.inputs(1)
        self.p = graph.inputs(len(system.reactions or system.noise))
        names = dict(zip(system.drift, self.x, strict=True), t=self.t)
        rates = [graph.add(each.rate, names) for each in system.reactions]
        self.push, self.cost = self._sped_up(rates) if rates else self._pushed(names)
        drift = drift_at(graph, system, self.x, self.t)
        self.velocity = [graph.apply("+", *pair) for pair in zip(drift, self.push, strict=True)]

        value = graph.add(margin.substitute(system.observables), names)
        self.margin = Tape(graph, [*self.x, self.t], [value, *graph.gradient(value, self.x)])
        self.rates = Tape(graph, self.x, rates)
        self.motion = Tape(graph, [*self.x, *self.p, self.t], [*self.velocity, self.cost])

    def _pushed(self, names: dict[str, Node]) -> tuple[list[Node], Node]:
        """The cost stays off the graph: see `quadratic_cost`."""
        graph, noise = self.graph, self.system.noise
        own = dict(zip(noise, self.p, strict=True))
        push = [
            graph.apply("*", graph.add(noise[x], names), own[x]) if x in own else graph.zero
            for x in self.system.drift
        ]
        return push, graph.zero

    def _sped_up(self, rates: Sequence[Node]) -> tuple[list[Node], Node]:
        graph = self.graph
        extra = [
            graph.compose("a*(exp(p) - 1)", a=a, p=p) for a, p in zip(rates, self.p, strict=True)
        ]
        push = [graph.dot([*map(graph.number, sizes)], extra) for sizes in self.system.jumps.T]
        costs = [graph.compose("p*exp(p) - exp(p) + 1", p=p) for p in self.p]
        return push, graph.dot([graph.compose("abs(a)", a=a) for a in rates], costs)

    def units(self, usual: Floats) -> Floats:
        """The scale of each source's control, given some typical points."""
        if self.gaussian:
            return np.ones(self.system.sources)
        rates = np.nan_to_num(abs(self.rates(usual))).mean(axis=0)
        units: Floats = np.maximum(rates, 1e-2 * rates.max() or 1.0) ** -0.5
        return units

    def quadratic_cost(self, controls: Floats) -> Floats:
        """For each row, the cost that is not on the graph: all of it, or for reactions none."""
        return (controls**2).sum(axis=1) / 2 if self.gaussian else np.zeros(len(controls))

    def spread(self, controls: Floats) -> Floats:
        """From the sources' controls to the variables'."""
        return controls if self.system.mixing is None else controls @ self.system.mixing.T

    def gathered(self, slopes: Floats) -> Floats:
        """The transpose of `spread`."""
        return slopes if self.system.mixing is None else slopes @ self.system.mixing

    def density_and_energy(self, path: Path) -> tuple[Floats, Floats]:
        """The cost for a unit of time, and the Hamiltonian, at each of a path's points."""
        moving = self.motion(path.position, self.spread(path.control), path.time)
        density = moving[:, -1] + self.quadratic_cost(path.control)
        return density, (path.momentum * moving[:, :-1]).sum(axis=1) - density
