"""The working paths of a batch of splitting runs. Path i belongs to repeat i // replicas."""

from dataclasses import replace

import numpy as np

from tailrace.events.compiling import CompiledEvent
from tailrace.formulas import Formula
from tailrace.samplers.genealogy import clipped, moments, spread_of_families
from tailrace.samplers.levels import RecordLevels
from tailrace.samplers.lineage import FamilyTree
from tailrace.samplers.sample import Members, Sample, WeightedPaths, hits_among
from tailrace.simulation.simulator import Records, Retry, Simulator
from tailrace.util.arrays import Flags, Floats, Ints, Keys, States
from tailrace.util.randomness import Purpose, derive, replica_keys


class Population:
    _FLOOR = -np.inf  # what a first path's score must beat to be a record

    def __init__(
        self,
        simulator: Simulator,
        event: CompiledEvent,
        repeats: Keys,
        replicas: int,
        perturbation: float | None,
    ) -> None:
        self._simulator, self._compiled = simulator, event
        self._replicas, self._perturbation = replicas, perturbation
        keys = self._keys = replica_keys(repeats, replicas)
        self._levels = RecordLevels(keys.size)
        self._hit = np.zeros(keys.size, bool)
        self._margin = np.zeros(keys.size)
        self._share = np.ones(keys.size)  # a path's weight, over that which its repeat gives all
        self._readings = np.zeros((keys.size, len(event.monitor.readings)))
        self._steps = np.zeros(keys.size, np.int64)
        self._lives = np.zeros(keys.size, np.int64)
        self._ancestor = np.tile(np.arange(replicas), repeats.size)
        self._crowding = np.ones(repeats.size)
        self._divergence = np.zeros(keys.size)  # squared gaps between branches and their parents
        self._retired: list[WeightedPaths] = []
        self._lineages: list[np.ndarray] = []  # of those, if the ensemble is kept
        self._are_first: list[Flags] = []
        self._retries: dict[int, list[Retry]] = {}  # along each path that has any
        self._latest_weight = np.full(repeats.size, 1 / replicas)
        # Views with a row, or an entry, for each repeat.
        self.first_keys: Keys = keys[::replicas]
        self.levels: Floats = self._by_repeat(self._levels.top)
        self.hit: Flags = self._by_repeat(self._hit)
        self.shares: Floats = self._by_repeat(self._share)

        # An event soon after t = 0 grows from a rare start, which a few hundred draws never hold:
        # splitting would come out low with no sign of it. So paths begin early enough to make one.
        run_in = event.run_in_by_restarts(simulator.memory_steps())
        everyone = np.arange(keys.size)
        start_keys, noise = derive(keys, Purpose.START), derive(keys, Purpose.NOISE)
        starts, self._spinup = simulator.start(start_keys, -run_in)
        self._tree = FamilyTree(start_keys, -run_in)
        self._tree.grow(everyone, everyone, -run_in, noise)
        self._run(everyone, starts, noise, np.full(keys.size, self._FLOOR))
        self._leave_starts(starts)
        self._path_steps = self._by_repeat(self._steps).mean(axis=1) - run_in
        self._first_margins = self._by_repeat(self._margin).copy()
        self._first_hits = self.hit.sum(axis=1)

    def retire(self, doomed: Flags, weight: Floats, level: Floats) -> Ints:
        """Keep the doomed paths' weights, and free the states that `level` has passed.

        Returns the places left empty. Each survivor's lowest state is now its first above `level`.
        """
        paths = np.flatnonzero(doomed)
        repeat = paths // self._replicas
        own = weight[repeat] * self._share[paths]
        self._retired.append(WeightedPaths(repeat, own, self._margin[paths], self._ancestor[paths]))
        self._latest_weight = weight
        if self._compiled.kept:
            self._lineages += map(self._tree.lineage, paths.tolist())
            self._are_first.append(self._lives[paths] == 0)
        if self._retries:
            for path, its_weight in zip(paths.tolist(), own.tolist(), strict=True):
                for retry in self._retries.pop(path, ()):
                    retry.weight = (retry.weight or 0.0) + its_weight
        self._simulator.release(self._levels.drop_up_to(level))
        return paths

    @property
    def branchings(self) -> Ints:
        """How many paths each repeat has replaced."""
        return np.asarray(self._by_repeat(self._lives).sum(axis=1))

    def read_at_branch_points(self, paths: Ints, formula: Formula) -> Floats:
        """Evaluate a formula at the state from which each of these paths would branch."""
        simulator, states = self._simulator, self._levels.lowest(paths)[0]
        monitor = replace(self._compiled.monitor, readings=(formula,))
        seen = simulator.advance(states, self._keys[paths], monitor, simulator.steps_of(states))
        return seen.readings[:, 0]

    def next_keys(self, paths: Ints) -> Keys:
        """The key of the next path to take each of these places."""
        self._lives[paths] += 1
        return derive(self._keys[paths], Purpose.BRANCH, self._lives[paths])

    def branch(self, children: Ints, parents: Ints, keys: Keys, level: Floats) -> None:
        """Make each child its parent up to the parent's lowest state, and a new path from there."""
        simulator, noise = self._simulator, derive(keys, Purpose.NOISE)
        states, scores = self._levels.lowest(parents)
        states, step = simulator.branch(states), simulator.steps_of(states)
        self._levels.add(children, Records(np.arange(children.size), scores, states))
        if self._perturbation is None:
            self._tree.grow(children, parents, step, noise)
            self._run_branches(children, parents, states, noise, scores)
        else:
            perturbation_keys = derive(keys, Purpose.PERTURBATION)
            self._tree.grow(children, parents, step, noise, perturbation_keys)
            moved = simulator.perturb(states, perturbation_keys, self._perturbation)
            self._run_branches(children, parents, moved, noise, scores)
            simulator.release(moved)

    def finish(self, weight: Floats, estimate: Floats, extinct: Flags) -> Sample:
        self.retire(np.ones_like(self.hit), weight, np.full(weight.size, np.inf))
        self.close()
        counted = (weight[:, None] * self.shares * self.hit)[:, None, :]
        ancestor = self._ancestor.reshape(counted.shape)
        divergence = [self._by_repeat(each).sum(axis=1) for each in (self._lives, self._divergence)]
        paths, members = WeightedPaths(*map(np.concatenate, zip(*self._retired, strict=True))), None
        if self._compiled.kept:
            members = Members.of(paths, self._lineages.__getitem__)
            members = members._replace(is_ordinary=np.concatenate(self._are_first))
        return Sample(
            estimate,
            self._by_repeat(self._steps).sum(axis=1),
            np.full(weight.size, self._spinup * self._replicas),
            paths,
            hits_among(self._retired[-1], np.flatnonzero(self._hit), self._readings, self._tree),
            {
                **spread_of_families(counted, ancestor, self._crowding),
                "crowding": self._crowding,
                "extinct": extinct,
                "path_steps": self._path_steps,
                "parting": np.column_stack(divergence),
                "margins": moments(self._first_margins),
                "ordinary": np.column_stack(
                    [self._first_hits, np.full(weight.size, self._replicas)]
                ),
            },
            first_margins=self._first_margins,
            ensemble=members,
        )

    def close(self) -> None:
        """Free any states that are no path's record."""

    def _leave_starts(self, starts: States) -> None:
        self._simulator.release(starts)

    def _run_branches(
        self, children: Ints, parents: Ints, states: States, noise: Keys, above: Floats
    ) -> None:
        self._ancestor[children] = self._ancestor[parents]
        replaced = np.bincount(children // self._replicas, minlength=self._crowding.size)
        self._crowding /= 1 - replaced / self._replicas**2
        if self._retries:
            self._inherit_retries(children, parents, self._simulator.steps_of(states))
        self._run(children, states, noise, above)
        self._divergence[children] += (
            clipped(self._margin[children]) - clipped(self._margin[parents])
        ) ** 2

    def _inherit_retries(self, children: Ints, parents: Ints, steps: Ints) -> None:
        for child, parent, step in zip(children.tolist(), parents.tolist(), steps, strict=True):
            if shared := [each for each in self._retries.get(parent, ()) if each.step <= step]:
                self._retries[child] = shared

    def _run(self, paths: Ints, states: States, noise: Keys, above: Floats) -> None:
        event = self._compiled
        ran = self._simulator.advance(
            states, noise, event.monitor, event.until, records_above=above
        )
        for place, retry in ran.retries:
            self._retries.setdefault(int(paths[place]), []).append(retry)
        self._levels.add(paths, ran.records)
        self._hit[paths] = ran.hit
        self._margin[paths] = ran.margin
        self._readings[paths] = ran.readings
        self._steps[paths] += ran.steps

    def _by_repeat(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, self._replicas)
