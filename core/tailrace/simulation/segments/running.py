"""Running one segment: from its parent's checkpoint to its own, with its output checked."""

import contextlib
import hashlib
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from tailrace.schema.grids import MAX_CELLS, Fields
from tailrace.simulation.segments import checkpoints
from tailrace.simulation.segments.ages import AGE, note_age
from tailrace.simulation.segments.checkpoints import Arrays, Checkpoint
from tailrace.simulation.segments.program import Program, Run, SegmentFailed, Waiter
from tailrace.simulation.segments.segment import Segment, seed_of
from tailrace.simulation.simulator import ProgressCallback
from tailrace.util.arrays import Floats
from tailrace.util.errors import JobFailed
from tailrace.util.files import locked, remove
from tailrace.util.folders import cache_folder

TRIES = 3
SCRATCH = ".running"  # the ending of a folder in which a program is at work

_NOWHERE = Path(os.devnull)

Made = TypeVar("Made")


class Outcome(NamedTuple):
    values: Floats  # for a start, one row or none
    checkpoint: Checkpoint
    fields: Fields  # for a start, those at the end of its spin-up


def run_segment(
    program: Program,
    segment: Segment,
    parent: Checkpoint | None,
    target: Path,
    on_progress: ProgressCallback,
    *,
    fields: tuple[str, ...] = (),
    waiter: Waiter | None = None,
    before_advance: Callable[[Path], None] | None = None,
    after_advance: Callable[[Path], None] | None = None,
) -> Outcome:
    """Raises `SegmentFailed`, or `Damaged` for the parent, and then leaves nothing behind."""
    folder = target.with_name(target.name + SCRATCH)

    def attempt(give_up: bool) -> Outcome:
        try:
            run = Run(folder, prepared(program, on_progress), on_progress, fields, waiter=waiter)
            folder.mkdir(parents=True)
            if parent:
                checkpoints.restore(parent, folder)
            values = _compute(program, run, segment, give_up, before_advance)
            if after_advance:
                after_advance(folder)
            return Outcome(values, checkpoints.seal(folder, _kept(program), target), run.fields)
        except BaseException as error:
            remove(folder)
            if isinstance(error, OSError):
                raise unwritable(error) from None
            raise

    return _tentatively(segment, attempt)


def _kept(program: Program) -> tuple[str, ...]:
    return (*program.state, AGE) if program.has_older_starts else program.state


def copy_state(program: Program, source: Path, age: int, target: Path) -> None:
    """Copy out a state that is `age` steps into its path, so that a later job can start from it."""
    checkpoints.copy_files(source, checkpoints.state_files(source, program.state), target)
    note_age(target, program.age_of(source, age))


def run_in_memory(
    program: Program,
    segment: Segment,
    parent: Arrays,
    on_progress: ProgressCallback,
    fields: tuple[str, ...],
) -> tuple[Floats, Arrays, Fields]:
    """The same, for a program that `works_in_memory`."""

    def attempt(give_up: bool) -> tuple[Floats, Arrays, Fields]:
        run = Run(_NOWHERE, _NOWHERE, on_progress, fields, arrays=(arrays := dict(parent)))
        return _compute(program, run, segment, give_up), arrays, run.fields

    return _tentatively(segment, attempt)


def _tentatively(segment: Segment, attempt: Callable[[bool], Made]) -> Made:
    """A tentative segment that keeps failing gives rows of NaN instead, and a state of no use."""
    if not segment.tentative:
        return attempt(False)
    try:
        return _tried(lambda: attempt(False))
    except SegmentFailed:
        return attempt(True)


def _tried(attempt: Callable[[], Made]) -> Made:
    """A plain loop, since `tenacity` would add a quarter to the time of a quick class's segment."""
    for _ in range(TRIES - 1):
        with contextlib.suppress(SegmentFailed):
            return attempt()
    return attempt()


def _compute(
    program: Program,
    run: Run,
    segment: Segment,
    give_up: bool,
    before_advance: Callable[[Path], None] | None = None,
) -> Floats:
    if segment.parent is None:
        return _start(program, run, segment)
    if give_up:
        rows = segment.steps // program.traits.output_every
        return np.full((rows, len(program.traits.observables)), np.nan)
    if segment.kick:
        _perturb(program, run, segment)
    if before_advance:
        before_advance(run.folder)
    return _advance(program, run, segment.steps, seed_of(segment.key, segment.age), segment.age)


def _perturb(program: Program, run: Run, segment: Segment) -> None:
    aged = replace(run, age=program.age_of(run.folder, segment.age))
    program.perturb(aged, seed_of(segment.kick, "kick"), segment.amplitude)


def with_retries(attempt: Callable[[], Made]) -> Made:
    """Retry a failed segment here, for work that has no queue to retry it."""
    try:
        return _tried(attempt)
    except SegmentFailed as last:
        raise JobFailed(f"A segment failed {TRIES} times. {last}") from last
    except checkpoints.Damaged:
        raise JobFailed("A checkpoint was changed or removed while the job ran.") from None


def _advance(program: Program, run: Run, steps: int, seed: int, age: int) -> Floats:
    """A value that is missing or not finite is a failure: dropping the path would bias the rest."""
    traits, age = program.traits, program.age_of(run.folder, age)
    values = np.asarray(program.advance(run, steps, seed, age), float)
    shape = (steps // traits.output_every, len(traits.observables))
    if values.shape != shape:
        raise SegmentFailed(f"The model gave observables of shape {values.shape}, not {shape}.")
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise SegmentFailed(
            f"The observable {traits.observables[column]} was {values[row, column]} in row "
            f"{row + 1} of a segment with the seed {seed}. The model may have blown up."
        )
    _check_fields(run)
    return values


def _check_fields(run: Run) -> None:
    for name in run.wanted_fields:
        if name not in run.fields or not len(run.fields[name].values):
            raise SegmentFailed(f"The model gave no field {name}.")
        values, grid = run.fields[name]
        if values.ndim != 1 + len(grid.dims) or not 0 < values[0].size <= MAX_CELLS:
            raise SegmentFailed(f"The field {name} must have from 1 to {MAX_CELLS:,} cells.")


class Preparable(Protocol):
    def preparation(self) -> str | None: ...

    def prepare(self, run: Run) -> None: ...


def prepared(program: Preparable, on_progress: ProgressCallback) -> Path:
    """The folder that `program.prepare` fills once. A second process waits for the first."""
    if (text := program.preparation()) is None:
        return _NOWHERE
    folder = cache_folder() / "prepared" / hashlib.sha256(text.encode()).hexdigest()[:24]
    if folder.exists():
        return folder
    try:
        _prepare(program, folder, on_progress)
    except OSError as error:
        raise unwritable(error) from None
    return folder


def unwritable(error: OSError) -> SegmentFailed:
    return SegmentFailed(f"A file could not be read or written: {error}")


def _prepare(program: Preparable, folder: Path, on_progress: ProgressCallback) -> None:
    with locked(folder.with_suffix(".lock"), on_progress):
        if not folder.exists():
            scratch = folder.with_suffix(SCRATCH)
            remove(scratch)
            scratch.mkdir()
            program.prepare(Run(scratch, scratch, on_progress))
            checkpoints.seal(scratch, ["*"], folder, durable=True)


def _start(program: Program, run: Run, segment: Segment) -> Floats:
    if segment.kept:
        program.start_at_kept(run, segment.key, segment.age)
        return np.empty((0, len(program.traits.observables)))
    traits, first = program.traits, program.start(run, seed_of(segment.key, "start"))
    values = np.empty((0, len(traits.observables))) if first is None else np.array([first], float)
    if not np.isfinite(values).all():
        raise SegmentFailed("An observable of the start was not a finite number.")
    if segment.kick:
        _perturb(program, run, segment)
    for age in range(0, segment.steps, traits.segment_steps):
        if run.arrays is None:
            checkpoints.keep_only(run.folder, checkpoints.state_files(run.folder, _kept(program)))
        steps = min(traits.segment_steps, segment.steps - age)
        values = _advance(program, run, steps, seed_of(segment.key, age), age)[-1:]
    run.fields.update({k: each._replace(values=each.values[-1:]) for k, each in run.fields.items()})
    return values
