"""The simulator protocol on top of recorded segments.

It runs nothing itself. It follows each path through the segments in the store, and waits for those
that are missing. A program that restarts only at the ends of segments is still a Markov chain: a
step of that chain is a segment, its score is the segment's highest, and a branch starts at its end.
"""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from tailrace.schema.grids import Fields
from tailrace.simulation.segments.program import ProgramTraits
from tailrace.simulation.segments.segment import Kick, Segment, SegmentStore, Wants
from tailrace.simulation.simulator import (
    AGE,
    NOT_A_NUMBER,
    Monitor,
    Paths,
    ProgressCallback,
    Records,
    Retry,
    Started,
)
from tailrace.util.arrays import Flags, Floats, Ints, Keys, States
from tailrace.util.errors import JobFailed
from tailrace_models.adapters.segmented.routes import Stretch, first_stretch, next_stretch
from tailrace_models.kernels.layout import ACCUMULATORS, HIT, MARGIN, SCORE, STOP
from tailrace_models.kernels.series import SeriesMonitor


class _State(NamedTuple):
    stretch: Stretch
    values: Floats | None = None  # the observables there, once they are known
    memory: Floats | None = None
    kick: Kick = Kick()  # with which the next segment begins
    last_frame: Floats | None = None  # if the path has stopped, perhaps inside the segment
    origin: int | None = None  # the key of its start, until it may have been selected


@dataclass
class _Path:
    state: _State
    key: int
    until: int
    best: float
    frame: Floats | None = None  # the latest; None before the state given has been looked at
    coming: Stretch | None = None
    steps: int = 0
    failed: bool = False
    retries: list[Retry] = field(default_factory=list)
    traces: list[Floats] = field(default_factory=list)
    records: list[tuple[float, int]] = field(default_factory=list)


class SegmentSimulator:
    def __init__(
        self,
        traits: ProgramTraits,
        params: Mapping[str, float],
        segment_store: SegmentStore,
        on_progress: ProgressCallback,
    ) -> None:
        self._traits, self._params = traits, params
        self._names = (*traits.observables, *[AGE.name] * bool(traits.clock))
        self._store, self._on_progress = segment_store, on_progress
        self._states: dict[int, _State] = {}
        self._live: dict[str, int] = {}  # for each segment, how many of those can go on from it
        self._begun: dict[int, _Path] = {}  # by `ready`, from those states
        self._handles = itertools.count()
        self._compiled: tuple[Monitor, SeriesMonitor] | None = None
        self._typical: float | None = None  # the median margin of the first paths
        self._fraction: float | None = None  # of the way from typical paths to the event
        self._leading = -math.inf  # the best margin of any path that splitting has finished
        self._selects = False
        self._ordinary: dict[str, tuple[Segment, str]] = {}
        self._runs: dict[int, dict[int, Floats]] = {}  # by origin, then by step
        self._stops = False
        self._retries: dict[str, Retry] = {}

    def retries(self) -> dict[str, Retry]:
        return self._retries

    def ordinary_runs(self) -> list[Floats]:
        return [np.array([*self._runs[each].values()]) for each in sorted(self._runs)]

    def ordinary_segments(self) -> list[tuple[Segment, str]]:
        return [self._ordinary[each] for each in sorted(self._ordinary)]

    def prepare(self, monitor: Monitor) -> None:
        self._series_monitor(monitor).frames(np.zeros((1, len(self._names))), 0, None)

    def memory_steps(self) -> int:
        return self._traits.memory_steps

    def start(self, keys: Keys, step: int | Ints = 0) -> Started:
        given = zip(keys.tolist(), np.full(keys.size, step).tolist(), strict=True)
        firsts = (first_stretch(self._traits, *each) for each in given)
        # A control run's state is wanted for what came of it, so its path is no ordinary one.
        states = (_State(s, origin=None if s.segment.kept else s.segment.key) for s in firsts)
        return Started(self._hold(states), self._traits.spinup_steps)

    def ready(
        self, states: States, keys: Keys, monitor: Monitor, until: Ints, records_above: Floats
    ) -> Flags:
        given = zip(*(each.tolist() for each in (states, keys, until, records_above)), strict=True)
        for state, *rest in given:
            if state not in self._begun:
                self._begun[state] = _Path(self._states[state], *rest)
        paths = [self._begun[each] for each in states.tolist()]
        while not any(ended := [self._follow(path, monitor) for path in paths]):
            self._store.wait(self._wants(paths, [], paths))
        return np.array(ended)

    def advance(
        self,
        states: States,
        keys: Keys,
        monitor: Monitor,
        until: int | Ints,
        *,
        records_above: Floats | None = None,
        keep_ends: bool = False,
    ) -> Paths:
        above = np.full(states.size, np.inf) if records_above is None else records_above
        # A sampler can select on what a monitor scores, once the paths are back with it.
        self._selects = replace(monitor, trace=()) != Monitor()
        self._stops = monitor.stop != Monitor().stop
        given = states, keys, np.full(states.size, until), above
        paths = [
            self._begun.pop(state) if state in self._begun else _Path(self._states[state], *rest)
            for state, *rest in zip(*(each.tolist() for each in given), strict=True)
        ]
        waiting = paths
        while waiting := [path for path in waiting if not self._follow(path, monitor)]:
            self._store.wait(self._wants(waiting, paths if keep_ends else [], paths))
        if any(path.failed for path in paths):  # only now, so that the steps charged are fixed
            raise JobFailed("The model broke down after a perturbation.")
        outcome = self._outcome(paths, monitor, keep_ends)
        if records_above is not None and paths:
            self._update_progress(outcome.margin)
        return outcome

    def steps_of(self, states: States) -> Ints:
        return np.array([self._states[each].stretch.step for each in states.tolist()], np.int64)

    def branch(self, states: States) -> States:
        return self._hold(self._states[each]._replace(origin=None) for each in states.tolist())

    def perturb(
        self, states: States, keys: Keys, amplitude: float, tentative: bool = False
    ) -> States:
        return self._hold(
            self._states[state]._replace(kick=Kick(key, amplitude, tentative), origin=None)
            for state, key in zip(states.tolist(), keys.tolist(), strict=True)
        )

    def rescale(self, mean: Sequence[float], spread: Sequence[float]) -> None:
        """A program perturbs in its own way."""

    def variables(self, states: States) -> Floats:
        return np.empty((states.size, 0))

    def fields(self, state: int) -> Fields:
        return self._store.fields(self._states[state].stretch.segment.id)

    def release(self, states: States) -> None:
        for each in states.tolist():
            self._count(self._states.pop(each), -1)
            if path := self._begun.pop(each, None):
                self.release(np.array([state for _, state in path.records], np.int64))

    def _hold(self, states: Iterable[_State]) -> States:
        new = {next(self._handles): state for state in states}
        self._states |= new
        for state in new.values():
            self._count(state, 1)
        return np.array(list(new), np.int64)

    def _count(self, state: _State, change: int) -> None:
        if state.last_frame is None:
            name = state.stretch.segment.id
            if count := self._live.pop(name, 0) + change:
                self._live[name] = count

    def _series_monitor(self, monitor: Monitor) -> SeriesMonitor:
        if self._compiled is None or self._compiled[0] is not monitor:
            traits, gauged = self._traits, replace(monitor, trace=(*monitor.trace, monitor.gauge))
            series = SeriesMonitor(self._names, self._params, traits.dt, gauged)
            self._compiled = monitor, series
        return self._compiled[1]

    def _follow(self, path: _Path, monitor: Monitor) -> bool:
        """Take the path through the segments that have been run. Returns whether it has ended."""
        if path.frame is None and not self._begin(path, monitor):
            return False
        while path.state.last_frame is None and path.state.stretch.step < path.until:
            state = path.state
            if path.coming is None:
                path.coming = next_stretch(
                    self._traits, state.stretch, path.key, path.until, state.kick
                )
                # Charged before it runs, so that a budget is never exceeded.
                self._on_progress(path.coming.segment.steps)
            rows = self._rows(path, path.coming)
            if rows is None:
                return False
            if path.coming.segment.tentative and np.isnan(rows).any():
                path.failed = True
                break
            self._take(path, path.coming, rows, monitor)
        return True

    def _rows(self, path: _Path, stretch: Stretch) -> Floats | None:
        """A segment that was retried is run once more, to see whether a retry is a new draw."""
        rows = self._store.values((segment := stretch.segment).id)
        if rows is None or not self._store.has_failed(segment.id) or segment.id in self._retries:
            return rows
        if (again := self._store.values(segment.twin().id)) is None:
            return None
        self._retries[segment.id] = Retry(stretch.step, np.array_equal(rows, again, equal_nan=True))
        path.retries.append(self._retries[segment.id])
        return rows

    def _begin(self, path: _Path, monitor: Monitor) -> bool:
        state = path.state
        if state.values is None:
            rows = self._rows(path, state.stretch)
            if rows is None:
                return False
            if not len(rows):  # the start's observables are unknown, so it cannot be scored
                return True
            state = path.state = state._replace(values=rows[0])
        if state.last_frame is not None:
            path.frame = state.last_frame
            return True
        assert state.values is not None
        frames, _ = self._frames(state.values[None], state, monitor)
        path.frame, path.traces = frames[0], [frames]
        if path.frame[STOP]:
            path.state = state._replace(last_frame=path.frame)
        if path.best == -math.inf:
            self._record(path, path.frame[SCORE])
        return True

    def _take(self, path: _Path, stretch: Stretch, rows: Floats, monitor: Monitor) -> None:
        state, rows = path.state, np.repeat(rows, self._traits.output_every, axis=0)
        first = rows[0] if state.values is None else state.values
        frames, memory = self._frames(np.vstack([first, rows]), state, monitor)
        path.frame, path.coming, path.steps = frames[-1], None, path.steps + len(rows)
        last_frame = frames[-1].copy() if frames[-1, STOP] else None
        path.state = _State(stretch, rows[-1].copy(), memory, last_frame=last_frame)
        if state.origin is not None:
            self._note_ordinary(path, stretch, state.origin)
            run = self._runs.setdefault(state.origin, {state.stretch.step: first.copy()})
            if len(run) == 1 or not self._stops:  # the paths that go on are a biased few
                run.setdefault(stretch.step, rows[-1].copy())
        new = frames if state.values is None else frames[1:]
        if monitor.trace:
            path.traces.append(new)
        self._record(path, new[:, SCORE].max())

    def _note_ordinary(self, path: _Path, stretch: Stretch, origin: int) -> None:
        traits = self._traits
        block = 4 * max(traits.spinup_steps, traits.memory_steps, traits.segment_steps)
        self._ordinary[stretch.segment.id] = stretch.segment, f"{origin} {stretch.step // block}"
        if not (self._selects and stretch.step >= path.until):
            path.state = path.state._replace(origin=origin)

    def _frames(self, values: Floats, state: _State, monitor: Monitor) -> tuple[Floats, Floats]:
        """The monitor's frames, up to the first at which the path stops."""
        step = state.stretch.step
        if self._traits.clock:
            ages = state.stretch.first_age + step + np.arange(len(values))
            values = np.column_stack([values, ages])
        frames, memory = self._series_monitor(monitor).frames(values, step, state.memory)
        stops = np.flatnonzero(frames[:, STOP] != 0)
        if stops.size and np.isnan(frames[stops[0], STOP]):
            raise JobFailed(
                NOT_A_NUMBER.format(f"at t = {(step + stops[0]) * self._traits.dt:.6g}")
            )
        return frames[: stops[0] + 1] if stops.size else frames, memory

    def _record(self, path: _Path, score: float) -> None:
        if score > path.best:
            path.best = score
            path.records.append((score, self._hold([path.state._replace(origin=None)])[0]))

    def _wants(self, waiting: list[_Path], ends: list[_Path], paths: list[_Path]) -> Wants:
        tips = (path.state for path in (*waiting, *ends))
        live = {*self._live, *(tip.stretch.segment.id for tip in tips if tip.last_frame is None)}
        wanted: dict[str, Segment] = {}
        for path in waiting:
            stretch = awaited = path.coming or path.state.stretch
            # A checkpoint that was lost is made again, from the nearest ancestor that has one.
            while stretch.before and not self._store.has_checkpoint(stretch.before.segment.id):
                stretch = stretch.before
            segment = stretch.segment
            if stretch is awaited and self._store.values(segment.id) is not None:
                live.add(segment.id)
                segment = segment.twin()
            wanted[segment.id] = segment
            live.add(stretch.segment.parent or "")
        gauges = [path.frame[-1] for path in paths if path.frame is not None]
        leading = max(filter(math.isfinite, [self._leading, *gauges]), default=None)
        return Wants(list(wanted.values()), live, leading, self._fraction)

    def _update_progress(self, margins: Floats) -> None:
        middle = float(np.median(margins))
        self._leading = max(self._leading, margins.max())
        if self._typical is None:
            self._typical = middle
        elif -math.inf < self._typical < 0:
            self._fraction = min(max(self._fraction or 0.0, 1 - middle / self._typical), 1.0)

    def _outcome(self, paths: list[_Path], monitor: Monitor, keep_ends: bool) -> Paths:
        traced, first_reading = len(monitor.trace), ACCUMULATORS + len(monitor.accumulators)
        width = first_reading + len(monitor.readings) + traced + 1
        last = [np.zeros(width) if path.frame is None else path.frame for path in paths]
        frames = np.array(last).reshape(-1, width)
        steps = np.array([path.steps for path in paths], np.int64)
        trace = np.full((len(paths), steps.max(initial=0) + 1, traced), np.nan)
        for row, path in enumerate(paths):
            if traced and path.traces:
                own = np.concatenate(path.traces)[:, -1 - traced : -1]
                trace[row, : len(own)] = own
        records = [(i, *record) for i, path in enumerate(paths) for record in path.records]
        owner, score, state = np.array(records).reshape(-1, 3).T.copy()
        return Paths(
            steps,
            frames[:, HIT] != 0,
            frames[:, MARGIN].copy(),
            frames[:, SCORE].copy(),
            frames[:, first_reading : first_reading + len(monitor.readings)],
            self._hold([path.state for path in paths] if keep_ends else []),
            Records(owner.astype(np.int64), score, state.astype(np.int64)),
            trace,
            [(place, retry) for place, path in enumerate(paths) for retry in path.retries],
        )
