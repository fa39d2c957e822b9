"""The working paths of a batch of splitting runs. Path i belongs to repeat i // replicas."""

import numpy as np

from tailrace.arrays import Flags, Floats, Ints, Keys, States
from tailrace.events import Question
from tailrace.randomness import Purpose, derive
from tailrace.samplers.genealogy import spread_of_families
from tailrace.samplers.ladders import Ladders
from tailrace.samplers.sample import Sample, WeightedPaths
from tailrace.simulator import Records, Simulator


class Population:
    def __init__(self, simulator: Simulator, question: Question, keys: Keys, replicas: int) -> None:
        self._simulator, self._question = simulator, question
        self._keys, self._replicas = keys, replicas
        self._ladders = Ladders(keys.size)
        self._hit = np.zeros(keys.size, bool)
        self._margin = np.zeros(keys.size)
        self._steps = np.zeros(keys.size, np.int64)
        self._lives = np.zeros(keys.size, np.int64)
        self._ancestor = np.tile(np.arange(replicas), keys.size // replicas)
        self._crowding = np.ones(keys.size // replicas)
        self._retired: list[WeightedPaths] = []
        # Views with a row for each repeat.
        self.levels: Floats = self._ladders.top.reshape(-1, replicas)
        self.hit: Flags = self._hit.reshape(-1, replicas)

        # An event soon after t = 0 grows from a rare start, which a few hundred draws never hold:
        # splitting would come out low with no sign of it. So paths begin early enough to make one.
        run_in = question.run_in
        if run_in is None:
            run_in = simulator.memory_steps() + question.watch.delay
        starts, self._spinup = simulator.start(derive(keys, Purpose.START), -run_in)
        self._run(np.arange(keys.size), starts, keys)
        simulator.release(starts)
        self._path_steps = self._steps.reshape(-1, replicas).mean(axis=1) - run_in

    def retire(self, doomed: Flags, weight: Floats, level: Floats) -> Ints:
        """Keep the doomed paths' weights, and free the states that `level` has passed.

        Returns the places left empty. Each survivor's lowest state is now its first above `level`.
        """
        paths = np.flatnonzero(doomed)
        repeat = paths // self._replicas
        self._retired.append(WeightedPaths(repeat, weight[repeat], self._margin[paths]))
        self._simulator.release(self._ladders.drop_up_to(level))
        return paths

    def next_keys(self, paths: Ints) -> Keys:
        """The key of the next path to take each of these places."""
        self._lives[paths] += 1
        return derive(self._keys[paths], Purpose.BRANCH, self._lives[paths])

    def branch(self, children: Ints, parents: Ints, keys: Keys, perturbation: float | None) -> None:
        """Make each child its parent up to the parent's lowest state, and a new path from there."""
        self._ancestor[children] = self._ancestor[parents]
        replaced = np.bincount(children // self._replicas, minlength=self._crowding.size)
        self._crowding /= 1 - replaced / self._replicas**2
        states, scores = self._ladders.lowest(parents)
        states = self._simulator.branch(states)
        self._ladders.add(children, Records(np.arange(children.size), scores, states))
        if perturbation is None:
            self._run(children, states, keys)
        else:
            moved = self._simulator.perturb(
                states, derive(keys, Purpose.PERTURBATION), perturbation
            )
            self._run(children, moved, keys)
            self._simulator.release(moved)

    def finish(self, weight: Floats, estimate: Floats, extinct: Flags) -> Sample:
        self.retire(np.ones_like(self.hit), weight, np.full(weight.size, np.inf))
        counted = (weight[:, None] * self.hit)[:, None, :]
        families = spread_of_families(
            counted, self._ancestor.reshape(counted.shape), self._crowding
        )
        return Sample(
            estimate,
            self._steps.reshape(-1, self._replicas).sum(axis=1),
            np.full(weight.size, self._spinup * self._replicas),
            WeightedPaths(*map(np.concatenate, zip(*self._retired, strict=True))),
            {"extinct": extinct, "path_steps": self._path_steps, **families},
        )

    def _run(self, paths: Ints, states: States, keys: Keys) -> None:
        ran = self._simulator.advance(
            states,
            derive(keys, Purpose.NOISE),
            self._question.watch,
            self._question.until,
            records_above=self._ladders.top[paths],
        )
        self._ladders.add(paths, ran.records)
        self._hit[paths] = ran.hit
        self._margin[paths] = ran.margin
        self._steps[paths] += ran.steps
