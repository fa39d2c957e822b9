"""One interface through which the checks run any model, one state at a time."""

import itertools
import time
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from tailrace.formulas import name
from tailrace.simulation.model import DEFAULT_PERTURBATION, Model
from tailrace.simulation.segments import checkpoints
from tailrace.simulation.segments.checkpoints import Checkpoint
from tailrace.simulation.segments.program import Program, ProgramTraits
from tailrace.simulation.segments.runner import Runner, Work
from tailrace.simulation.segments.running import Outcome, run_segment
from tailrace.simulation.segments.segment import Kick, Segment
from tailrace.simulation.simulator import Monitor, ProgressCallback, ignore_progress
from tailrace.util.arrays import Floats
from tailrace.util.randomness import repeat_keys


class Fixture(Protocol):
    traits: ProgramTraits

    def start(self, key: int) -> Any: ...

    def advance(
        self, state: Any, steps: int, key: int, perturbed: bool = False
    ) -> tuple[Any, Floats]:
        """The new state, and the rows of observables on the way."""

    def checkpoint_cost(self, state: Any) -> tuple[int, float] | None:
        """Bytes, and the seconds to copy and to seal it."""

    def files_of(self, state: Any) -> list[Path]: ...


class ProgramFixture:
    def __init__(
        self,
        program: Program,
        traits: ProgramTraits,
        folder: Path,
        on_progress: ProgressCallback = ignore_progress,
    ) -> None:
        self._program, self.traits, self.steps = program, traits, 0
        self._on_progress = on_progress
        self._folders = (folder / str(number) for number in itertools.count())

    def start(self, key: int) -> tuple[Segment, Checkpoint]:
        segment = Segment.start(self.traits, key)
        return segment, self._run(segment, None).checkpoint

    def advance(
        self, state: tuple[Segment, Checkpoint], steps: int, key: int, perturbed: bool = False
    ) -> tuple[Any, Floats]:
        kick = Kick(key * perturbed, self.traits.perturbation or 0.0)
        segment = state[0].followed_by(key, steps, kick)
        values, checkpoint, _ = self._run(segment, state[1])
        return (segment, checkpoint), values

    def advance_together(
        self, states: list[tuple[Segment, Checkpoint]], keys: list[int]
    ) -> list[Floats]:
        """Give the rows of one more segment of each state, from one batch."""
        steps = self.traits.segment_steps
        batch = [
            Work(segment.followed_by(key, steps, Kick()), next(self._folders), checkpoint)
            for (segment, checkpoint), key in zip(states, keys, strict=True)
        ]
        self.steps += steps * len(batch)
        found = Runner(self._program, self._on_progress).run_with_retries(batch, (), set())
        return [each.values for each in found]

    def _run(self, segment: Segment, parent: Checkpoint | None) -> Outcome:
        target = next(self._folders)
        outcome = run_segment(self._program, segment, parent, target, self._on_progress)
        self.steps += segment.steps
        return outcome

    def checkpoint_cost(self, state: tuple[Segment, Checkpoint]) -> tuple[int, float]:
        began, copy = time.perf_counter(), next(self._folders)
        copy.mkdir()
        checkpoints.restore(state[1], copy)
        checkpoints.seal(copy, ["*"], next(self._folders), durable=True)
        return state[1].size, time.perf_counter() - began

    def files_of(self, state: tuple[Segment, Checkpoint]) -> list[Path]:
        return checkpoints.state_files(state[1].folder, self._program.state)


class SimulatorFixture:
    def __init__(self, model: Model) -> None:
        self._simulator, observables = model.simulator(ignore_progress), model.observables[:16]
        self._monitor = Monitor(trace=tuple(map(name, observables)))
        self._simulator.prepare(self._monitor)
        perturbation = None if model.noisy else DEFAULT_PERTURBATION
        self.traits = ProgramTraits(
            model.dt, 100, observables, perturbation=perturbation, stationary=model.stationary
        )

    def start(self, key: int) -> Any:
        return self._simulator.start(repeat_keys(key, 0, 1)).states

    def advance(
        self, state: Any, steps: int, key: int, perturbed: bool = False
    ) -> tuple[Any, Floats]:
        simulator, keys = self._simulator, repeat_keys(key, 1, 1)
        if perturbed:
            state = simulator.perturb(state, keys, DEFAULT_PERTURBATION)
        until = simulator.steps_of(state) + steps
        ran = simulator.advance(state, keys, self._monitor, until, keep_ends=True)
        return ran.ends, np.array(ran.trace[0, 1:])

    def checkpoint_cost(self, state: Any) -> None:
        return None

    def files_of(self, state: Any) -> list[Path]:
        return []
