"""Running one segment: from its parent's checkpoint to its own, with its output checked."""

import contextlib
import fcntl
import hashlib
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tailrace.schema.grids import MAX_CELLS, Fields
from tailrace.simulation.segments import checkpoints
from tailrace.simulation.segments.checkpoints import Checkpoint
from tailrace.simulation.segments.program import Program, Run, SegmentFailed
from tailrace.simulation.segments.segment import Segment, seed_of
from tailrace.simulation.simulator import ProgressCallback
from tailrace.util.arrays import Floats
from tailrace.util.errors import JobFailed
from tailrace.util.folders import cache_folder

TRIES = 3
SCRATCH = ".running"  # the ending of a folder in which a program is at work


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
    durable: bool = False,
    before_advance: Callable[[Path], None] | None = None,
    fields: tuple[str, ...] = (),
) -> Outcome:
    """Raises `SegmentFailed`, or `Damaged` for the parent, and then leaves nothing behind.

    A tentative segment that keeps failing gives rows of NaN instead, and a state of no use.
    """
    attempt = partial(
        _run, program, segment, parent, target, on_progress, durable, before_advance, fields
    )
    if not segment.tentative:
        return attempt()
    for _ in range(TRIES):
        with contextlib.suppress(SegmentFailed):
            return attempt()
    return attempt(give_up=True)


def _run(
    program: Program,
    segment: Segment,
    parent: Checkpoint | None,
    target: Path,
    on_progress: ProgressCallback,
    durable: bool,
    before_advance: Callable[[Path], None] | None,
    fields: tuple[str, ...],
    give_up: bool = False,
) -> Outcome:
    folder = target.with_name(target.name + SCRATCH)
    try:
        tag = f"{target.parent.name}-{segment.id[:12]}"
        run = Run(folder, prepared(program, on_progress), on_progress, tag, fields)
        folder.mkdir(parents=True)
        if parent is None:
            values = _start(program, run, segment)
        elif give_up:
            checkpoints.restore(parent, folder)
            rows = segment.steps // program.traits.output_every
            values = np.full((rows, len(program.traits.observables)), np.nan)
        else:
            checkpoints.restore(parent, folder)
            if segment.kick:
                program.perturb(run, seed_of(segment.kick, "kick"), segment.amplitude)
            if before_advance:
                before_advance(folder)
            seed = seed_of(segment.key, segment.age)
            values = _advance(program, run, segment.steps, seed, segment.age)
        return Outcome(values, checkpoints.seal(folder, program.state, target, durable), run.fields)
    except OSError as error:
        raise SegmentFailed(f"A file could not be read or written: {error}") from None
    finally:
        checkpoints.remove(folder)


def with_retries(attempt: Callable[[], Outcome]) -> Outcome:
    """Retry a failed segment here, for work that has no queue to retry it."""
    for _ in range(TRIES):
        try:
            return attempt()
        except SegmentFailed as failure:
            last = failure
        except checkpoints.Damaged:
            raise JobFailed("A checkpoint was changed or removed while the job ran.") from None
    raise JobFailed(f"A segment failed {TRIES} times. {last}")


def _advance(program: Program, run: Run, steps: int, seed: int, age: int) -> Floats:
    """A value that is missing or not finite is a failure: dropping the path would bias the rest."""
    traits, values = program.traits, np.asarray(program.advance(run, steps, seed, age), float)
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


def prepared(program: Program, on_progress: ProgressCallback) -> Path:
    """The folder that `program.prepare` fills once. A second process waits for the first."""
    text = program.preparation()
    folder = cache_folder() / "prepared" / hashlib.sha256(f"{text}".encode()).hexdigest()[:24]
    if text is None or folder.exists():
        return folder
    folder.parent.mkdir(parents=True, exist_ok=True)
    with folder.with_suffix(".lock").open("w") as lock:
        while not _locked(lock.fileno()):
            on_progress(0)
            time.sleep(0.1)
        if not folder.exists():
            scratch = folder.with_suffix(SCRATCH)
            checkpoints.remove(scratch)
            scratch.mkdir()
            program.prepare(Run(scratch, scratch, on_progress, folder.name))
            checkpoints.seal(scratch, ["*"], folder, durable=True)
    return folder


def _locked(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _start(program: Program, run: Run, segment: Segment) -> Floats:
    traits, first = program.traits, program.start(run, seed_of(segment.key, "start"))
    values = np.empty((0, len(traits.observables))) if first is None else np.array([first], float)
    if not np.isfinite(values).all():
        raise SegmentFailed("An observable of the start was not a finite number.")
    if segment.kick:
        program.perturb(run, seed_of(segment.kick, "kick"), segment.amplitude)
    for age in range(0, segment.steps, traits.segment_steps):
        checkpoints.keep_only(run.folder, checkpoints.state_files(run.folder, program.state))
        steps = min(traits.segment_steps, segment.steps - age)
        values = _advance(program, run, steps, seed_of(segment.key, age), age)[-1:]
    run.fields.update({k: each._replace(values=each.values[-1:]) for k, each in run.fields.items()})
    return values
