"""The fields along chosen paths: read from the files of their segments, or else run again.

Each path gives a mean over a window that ends at its event, and a frame at each lag from there.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from tailrace.estimates.paths.rebuilding import legs_before, retrace, route_of
from tailrace.estimates.paths.statistics import Candidate, PathStatistics
from tailrace.events.study import Study
from tailrace.schema.grids import Field, Fields
from tailrace.simulation.model import Model, declared_by, with_equations
from tailrace.simulation.segmented import in_segments
from tailrace.simulation.segments.field_files import FieldFiles
from tailrace.simulation.simulator import NO_END, Monitor, Simulator
from tailrace.util.arrays import Flags, Floats, Ints
from tailrace.util.harmonics import terms_at

_MOST_IN_A_WINDOW = 128  # frames, evenly spread
_NUMBERS_AT_ONCE = 2**22
_FILES_HELD = 64  # relatives share most of their segments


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
    if not in_segments(model := study.model):
        return path.first_step, NO_END
    first, last = path.first_step, study.compiled.last_step(path.event_step)
    return (first, last) if last > first or model.declared.spinup_steps else (first, first - 1)


def prune_fields(
    study: Study, kept: Sequence[PathStatistics], repeats: int, files: FieldFiles
) -> None:
    """Of the pooled repeats, only the files that a map could still use are kept."""
    if study.stored_fields and repeats:
        paths = [path for found in kept for path in found.candidates if study.fields]
        routes = (route_of(study, each.legs, span_of(study, each)[1])[0] for each in paths)
        needed = {segment.id for route in routes for segment in route}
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
        first, last = span_of(study, path)
        route, ends = route_of(study, path.legs, last)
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
    """Give the variables as [path, slot, variable]. Each path stops at each of its own frames."""
    wanted = np.array([each.event_step for each in paths])[:, None] + times.offsets
    ends = np.maximum(wanted.max(axis=1), [each.first_step for each in paths])
    lineages = [legs_before(each.legs, end) for each, end in zip(paths, ends, strict=True)]
    sums, seen = np.empty(0), ends - NO_END

    def next_frame(path: Ints, step: Ints) -> Ints:
        return np.asarray(
            wanted[path].min(axis=1, where=wanted[path] > step[:, None], initial=NO_END)
        )

    for path, step, states, _ in retrace(
        simulator, Monitor(), perturbation, lineages, ends, next_frame
    ):
        shares = ((wanted[path] == step[:, None]) & (step > seen[path])[:, None]) @ times.weights
        frames = shares[:, :, None] * simulator.variables(states)[:, None]
        sums = sums if sums.size else np.zeros_like(frames)
        sums[path] += frames
        seen[path] = step
    return sums
