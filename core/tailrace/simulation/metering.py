"""Counting a simulator's steps against a budget, and stopping before they pass it."""

import math
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from tailrace.simulation.model import Model
from tailrace.simulation.simulator import KEPT_KEYS, ProgressCallback, Simulator, Started
from tailrace.util.arrays import Ints, Keys


class OutOfSteps(Exception):
    pass


@dataclass
class Meter:
    most_steps: float = math.inf
    most_in_all: float = math.inf  # with spin-up
    steps: int = 0
    spinup_steps: int = 0

    def simulator(self, model: Model, on_progress: ProgressCallback) -> Simulator:
        """One that raises `OutOfSteps`."""

        def spend(steps: int) -> None:
            room = min(self.most_steps, self.most_in_all - self.spinup_steps)
            if self.steps + steps > room:
                self.steps = max(int(room), 0)
                raise OutOfSteps
            self.steps += steps
            on_progress(steps)

        return cast(Simulator, _SpinupCounter(model.simulator(spend), self))


class _SpinupCounter:
    def __init__(self, simulator: Simulator, meter: Meter) -> None:
        self._simulator, self._meter = simulator, meter

    def start(self, keys: Keys, step: int | Ints = 0) -> Started:
        meter, cost = self._meter, int((keys >= KEPT_KEYS).sum()) * spinup_of(self._simulator)
        if meter.steps + meter.spinup_steps + cost > meter.most_in_all:
            raise OutOfSteps
        meter.spinup_steps += cost
        return self._simulator.start(keys, step)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._simulator, name)


def spinup_of(simulator: Simulator) -> int:
    """The steps that one start takes."""
    return simulator.start(np.empty(0, np.uint64)).spinup_steps
