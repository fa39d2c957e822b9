"""The paths of stationary cloning, held leg by leg so that copies share their past."""

import numpy as np

from tailrace.events.compiling import CompiledEvent
from tailrace.samplers.lineage import UNPERTURBED, FamilyTree
from tailrace.samplers.stationary import series
from tailrace.samplers.stationary.forecast import Plan
from tailrace.simulation.simulator import Simulator
from tailrace.util.arrays import Floats, Ints, Keys, States
from tailrace.util.randomness import Purpose, derive, replica_keys


class _Leg:
    """All that was run from one resampling to the next, with a row for each run."""

    def __init__(self, start: int, end: int, width: int) -> None:
        self.start, self.end, self._width = start, end, width
        self.samples, self.sums = np.empty((0, end - start)), np.empty(0)
        self.states, self.held = np.empty(0, np.int64), np.empty(0, bool)  # at its end

    def add(self, samples: Floats, states: States) -> Ints:
        inside = samples[:, max(-self.start, 0) : max(self._width - self.start, 0)]
        self.samples = np.vstack([self.samples, samples])
        self.sums = np.append(self.sums, inside.sum(axis=1) / self._width)
        self.states = np.append(self.states, states)
        self.held = np.append(self.held, np.ones(states.size, bool))
        return np.arange(self.states.size - states.size, self.states.size)


class Population:
    """For a batch of repeats, one after another. A path is a row in each leg.

    Leg k ends at resampling k. Leg 0 is what the long runs did before they gave the starts.
    """

    def __init__(
        self,
        simulator: Simulator,
        event: CompiledEvent,
        keys: Keys,
        plan: Plan,
        starts: tuple[int, int],
        perturbation: float | None,
    ) -> None:
        self._simulator, self._event, self._plan = simulator, event, plan
        self._perturbation, (runs, each) = perturbation, starts
        places = replica_keys(keys, runs)
        start_keys, noise = derive(places, Purpose.START), derive(places, Purpose.NOISE)
        states, spinup = simulator.start(start_keys)
        self.spinup_steps, self.families = spinup * runs, runs * each
        states, history = self._starts(states, noise, each)
        self._legs = [_Leg(plan.first - plan.history, plan.first, plan.windows.width)]
        order = self._legs[0].add(history, states)
        self.rows, self.ancestor = order[:, None], order % self.families
        self.noise = derive(replica_keys(noise, each), Purpose.BRANCH)
        self.tree = FamilyTree(start_keys.repeat(each), 0)
        self.tree.grow(order, order, 0, noise.repeat(each))
        self.tree.grow(order, order, simulator.steps_of(states), self.noise)

    def _starts(self, states: States, noise: Keys, each: int) -> tuple[States, Floats]:
        """States along the runs, and the samples that led to each."""
        plan, starts, histories = self._plan, [], []
        history = np.empty((states.size, 0))
        for length in (plan.history, *[plan.spacing] * (each - 1)):
            states, samples = self._run(states, noise, length)
            history = np.hstack([history, samples])[:, -plan.history :]
            starts.append(self._simulator.branch(states))
            histories.append(history)
        self._simulator.release(states)
        return np.column_stack(starts).ravel(), np.stack(histories, 1).reshape(-1, plan.history)

    def _run(self, states: States, noise: Keys, samples: int) -> tuple[States, Floats]:
        windows = self._plan.windows
        return series.run_for(self._simulator, self._event, windows, states, noise, samples)

    def so_far(self, rows: Ints, leg: int) -> Floats:
        """What the window's mean has of the samples up to the end of that leg."""
        total = np.zeros(len(rows))
        for place, each in enumerate(self._legs[: leg + 1]):
            total += each.sums[rows[:, place]]
        return total

    def forecast(self, rows: Ints, resampling: int) -> Floats:
        """Of the window's mean."""
        plan, then = self._plan, self._plan.resamplings[resampling]
        total = self.so_far(rows, resampling) + then.coming * plan.mean
        for time, weight in zip(then.time - 1 - plan.lags, then.weights, strict=True):
            place, leg = next((i, leg) for i, leg in enumerate(self._legs) if time < leg.end)
            total += weight * (leg.samples[rows[:, place], time - leg.start] - plan.mean)
        return total

    def select(self, parents: Ints, count: int) -> Ints:
        """Keep those paths, `count` for each repeat. Returns the places of the extra copies."""
        self.rows, self.ancestor = self.rows[parents], self.ancestor[parents]
        self.noise, self.tree.tips = self.noise[parents], self.tree.tips[parents]
        copies = np.flatnonzero(np.diff(parents, prepend=-1) == 0)
        place = len(self._legs) * 2**20 + copies % count
        self.noise[copies] = derive(self.noise[copies], Purpose.BRANCH, place)
        return copies

    def run_again(self, places: Ints, origin: int) -> Ints:
        """The rows that those paths would have, had they been perturbed at that resampling."""
        rows, keys = self.rows[places], derive(self.noise[places], Purpose.PERTURBATION)
        assert self._perturbation
        states = self._simulator.perturb(self._states(places, origin), keys, self._perturbation)
        for place, leg in list(enumerate(self._legs))[origin + 1 :]:
            states, samples = self._run(states, self.noise[places], leg.end - leg.start)
            rows[:, place] = leg.add(samples, self._simulator.branch(states))
        self._simulator.release(states)
        return rows

    def adopt(self, places: Ints, rows: Ints, origin: int) -> None:
        """Some of what `run_again` gave."""
        step, noise = self._simulator.steps_of(self._states(places, origin)), self.noise[places]
        self.tree.grow(places, places, step, noise, derive(noise, Purpose.PERTURBATION))
        self.rows[places] = rows

    def advance(self, end: int, copies: Ints, needed_from: int, perturbed: bool = True) -> None:
        """Run a new leg, in which `copies` leave their parents, and free the older states."""
        simulator, last = self._simulator, len(self._legs) - 1
        states = simulator.branch(self._states(slice(None), last))
        keys: Keys | int = UNPERTURBED
        if self._perturbation and perturbed:
            keys, alike = derive(self.noise[copies], Purpose.PERTURBATION), states[copies]
            states[copies] = simulator.perturb(alike, keys, self._perturbation)
            simulator.release(alike)
        self.tree.grow(copies, copies, simulator.steps_of(states[copies]), self.noise[copies], keys)
        self._release(needed_from)
        leg = _Leg(self._legs[last].end, end, self._plan.windows.width)
        states, samples = self._run(states, self.noise, leg.end - leg.start)
        self.rows = np.column_stack([self.rows, leg.add(samples, states)])
        self._legs.append(leg)

    def finish(self) -> tuple[Floats, Ints]:
        """Each path's samples, and the step at which it ends."""
        steps = self._simulator.steps_of(self._states(slice(None), len(self._legs) - 1))
        self._release(len(self._legs))
        parts = [leg.samples[rows] for leg, rows in zip(self._legs, self.rows.T, strict=True)]
        return np.hstack(parts), steps

    def _states(self, places: Ints | slice, leg: int) -> States:
        return self._legs[leg].states[self.rows[places, leg]]

    def _release(self, needed_from: int) -> None:
        for place, leg in enumerate(self._legs):
            if leg.held.any():
                needed = np.zeros_like(leg.held)
                needed[self.rows[:, place]] = place >= needed_from
                self._simulator.release(leg.states[leg.held & ~needed])
                leg.held = needed
