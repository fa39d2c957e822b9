"""A monitor evaluated along values that are already known, such as a program's output."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from tailrace.formulas import number
from tailrace.simulation.simulator import Monitor
from tailrace.simulation.systems import System
from tailrace.util.arrays import Floats
from tailrace.util.jit import allocation_free
from tailrace_models.kernels.driver import Engine
from tailrace_models.kernels.engine import build_engine
from tailrace_models.kernels.layout import ACCUMULATORS, BLOCK, CLOCK, FIRST_FRAME, LANES
from tailrace_models.kernels.pointers import call


class SeriesMonitor:
    def __init__(
        self, observables: Sequence[str], params: Mapping[str, float], dt: float, monitor: Monitor
    ) -> None:
        system = _at_rest(tuple(observables), tuple(params.items()), dt)
        self._engine = build_engine(system, monitor)

    def frames(self, values: Floats, step: int, memory: Floats | None) -> tuple[Floats, Floats]:
        """A monitor frame for each row of `values`, the first of which is at `step`.

        `memory` is the accumulators and the history before that row, or None for a new path.
        Also returns the memory before the last row.
        """
        engine = self._engine
        if memory is None:
            memory = np.append(engine.initial_accumulators, np.zeros(engine.history.shape[1]))
        frames, memory = np.empty((len(values), engine.frame_rows)), memory.copy()
        _observe(engine, np.ascontiguousarray(values), step, memory, frames)
        return frames, memory


@lru_cache(maxsize=64)
def _at_rest(
    observables: tuple[str, ...], params: tuple[tuple[str, float], ...], dt: float
) -> System:
    return System(dict.fromkeys(observables, number(0)), {}, {}, dict(params), dt, "euler")


@allocation_free
def _observe(engine: Engine, values: Floats, step: int, memory: Floats, frames: Floats) -> None:
    """Uses only the first lane."""
    monitor, accumulators, count = engine.monitor, engine.initial_accumulators.size, len(values)
    for i in range(accumulators):
        monitor[FIRST_FRAME + ACCUMULATORS + i, 0] = memory[i]
    for i in range(engine.history.shape[1]):
        engine.history[0, i] = memory[accumulators + i]
    for first in range(0, count, BLOCK):
        monitor[CLOCK, 0] = step + first
        for b in range(BLOCK):
            for i in range(engine.variables):
                engine.x[b * engine.variables + i, 0] = values[min(first + b, count - 1), i]
        call(engine.observe, (engine.x, monitor, engine.history, engine.monitor_constants), LANES)
        for b in range(min(BLOCK, count - first)):
            for row in range(engine.frame_rows):
                frames[first + b, row] = monitor[FIRST_FRAME + b * engine.frame_rows + row, 0]
        for row in range(FIRST_FRAME + ACCUMULATORS, FIRST_FRAME + ACCUMULATORS + accumulators):
            monitor[row, 0] = monitor[row + BLOCK * engine.frame_rows, 0]
    for i in range(accumulators):
        memory[i] = frames[count - 1, ACCUMULATORS + i]
    for i in range(engine.history.shape[1]):
        memory[accumulators + i] = engine.history[0, i]
