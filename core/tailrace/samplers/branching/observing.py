"""Running a model by segments, for the event's observable and for the score's predictors."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tailrace.ensembles import series
from tailrace.events.compiling import CompiledEvent
from tailrace.formulas import compose, name, number
from tailrace.samplers.branching.plan import Predictors
from tailrace.schema.grids import Fields
from tailrace.simulation.simulator import NO_END, NOT_A_NUMBER, STEP, Monitor, Simulator
from tailrace.util.arrays import NONE, TRACED_AT_ONCE, Flags, Floats, Ints, Keys, States
from tailrace.util.errors import JobFailed

_HELD_IN_VAIN = 1000  # states that are out of season, before they are released
_MOST_CELLS = 1024  # of a field. Its leading principal components need no more


class Segments(NamedTuple):
    """Of some paths, each as [path, ...]. A path that was shorter than the rest is padded."""

    samples: Floats
    traced: Floats  # [path, segment, predictor], at each segment's end
    states: States  # [path, segment]
    observed: Floats  # [path, segment, row, observable], of those that the job keeps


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
    every: int = 1  # steps in one of the model's rows

    def __post_init__(self) -> None:
        assert self.event.windows
        self.stride, self._conditions = self.event.windows.stride, self.event.windows.conditions
        self.steps = self.length * self.stride
        seasons = self.event.windows.seasons
        self.horizon = seasons.closes if seasons and not seasons.year else NO_END
        # A member's plain maximum is also looked for in its start.
        self.counts_the_start = bool(seasons and self.event.looks_at_the_start)
        self.at_the_start = np.empty(0)  # the excess there, in the latest ordinary runs
        self.first_rows = np.empty(0)  # and the kept observables
        self.observed = self.steps // self.every, len(self.event.kept)  # their shape in a segment
        self.cells: list[int] = []  # of each field, once one has been seen
        known = [*self.predictors.traced, *self.predictors.variables]
        self._order = np.array([*map(known.index, self.predictors.observables)], np.int64)

    @cached_property
    def monitor(self) -> Monitor:
        """Its score sets a record, so that a state is kept, at the end of every segment."""
        trace = *self.event.monitor.trace, *map(name, (*self.predictors.traced, *self.event.kept))
        score, unknown = compose("floor(step / n)", step=STEP, n=self.steps), number(-math.inf)
        if self.horizon % self.steps and self.horizon != NO_END:  # a member's last one is cut short
            score = compose("score + (step >= last)", score=score, step=STEP, last=self.horizon)
        return replace(self.event.monitor, trace=trace, score=score, margin=unknown, gauge=unknown)

    def ready(self, states: States, keys: Keys, steps: Ints) -> Flags:
        """Wait until some of the paths, which stand at those steps, have their next segment."""
        until, above = steps + self.steps, (steps // self.steps).astype(float)
        return self.simulator.ready(states, keys, self.monitor, until.clip(max=self.horizon), above)

    def run(self, states: States, keys: Keys, steps: Ints, until: Ints) -> Segments:
        """Each segment that ends after a path's step, up to `until`, is whole in the result.

        The first may have been begun, and then has samples of no meaning.
        """
        first = steps // self.steps
        ran = self.simulator.advance(
            states,
            keys,
            self.monitor,
            until.clip(max=self.horizon),
            records_above=first.astype(float),
        )
        kept = len(self.monitor.trace) - len(self.event.kept)
        if not steps.any():
            self.first_rows = ran.trace[:, 0, kept:].copy()
            self.at_the_start = series.together(
                series.squeezed(ran.trace[:, :1, : self._conditions])
            )[:, 0].copy()
        count = int((until // self.steps - first).max())
        trace = ran.trace[:, 1:]
        if (late := steps % self.steps).any() or trace.shape[1] != count * self.steps:
            since = (np.arange(count * self.steps) - late[:, None]).clip(0, trace.shape[1] - 1)
            trace = np.take_along_axis(trace, since[..., None], axis=1)
        if until.max() > self.horizon:
            trace[first[:, None] * self.steps + np.arange(trace.shape[1]) >= self.horizon] = 0
        ends = np.full((states.size, count), -1)
        path, segment = ran.records.path, ran.records.score.astype(np.int64)
        ends[path, segment - first[path] - 1] = ran.records.state
        samples = series.squeezed(series.in_samples(trace[..., : self._conditions], self.stride))
        if not np.isfinite(samples[(ends >= 0).repeat(self.length, axis=1)]).all():
            raise JobFailed(NOT_A_NUMBER.format("in a long run"))
        traced = trace[:, self.steps - 1 :: self.steps, self._conditions : kept]
        rows = trace[:, self.every - 1 :: self.every, kept:].copy()
        observed = rows.reshape(states.size, count, *self.observed)
        return Segments(samples, np.where(np.isfinite(traced), traced, 0.0), ends, observed)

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

    def long_runs(self, states: States, keys: Keys, held: Flags) -> Segments:
        """Run on from step 0, and give all the predictors in place of the traced ones.

        Those, as [segment, predictor], and the states are kept only where `held` says so, as
        [run, segment]. The states given are released.
        """
        leg = max(TRACED_AT_ONCE // (states.size * self.steps * len(self.monitor.trace)), 1)
        if not held.all():
            leg = min(leg, max(_HELD_IN_VAIN // states.size, 1))
        samples, predictors, observed, ends = [], [], [], np.full(held.shape, NONE)
        for first in range(0, held.shape[1], leg):
            own = held[:, first : first + leg]
            steps = np.full(states.size, first * self.steps)
            ran = self.run(states, keys, steps, steps + own.shape[1] * self.steps)
            self.simulator.release(states)
            states = self.simulator.branch(ran.states[:, -1])
            self.simulator.release(ran.states[~own])
            ends[:, first : first + leg] = np.where(own, ran.states, NONE)
            samples.append(ran.samples)
            predictors.append(ran.traced)
            observed.append(ran.observed)
        self.simulator.release(states)
        found = self.predictors_at(ends[held], np.concatenate(predictors, axis=1)[held])
        if not held.all():
            found, some = np.zeros((held.size, found.shape[1])), found
            found[held.ravel()] = some
        return Segments(np.hstack(samples), found, ends, np.hstack(observed))
