"""Running a segment: from its parent's state to its own, in a folder or in memory."""

import contextlib
import hashlib
import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from tailrace.schema.grids import Fields
from tailrace.simulation.segments import checkpoints
from tailrace.simulation.segments.ages import note_age
from tailrace.simulation.segments.checkpoints import Arrays, Checkpoint
from tailrace.simulation.segments.computing import compute, kept_files
from tailrace.simulation.segments.program import BatchFailed, Program, Run, SegmentFailed, Waiter
from tailrace.simulation.segments.segment import Segment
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
            values = _alone(program, run, segment, give_up, before_advance)
            if after_advance:
                after_advance(folder)
            sealed = checkpoints.seal(folder, kept_files(program), target)
            return Outcome(values, sealed, run.fields)
        except BaseException as error:
            remove(folder)
            if isinstance(error, OSError):
                raise unwritable(error) from None
            raise

    return _tentatively(segment, attempt)


def copy_state(program: Program, source: Path, age: int, target: Path) -> None:
    """Copy out a state that is `age` steps into its path, so that a later job can start from it."""
    checkpoints.copy_files(source, checkpoints.state_files(source, program.state), target)
    note_age(target, program.age_of(source, age))


class InMemory(NamedTuple):
    values: Floats
    arrays: Arrays
    fields: Fields


def run_in_memory(
    program: Program,
    segments: Sequence[Segment],
    parents: Sequence[Arrays],
    on_progress: ProgressCallback,
    fields: tuple[str, ...],
) -> list[InMemory | SegmentFailed]:
    """Run a batch of segments that are alike, for a program that `works_in_memory`."""

    def run_of(parent: Arrays) -> Run:
        return Run(_NOWHERE, _NOWHERE, on_progress, fields, arrays=dict(parent))

    def alone(segment: Segment, parent: Arrays, give_up: bool) -> InMemory:
        values = _alone(program, run := run_of(parent), segment, give_up)
        return InMemory(values, run.arrays or {}, run.fields)

    runs = [*map(run_of, parents)]
    try:
        found = compute(program, runs, segments)
    except SegmentFailed as failure:
        found = [failure] * len(segments)
    outcomes: list[InMemory | SegmentFailed] = []
    for each, run, segment, parent in zip(found, runs, segments, parents, strict=True):
        if not isinstance(each, SegmentFailed):
            outcomes.append(InMemory(each, run.arrays or {}, run.fields))
        elif segment.tentative:  # alone, since which of them fail must not depend on the batch
            outcomes.append(_tentatively(segment, partial(alone, segment, parent)))
        else:
            outcomes.append(each)
    return outcomes


def _tentatively(segment: Segment, attempt: Callable[[bool], Made]) -> Made:
    """A tentative segment that keeps failing gives rows of NaN instead, and a state of no use."""
    if not segment.tentative:
        return attempt(False)
    try:
        return _tried(lambda: attempt(False))
    except SegmentFailed:
        return attempt(True)


def _tried(attempt: Callable[[], Made], tries: int = TRIES) -> Made:
    for _ in range(tries - 1):
        with contextlib.suppress(SegmentFailed):
            return attempt()
    return attempt()


def _alone(
    program: Program,
    run: Run,
    segment: Segment,
    give_up: bool,
    before_advance: Callable[[Path], None] | None = None,
) -> Floats:
    if give_up:
        rows = segment.steps // program.traits.output_every
        return np.full((rows, len(program.traits.observables)), np.nan)
    [found] = compute(program, [run], [segment], before_advance if segment.parent else None)
    if isinstance(found, SegmentFailed):
        raise found
    return found


def with_retries(attempt: Callable[[], Made], first: SegmentFailed | None = None) -> Made:
    """Retry a failed segment here, for work that has no queue to retry it.

    `first` is its failure, if it has had a try already.
    """
    if isinstance(first, BatchFailed):
        raise JobFailed(str(first)) from first
    try:
        return _tried(attempt, TRIES - bool(first))
    except SegmentFailed as last:
        raise JobFailed(f"A segment failed {TRIES} times. {last}") from last
    except checkpoints.Damaged:
        raise JobFailed("A checkpoint was changed or removed while the job ran.") from None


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
