"""The model's own discrete chain under a control, and its exact adjoint (sections III A and V).

A long chain stores only some of its states, and recomputes the others in the backward pass.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tailrace.formulas.tape import Tape
from tailrace.instantons.solvers.controls import Controlled, Path
from tailrace.instantons.solvers.flow import stepped
from tailrace.simulation.systems import StartingLaw
from tailrace.util.arrays import Floats, Ints

MOST_UNKNOWNS = 2**19
NUMBERS_AT_ONCE = 2**21


class Steps:
    """One step forward, and one back, as tapes."""

    def __init__(self, controlled: Controlled) -> None:
        graph, x, p, t = controlled.graph, controlled.x, controlled.p, controlled.t
        dt = graph.number(controlled.system.dt)
        after = stepped(graph, controlled.system, x, t, dt, controlled.push)
        cost = graph.apply("*", controlled.cost, dt)
        later, source = graph.inputs(len(x)), graph.inputs(len(x))
        pulled = [graph.apply("+", *pair) for pair in zip(later, source, strict=True)]
        slopes = graph.gradient(graph.apply("-", graph.dot(pulled, after), cost), [*x, *p])
        self.controlled = controlled
        self.forward = Tape(graph, [*x, *p, t], [*after, cost])
        self.backward = Tape(graph, [*later, *source, *x, *p, t], slopes)


class Run(NamedTuple):
    cost: float
    margin: float
    unknowns: Floats
    checkpoints: list[Floats]
    last: Floats  # the states of the last stretch, then the cost of the step that led to each


class Chain:
    """Its margin is the mean margin of the `width` states that end at step `until`."""

    def __init__(
        self, steps: Steps, law: StartingLaw, until: int, width: int, horizon: int
    ) -> None:
        """Chains with the same `horizon` have the same unknowns."""
        self._steps, self._controlled, self._point = steps, steps.controlled, law.point
        self.until, self._width, self._dt = until, width, steps.controlled.system.dt
        self._scatter = np.broadcast_to(law.scatter, law.point.shape)
        self._uncertain, sources = np.flatnonzero(self._scatter), self._controlled.system.sources
        self._hold = max(1, math.ceil(horizon * sources / MOST_UNKNOWNS))
        self._spans = math.ceil(horizon / self._hold)
        self._stretch = max(NUMBERS_AT_ONCE // (8 * law.point.size), math.isqrt(until))
        self._sources, self.size = sources, self._uncertain.size + self._spans * sources
        self._units = self._controlled.units(law.point[None]) / math.sqrt(self._hold * self._dt)
        # The unknowns whose cost is half their square. That of a reaction is on the tape.
        self._gaussian = slice(None if self._controlled.gaussian else self._uncertain.size)
        self.work = max(until, 1)  # steps in a pass

    def smooth_guess(self, rng: np.random.Generator) -> Floats:
        """Random, and strongest just before the event."""
        age = 1 - np.arange(self._spans) * self._hold / max(self.until, 1)
        fading = np.exp(-abs(age[:, None]) * [1.0, 4.0, 16.0]) * (age > 0)[:, None]
        control = fading @ (rng.standard_normal((3, self._sources)) * [[1.0], [2.0], [4.0]])
        return np.append(rng.standard_normal(self._uncertain.size), control / self._spans**0.5)

    def run(self, unknowns: Floats) -> Run:
        state = self._point.copy()
        state[self._uncertain] += self._scatter[self._uncertain] * unknowns[: self._uncertain.size]
        gaussian = unknowns[self._gaussian]
        cost, checkpoints, states = float(gaussian @ gaussian) / 2, [state], np.zeros((0, 0))
        margin = 0.0 if self.until else self._controlled.margin(state[None], np.zeros(1))[0, 0]
        for steps in self._stretches():
            states = self._forward(unknowns, checkpoints[-1], steps)
            checkpoints.append(states[-1, :-1].copy())
            cost += states[:, -1].sum()
            margin += self._margin_terms(states, steps)[:, 0].sum()
        return Run(cost, float(margin), unknowns, checkpoints, states)

    def slope(self, run: Run, multiplier: float) -> Floats:
        """The gradient of cost - multiplier x margin."""
        return self._back(run, multiplier, np.zeros(0, np.int64))[0]

    def path(self, run: Run, multiplier: float, points: int) -> Path:
        wanted = np.unique(np.linspace(0, self.until, points).round().astype(np.int64))
        return self.path_at(run, multiplier, wanted)

    def path_at(self, run: Run, multiplier: float, wanted: Ints) -> Path:
        """The path at the `wanted` steps, which are sorted and between 0 and `until`."""
        n, kept = self._point.size, self._back(run, multiplier, wanted)[1]
        control = self._controls(run.unknowns, np.clip(wanted, 0, max(self.until - 1, 0)))
        spent, gained = run.cost - kept[:, -2], (run.margin - kept[:, -1]) * (self._width > 1)
        return Path(self._times(wanted), kept[:, :n], kept[:, n : 2 * n], control, spent, gained)

    def start_of(self, unknowns: Floats) -> Floats:
        """The start's displacement in each variable, in standard deviations."""
        normals = np.zeros(self._point.size)
        normals[self._uncertain] = unknowns[: self._uncertain.size]
        return normals

    def _back(self, run: Run, multiplier: float, wanted: Ints) -> tuple[Floats, Floats]:
        """The gradient; and at the `wanted` steps the state, momentum, cost and margin to come."""
        n = self._point.size
        momentum, slopes = np.zeros(n), np.zeros((self._spans, self._sources))
        kept, to_come = np.zeros((wanted.size, 2 * n + 2)), np.zeros(2)
        at_the_end = self._controlled.margin(
            run.checkpoints[-1][None], np.array([self.until * self._dt])
        )
        kept[wanted == self.until, : 2 * n] = np.append(
            run.checkpoints[-1], multiplier * at_the_end[0, 1:] / self._width
        )
        for start, steps in reversed([*zip(run.checkpoints, self._stretches(), strict=False)]):
            is_last = steps[-1] == self.until - 1
            after = run.last if is_last else self._forward(run.unknowns, start, steps)
            before, terms = np.vstack([start, after[:-1, :-1]]), self._margin_terms(after, steps)
            control = self._controls(run.unknowns, steps)
            columns = (
                multiplier * terms[:, 1:],
                before,
                self._controlled.spread(control),
                self._times(steps),
            )
            back = self._steps.backward(*(each[::-1] for each in columns), carry=momentum)[::-1]
            momentum = back[0, :n]
            spans, firsts = np.unique(steps // self._hold, return_index=True)
            slopes[spans] += np.add.reduceat(self._controlled.gathered(back[:, n:]), firsts)
            if wanted.size:
                costs = after[:, -1] + self._controlled.quadratic_cost(control) * self._dt
                coming = to_come + np.column_stack([costs, terms[:, 0]])[::-1].cumsum(axis=0)[::-1]
                here, to_come = (wanted >= steps[0]) & (wanted <= steps[-1]), coming[0]
                kept[here] = np.column_stack([before, back[:, :n], coming])[wanted[here] - steps[0]]
        if not self.until:
            momentum = multiplier * at_the_end[0, 1:]
        gradient = -np.append((self._scatter * momentum)[self._uncertain], slopes * self._units)
        gradient[self._gaussian] += run.unknowns[self._gaussian]
        return gradient, kept

    def margins(self, unknowns: Floats) -> Floats:
        """The observable's margin at every step."""
        state = self.run(unknowns).checkpoints
        found = [self._controlled.margin(state[0][None], np.zeros(1))[:, 0]]
        for start, steps in zip(state, self._stretches(), strict=False):
            after = self._forward(unknowns, start, steps)[:, :-1]
            found.append(self._controlled.margin(after, self._times(steps + 1))[:, 0])
        return np.concatenate(found)

    def _times(self, steps: Ints) -> Floats:
        return np.asarray(steps * self._dt, float)

    def _stretches(self) -> Iterator[Ints]:
        for first in range(0, self.until, self._stretch):
            yield np.arange(first, min(first + self._stretch, self.until))

    def _controls(self, unknowns: Floats, steps: Ints) -> Floats:
        held = unknowns[self._uncertain.size :].reshape(self._spans, self._sources)
        controls: Floats = held[steps // self._hold] * self._units
        return controls

    def _forward(self, unknowns: Floats, start: Floats, steps: Ints) -> Floats:
        control = self._controlled.spread(self._controls(unknowns, steps))
        return self._steps.forward(control, self._times(steps), carry=start)

    def _margin_terms(self, after: Floats, steps: Ints) -> Floats:
        """What each step's end adds to the margin, then the gradient of that."""
        terms, counts = np.zeros(after.shape), steps >= self.until - self._width
        times = self._times(steps[counts] + 1)
        terms[counts] = self._controlled.margin(after[counts, :-1], times) / self._width
        return terms
