"""Running a model by segments, for the event's observable and for the score's predictors."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tailrace.events.compiling import CompiledEvent
from tailrace.formulas import compose, name, number
from tailrace.samplers.branching.plan import Predictors
from tailrace.schema.grids import Fields
from tailrace.simulation.simulator import NOT_A_NUMBER, STEP, Monitor, Simulator
from tailrace.util.arrays import Flags, Floats, Ints, Keys, States
from tailrace.util.errors import JobFailed

_TRACED_AT_ONCE = 2**21  # numbers
_MOST_CELLS = 1024  # of a field. Its leading principal components need no more


class Segments(NamedTuple):
    """Of some paths, each as [path, ...]. A path that was shorter than the rest is padded."""

    samples: Floats
    traced: Floats  # [path, segment, predictor], at each segment's end
    states: States  # [path, segment]


def cells_of(fields: Fields, names: tuple[str, ...]) -> list[Floats]:
    """Choose evenly among each field's cells, and give them as [frame, cell]."""
    frames = (fields[each].values.reshape(len(fields[each].values), -1) for each in names)
    return [
        np.nan_to_num(
            each[:, np.linspace(0, each.shape[1] - 1, min(each.shape[1], _MOST_CELLS)).astype(int)],
            posinf=0,
            neginf=0,
        ).astype(np.float32)
        for each in frames
    ]


@dataclass
class Observer:
    simulator: Simulator
    event: CompiledEvent
    predictors: Predictors
    length: int  # of a segment, in samples

    def __post_init__(self) -> None:
        assert self.event.windows
        self.stride = self.event.windows.stride
        self.steps = self.length * self.stride
        self.cells: list[int] = []  # of each field, once one has been seen
        known = [*self.predictors.traced, *self.predictors.variables]
        self._order = np.array([*map(known.index, self.predictors.observables)], np.int64)

    @cached_property
    def monitor(self) -> Monitor:
        """Its score sets a record, so that a state is kept, at the end of every segment."""
        trace = *self.event.monitor.trace, *map(name, self.predictors.traced)
        score, unknown = compose("floor(step / n)", step=STEP, n=self.steps), number(-math.inf)
        return replace(self.event.monitor, trace=trace, score=score, margin=unknown, gauge=unknown)

    def ready(self, states: States, keys: Keys, steps: Ints) -> Flags:
        """Wait until some of the paths, which stand at those steps, have their next segment."""
        until, above = steps + self.steps, (steps // self.steps).astype(float)
        return self.simulator.ready(states, keys, self.monitor, until, above)

    def run(self, states: States, keys: Keys, steps: Ints, until: Ints) -> Segments:
        """Each segment that ends after a path's step, up to `until`, is whole in the result.

        The first may have been begun, and then has samples of no meaning.
        """
        first = steps // self.steps
        ran = self.simulator.advance(
            states, keys, self.monitor, until, records_above=first.astype(float)
        )
        count = int((until // self.steps - first).max())
        trace = ran.trace[:, 1:]
        if (late := steps % self.steps).any() or trace.shape[1] != count * self.steps:
            since = (np.arange(count * self.steps) - late[:, None]).clip(0, trace.shape[1] - 1)
            trace = np.take_along_axis(trace, since[..., None], axis=1)
        ends = np.full((states.size, count), -1)
        path, segment = ran.records.path, ran.records.score.astype(np.int64)
        ends[path, segment - first[path] - 1] = ran.records.state
        samples = trace[..., 0].reshape(states.size, -1, self.stride).mean(axis=2)
        if not np.isfinite(samples[(ends >= 0).repeat(self.length, axis=1)]).all():
            raise JobFailed(NOT_A_NUMBER.format("in a long run"))
        traced = trace[:, self.steps - 1 :: self.steps, 1:]
        return Segments(samples, np.where(np.isfinite(traced), traced, 0.0), ends)

    def predictors_at(self, states: States, traced: Floats) -> Floats:
        """Give all the predictors of those states, as [state, predictor]."""
        predictors = np.hstack([traced, self.simulator.variables(states)]).take(self._order, 1)
        if not self.predictors.fields:
            return predictors
        names = self.predictors.fields
        frames = [cells_of(self.simulator.fields(each), names) for each in states.tolist()]
        self.cells = [each.shape[1] for each in frames[0]]
        cells = [np.concatenate([field[-1] for field in each]) for each in frames]
        return np.hstack([predictors, cells])

    def long_runs(self, states: States, keys: Keys, count: int) -> Segments:
        """Run so many segments on from step 0. The states given are released."""
        leg = max(_TRACED_AT_ONCE // (states.size * self.steps * len(self.monitor.trace)), 1)
        parts: list[Segments] = []
        for first in range(0, count, leg):
            steps, until = (
                np.full(states.size, each * self.steps) for each in (first, min(first + leg, count))
            )
            parts.append(self.run(parts[-1].states[:, -1] if parts else states, keys, steps, until))
        self.simulator.release(states)
        return Segments._make(np.concatenate(each, axis=1) for each in zip(*parts, strict=True))
