"""What a segment asks of a program: a start or a perturbation, then steps, whose output is checked.

Segments that are alike can be computed together, so that a model that takes batches gets one.
"""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tailrace.schema.grids import MAX_CELLS
from tailrace.simulation.segments import checkpoints
from tailrace.simulation.segments.ages import AGE
from tailrace.simulation.segments.program import Member, Program, Run, SegmentFailed
from tailrace.simulation.segments.segment import Segment, seed_of
from tailrace.util.arrays import Floats


def kind_of(segment: Segment) -> tuple[bool, int, bool]:
    """Segments are alike if this is equal."""
    return segment.parent is None, segment.steps, segment.tentative


def kept_files(program: Program) -> tuple[str, ...]:
    return (*program.state, AGE) if program.has_older_starts else program.state


def compute(
    program: Program,
    runs: Sequence[Run],
    segments: Sequence[Segment],
    before_advance: Callable[[Path], None] | None = None,
) -> list[Floats | SegmentFailed]:
    """Give each segment's rows, or its own failure. It raises `SegmentFailed` if all fail."""
    is_start, steps, _ = kind_of(segments[0])
    found = [_begin(program, *each) for each in zip(runs, segments, strict=True)]
    longest = program.traits.segment_steps if is_start else steps
    for done in range(0, steps, longest):
        going = [i for i, each in enumerate(found) if not isinstance(each, SegmentFailed)]
        members = [_member(program, runs[i], segments[i], done) for i in going]
        for run, _, _ in members:
            if is_start and run.arrays is None:
                files = checkpoints.state_files(run.folder, kept_files(program))
                checkpoints.keep_only(run.folder, files)
            elif before_advance:
                before_advance(run.folder)
        length = min(longest, steps - done)
        for place, rows in enumerate(program.advance_all(members, length) if members else ()):
            rows = np.asarray(rows, float)
            failure = _fault_in(program, rows, length, members, place)
            found[going[place]] = failure or (rows[-1:] if is_start else rows)
    for run in runs if is_start else ():
        run.fields.update({k: f._replace(values=f.values[-1:]) for k, f in run.fields.items()})
    return found


def _age(program: Program, run: Run, steps: int) -> int:
    """No model whose states are in memory is told the time."""
    return program.age_of(run.folder, steps) if run.arrays is None else steps


def _member(program: Program, run: Run, segment: Segment, done: int) -> Member:
    age = segment.age + done
    return Member(run, seed_of(segment.key, age), _age(program, run, age))


def _begin(program: Program, run: Run, segment: Segment) -> Floats | SegmentFailed:
    """Make the state if it is a start, and perturb it. Returns a start's row, if that is known."""
    try:
        first = _start(program, run, segment) if segment.parent is None else None
        if first is not None and not np.isfinite(first).all():
            raise SegmentFailed("An observable of the start was not a finite number.")
        if segment.kick:
            aged = replace(run, age=_age(program, run, segment.age))
            program.perturb(aged, seed_of(segment.kick, "kick"), segment.amplitude)
    except SegmentFailed as failure:
        return failure
    width = len(program.traits.observables)
    return np.empty((0, width)) if first is None else np.array([first], float)


def _start(program: Program, run: Run, segment: Segment) -> Floats | None:
    if run.arrays is not None and program.has_older_starts:  # which are files
        with tempfile.TemporaryDirectory(prefix="tailrace-") as name:
            first = _start(program, replace(run, folder=Path(name), arrays=None), segment)
            run.arrays.update(checkpoints.arrays_in(Path(name, checkpoints.ARRAYS_FILE)))
        return first
    if segment.kept:
        program.start_at_kept(run, segment.key, segment.age)
        return None
    return program.start(run, seed_of(segment.key, "start"))


def _fault_in(
    program: Program, rows: Floats, steps: int, members: Sequence[Member], place: int
) -> SegmentFailed | None:
    """A value that is missing or not finite is a failure: dropping the path would bias the rest."""
    traits, (run, seed, age) = program.traits, members[place]
    shape = (steps // traits.output_every, len(traits.observables))
    if rows.shape != shape:
        return SegmentFailed(f"The model gave observables of shape {rows.shape}, not {shape}.")
    if not np.isfinite(rows).all():
        row, column = np.argwhere(~np.isfinite(rows))[0]
        where = f"row {row + 1} of a segment with the seed {seed}"
        if traits.batch > 1:
            where = f"member {place} of a batch of {len(members)}, which had the seed {seed}, "
            where += f"at its step {age + row + 1:,}"
        return SegmentFailed(
            f"The observable {traits.observables[column]} was {rows[row, column]} in {where}. "
            "The model may have blown up."
        )
    for name in run.wanted_fields:
        if name not in run.fields or not len(run.fields[name].values):
            return SegmentFailed(f"The model gave no field {name}.")
        values, grid = run.fields[name]
        if values.ndim != 1 + len(grid.dims) or not 0 < values[0].size <= MAX_CELLS:
            return SegmentFailed(f"The field {name} must have from 1 to {MAX_CELLS:,} cells.")
    return None
