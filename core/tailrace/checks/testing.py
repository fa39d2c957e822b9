"""What the tests of equations share: their own seed, a count of their steps, and a memory."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from tailrace.simulation.model import Model
from tailrace.simulation.simulator import Monitor, ProgressCallback, Simulator
from tailrace.util.arrays import Keys, States
from tailrace.util.randomness import Purpose, derive, repeat_keys

Found = TypeVar("Found")

_SEED = 2**63 + 1  # no job has it, so a test's outcome is the same for every seed
_REMEMBERED = 64
_remembered: dict[Hashable, Any] = {}


def keys_for(count: int, purpose: Purpose) -> Keys:
    return derive(repeat_keys(_SEED, 0, count), purpose)


def once(question: Hashable, test: Callable[[], Found]) -> Found:
    """Run a test only the first time that this process is asked the question."""
    if question not in _remembered:
        answer = test()
        if len(_remembered) >= _REMEMBERED:
            _remembered.clear()
        _remembered[question] = answer
    found: Found = _remembered[question]
    return found


class Runner:
    """Runs models for a test, and counts the steps apart from the job's."""

    def __init__(self, on_progress: ProgressCallback) -> None:
        self.steps, self._on_progress = 0, on_progress

    def simulator(self, model: Model) -> Simulator:
        def count(steps: int) -> None:
            self.steps += steps
            self._on_progress(0)

        return model.simulator(count)

    def start(self, simulator: Simulator, keys: Keys) -> States:
        started = simulator.start(keys)
        self.steps += keys.size * started.spinup_steps
        return started.states

    def run(self, simulator: Simulator, states: States, noise: Keys, until: int) -> States:
        return simulator.advance(states, noise, Monitor(), until, keep_ends=True).ends
