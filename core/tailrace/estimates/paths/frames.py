"""The fields along chosen paths: read from the files of their segments, or else run again.

Each path gives a mean over a window that ends at its event, and a frame at each lag from there.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from tailrace.estimates.paths.statistics import Candidate, PathStatistics
from tailrace.events.study import Study
from tailrace.samplers.lineage import LEG, UNPERTURBED
from tailrace.schema.grids import Field, Fields
from tailrace.simulation.model import Model, declared_by, with_equations
from tailrace.simulation.segmented import in_segments, segmented
from tailrace.simulation.segments.field_files import FieldFiles
from tailrace.simulation.segments.segment import Segment
from tailrace.simulation.simulator import NO_END, Monitor, Simulator
from tailrace.util.arrays import Flags, Floats, Ints
from tailrace.util.harmonics import terms_at

_MOST_IN_A_WINDOW = 128  # frames, evenly spread
_NUMBERS_AT_ONCE = 2**22
_FILES_HELD = 64  # relatives share most of their segments
_UNWATCHED = Monitor()


@dataclass(frozen=True)
class Times:
    """In steps. A *slot* is the window's mean, or one of the lags."""

    window: int  # 0 for the event's instant
    lags: tuple[int, ...] = ()

    @cached_property
    def offsets(self) -> Ints:
        count = min(max(self.window, 1), _MOST_IN_A_WINDOW)
        within = np.ceil((np.arange(count) + 0.5) * self.window / count) - self.window
        return np.array([*within, *self.lags], np.int64)

    @cached_property
    def weights(self) -> Floats:
        """As [offset, slot]."""
        count = self.offsets.size - len(self.lags)
        weights = np.zeros((self.offsets.size, 1 + len(self.lags)))
        weights[:count, 0], weights[count:, 1:] = 1 / count, np.eye(len(self.lags))
        return weights

    def within(self, event: int, first: int, last: int) -> Flags:
        """The slots that a path from step `first` to `last` has."""
        steps = event + self.offsets
        outside: Floats = ((steps < first) | (steps > last)) @ self.weights
        return np.asarray(outside == 0)


def span_of(study: Study, path: Candidate) -> tuple[int, int]:
    """The first and the last step at which its fields are known. Equations can be run further."""
    compiled, first = study.compiled, int(np.frombuffer(path.lineage, LEG)["step"][0])
    if not in_segments(model := study.model):
        return first, NO_END
    ends_early = compiled.ends_at_level or compiled.time_averaged
    last = compiled.round_to_restart(path.event_step) if ends_early else compiled.until
    last = min(last, compiled.until)
    return (first, last) if last > first or model.declared.spinup_steps else (first, first - 1)


def _route(study: Study, path: Candidate) -> list[Segment]:
    lineage, end = np.frombuffer(path.lineage, LEG), span_of(study, path)[1]
    return segmented(study.model).route(lineage, end, study.perturbation or 0.0)


def prune_fields(
    study: Study, kept: Sequence[PathStatistics], repeats: int, files: FieldFiles
) -> None:
    """Of the pooled repeats, only the files that a map could still use are kept."""
    if study.stored_fields and repeats:
        paths = [path for found in kept for path in found.candidates if study.fields]
        needed = {segment.id for path in paths for segment in _route(study, path)}
        files.keep_only(needed | {each.id for found in kept for each in found.ordinary}, repeats)


def recorded(
    study: Study, paths: Sequence[Candidate], times: Times, files: FieldFiles
) -> Iterator[Fields]:
    """For each path, as [slot, ...], from the frames that are nearest in time.

    With seasons, the harmonics at the dates of a field's frames come too, under `terms_name`.
    """
    read, declared = lru_cache(_FILES_HELD)(files.read), declared_by(study.model)
    year = year_of_maps(study)
    for path in paths:
        route, (first, last) = _route(study, path), span_of(study, path)
        ends = first + np.cumsum([0, *(each.steps for each in route[1:])])
        sums, spun_up = Fields(), route[0].steps > 0
        first_age = declared.age_at_zero(route[0].key)
        for step, weights in zip(path.event_step + times.offsets, times.weights, strict=True):
            if not first <= step <= last:
                continue
            place = max(int(np.searchsorted(ends, step)), 0 if spun_up else 1)
            for name, (frames, grid) in read(path.repeat, route[place].id).items():
                done = (step - ends[place - 1]) / route[place].steps if place else 1
                nearest = int(done * len(frames) + 0.5) - 1
                if nearest < 0 and (place > 1 or spun_up):
                    frame = read(path.repeat, route[place - 1].id)[name].values[-1]
                    when = ends[place - 1]
                else:
                    frame = frames[max(nearest, 0)]
                    to_come = len(frames) - 1 - max(nearest, 0)
                    when = ends[place] - route[place].steps * to_come / len(frames)
                dated = {terms_name(name): terms_at((first_age + when) / year)} if year else {}
                for key, values in ({name: frame} | dated).items():
                    if key not in sums:
                        sums[key] = Field(np.zeros((weights.size, *values.shape)), grid)
                    sums[key].values[weights.argmax()] += weights.max() * values
        yield sums


def year_of_maps(study: Study) -> float | None:
    """Give the steps in a year, if maps must be against the mean for the day of the year."""
    clock = declared_by(study.model).clock
    if clock is None or study.model.stationary or (study.control and not study.control.year):
        return None
    return clock.year


def terms_name(field: str) -> str:
    return f"terms of {field}"


def replayed(
    model: Model,
    simulator: Simulator,
    perturbation: float | None,
    paths: Sequence[Candidate],
    times: Times,
    names: Sequence[str],
) -> Iterator[Fields]:
    """For each path of an equation model, as [slot, ...]."""
    count = max(_NUMBERS_AT_ONCE // (times.weights.shape[1] * model.state_size), 1)
    for first in range(0, len(paths), count):
        for sums in _walk(simulator, perturbation, paths[first : first + count], times):
            yield with_equations(model, "paths.fields").fields_of(sums, names)


def _walk(
    simulator: Simulator, perturbation: float | None, paths: Sequence[Candidate], times: Times
) -> Floats:
    """The variables as [path, slot, variable]. Each path goes on to its own next leg or frame."""
    lineages = [np.frombuffer(each.lineage, LEG) for each in paths]
    legs, last = np.concatenate(lineages), np.cumsum([*map(len, lineages)]) - 1
    leg = np.append(0, last[:-1] + 1)
    leg_end = np.append(legs["step"][1:], 0)
    leg_end[last] = NO_END
    wanted = np.array([each.event_step for each in paths])[:, None] + times.offsets
    step = legs["step"][leg]
    states = simulator.start(legs["key"][leg], step).states
    path, leg = np.arange(len(paths)), np.minimum(leg + 1, last)
    sums = np.zeros((path.size, times.weights.shape[1], simulator.variables(states).shape[1]))
    while True:
        shares = (wanted[path] == step[:, None]) @ times.weights
        sums[path] += shares[:, :, None] * simulator.variables(states)[:, None]
        coming = np.where(wanted[path] > step[:, None], wanted[path], NO_END).min(axis=1)
        going = coming < NO_END
        simulator.release(states[~going])
        path, leg, step, states = path[going], leg[going], step[going], states[going]
        if not path.size:
            return sums
        kicked = (legs["step"][leg] == step) & (legs["perturbation"][leg] != UNPERTURBED)
        if perturbation is not None and kicked.any():
            keys = legs["perturbation"][leg[kicked]]
            moved = simulator.perturb(states[kicked], keys, perturbation)
            simulator.release(states[kicked])
            states[kicked] = moved
        step = np.minimum(leg_end[leg], coming[going])
        ends = simulator.advance(states, legs["key"][leg], _UNWATCHED, step, keep_ends=True).ends
        simulator.release(states)
        states, leg = ends, leg + (step == leg_end[leg])
