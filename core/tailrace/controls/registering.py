"""Taking in a control run that was made without Tailrace: restart files, and tables."""

from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tailrace.controls.existing.restarts import State, states_of
from tailrace.controls.existing.rows import dated_rows, whole_rows
from tailrace.controls.job import ControlJob, Existing
from tailrace.controls.writing import scratch_in, seal_chunk, write_header
from tailrace.simulation.controls import SAME_ROWS, STARTS
from tailrace.simulation.model import Model
from tailrace.simulation.segmented import SegmentedModel, in_segments
from tailrace.simulation.segments import checkpoints
from tailrace.simulation.segments.limits import check_disk
from tailrace.simulation.segments.running import run_segment, with_retries
from tailrace.simulation.segments.segment import Segment
from tailrace.simulation.simulator import ProgressCallback
from tailrace.util.arrays import Floats
from tailrace.util.errors import JobFailed, refusal
from tailrace.util.files import remove
from tailrace.util.formatting import time_at

_ROWS_COMPARED = 8


class _Archive(NamedTuple):
    states: list[State]
    rows: Floats
    first_age: int | None = None  # at which the first row begins, if there are dates

    def shifted(self, rows: int, every: int) -> "_Archive":
        """With each row so many later. Where there are gaps, step 0 stays at its restart."""
        assert self.first_age is not None
        if not np.isnan(self.rows[-1]).any():
            return self._replace(first_age=self.first_age + rows * every)
        padded = np.pad(self.rows, ((1, 1), (0, 0)), constant_values=np.nan)
        return self._replace(rows=padded[1 - rows :][: len(self.rows)])

    def within(self, every: int) -> "_Archive":
        """Without the restarts that lie outside its rows."""
        if (first := self.first_age) is None:
            return self
        states = [each for each in self.states if 0 <= each.age - first <= len(self.rows) * every]
        return self._replace(states=states)


def checked(job: ControlJob, model: Model) -> ControlJob:
    assert job.existing
    if not in_segments(model):
        raise refusal("existing", "is for a model with restart files; remove it, and give a length")
    if (job.runs or 1) > 1 or job.keep_every or job.fields:
        raise refusal("existing", "is one run with no fields; remove runs, keep_every and fields")
    anomalies = model.declared.anomalies
    names = job.observables or [name for name in model.observables if name not in anomalies]
    for name in sorted({*names} & {*anomalies}):
        raise refusal(
            "observables", f"{name} is an anomaly, which Tailrace takes itself; remove it"
        )
    rows = len(_read(job.existing, names, model).rows)
    length = time_at(rows * model.output_every, model.dt)
    return job.model_copy(update={"length": length, "runs": 1, "observables": names, "fields": []})


def _read(given: Existing, names: list[str], model: SegmentedModel) -> _Archive:
    clock, every = model.declared.clock, model.output_every
    if given.dates and not clock:
        raise refusal("existing.dates", "the model has no calendar; declare one, or remove this")
    if model.declared.yearly and not given.dates:
        advice = "say how a restart's name gives its date, as in r.%Y-%m-%d"
        raise refusal("existing.dates", f"is missing, and the model has seasons; {advice}")
    states = states_of(given, model.program.state, clock, every)
    if not (clock and given.dates):
        return _Archive(states, whole_rows(given, names, model))
    first, rows = dated_rows(given, names, model, clock)
    if model.declared.yearly:  # a last empty row leaves room to shift them
        earlier = [each.age for each in states if first - clock.year <= each.age <= first + every]
        before = (first - max(earlier, default=first)) // every
        before += (
            model.restart_every // every * (before < 0)
        )  # so that segments end at that restart
        first, rows = (
            first - before * every,
            np.pad(rows, ((before, 1), (0, 0)), constant_values=np.nan),
        )
    elif (gaps := np.isnan(rows[:, 0])).any():
        date = clock.date_at(first + int(gaps.argmax()) * every)
        raise refusal("existing.table", f"has no row for {date}; only a yearly model may have gaps")
    if not _Archive(states, rows, first).within(every).states:
        dates = f"{clock.date_at(first)} to {clock.date_at(first + len(rows) * every)}"
        raise refusal("existing.restarts", f"none has a date within the table's, {dates}")
    return _Archive(states, rows, first)


def copy_in(job: ControlJob, model: Model, folder: Path, on_progress: ProgressCallback) -> None:
    assert job.existing
    assert in_segments(model)
    names, every, size = job.observables or [], model.output_every, 0
    archive, about = _read(job.existing, names, model), dict[str, Any]()
    try:
        if archive.first_age is not None:
            with scratch_in(folder) as scratch:
                shift = _shift_that_repeats(
                    archive.within(every), names, model, scratch, on_progress
                )
            archive = archive.shifted(shift or 0, every).within(every)
            kept = [each.age - (archive.first_age or 0) for each in archive.states]
            about = {"first_age": archive.first_age, "kept": kept, "repeats": shift is not None}
        with scratch_in(folder) as draft:
            for place, state in enumerate(archive.states):
                state.copy_to(target := draft / STARTS / f"{place:07}", model.program)
                size += checkpoints.found_in(target).size
                check_disk(size, "Register fewer restart files")
            write_header(job, model, folder, **about)
            seal_chunk(draft, 0, 0, len(archive.rows) * every, archive.rows)
    except OSError as error:
        raise JobFailed(f"A restart file could not be copied: {error}") from None


def _shift_that_repeats(
    archive: _Archive,
    names: list[str],
    model: SegmentedModel,
    scratch: Path,
    on_progress: ProgressCallback,
) -> int | None:
    """Run on from a restart, and find by how many rows the table must move to agree, if any does.

    A table may name a row by its start or by its end, and nothing but this can tell which.
    """
    every, unit = model.output_every, model.restart_every
    known = np.append(np.flatnonzero(~np.isnan(archive.rows[:, 0])), 2 * len(archive.rows))
    firsts = (np.array([each.age for each in archive.states]) - (archive.first_age or 0)) // every
    ways = known[np.searchsorted(known, firsts + 2)] - firsts
    if (way := int(ways.min())) > len(archive.rows):
        return None
    state, first = archive.states[ways.argmin()], int(firsts[ways.argmin()])
    state.copy_to(scratch / "start", model.program)
    checkpoint, again = checkpoints.found_in(scratch / "start"), []
    for age in range(state.age, state.age + (way + _ROWS_COMPARED) * every, unit):
        segment = Segment(parent="", key=1, steps=unit, age=age)
        run = partial(
            run_segment, model.program, segment, checkpoint, scratch / segment.id, on_progress
        )
        used, (values, checkpoint, _) = checkpoint, with_retries(run)
        again.append(values[:, [model.observables.index(name) for name in names]])
        remove(used.folder)
    rows, limit = np.vstack(again), SAME_ROWS / 10 * np.nanstd(archive.rows, axis=0)
    padded = np.pad(archive.rows, ((1, len(rows) + 1), (0, 0)), constant_values=np.nan)
    gaps = {}
    for shift in (0, 1, -1):
        apart = abs(padded[1 + first - shift :][: len(rows)] - rows)[1:]
        if (apart := apart[~np.isnan(apart[:, 0])]).size and (apart <= limit).all():
            gaps[shift] = (apart / (limit + 1e-300)).max()
    return min(gaps, key=gaps.__getitem__, default=None)
