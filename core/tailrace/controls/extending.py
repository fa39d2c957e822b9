"""Taking a control's runs one chunk further, from the last state that each one kept."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from tailrace.controls import identity
from tailrace.controls.job import ControlJob
from tailrace.controls.writing import scratch_in, seal_chunk, write_header
from tailrace.estimates.field_cycles import PartsOfTheYear
from tailrace.formulas import name
from tailrace.schema.grids import Field, Fields, packed
from tailrace.simulation import controls
from tailrace.simulation.controls import Chunk, last_chunk
from tailrace.simulation.model import Model, with_equations
from tailrace.simulation.segmented import in_segments, segmented
from tailrace.simulation.segments import checkpoints
from tailrace.simulation.segments.checkpoints import Checkpoint
from tailrace.simulation.segments.limits import check_disk, disk_limit
from tailrace.simulation.segments.program import SegmentFailed
from tailrace.simulation.segments.running import Outcome, run_segment, with_retries
from tailrace.simulation.segments.segment import Kick, Segment
from tailrace.simulation.simulator import Monitor, ProgressCallback
from tailrace.util.arrays import Floats, Keys
from tailrace.util.errors import JobFailed
from tailrace.util.files import remove
from tailrace.util.randomness import Purpose, derive, repeat_keys
from tailrace.util.storage import storage

_LANES = 32  # runs of an equation model cost the same as one
_FOR_FRAMES = 0.1  # of the limit on the disk
_NUMBERS_AT_ONCE = 2**23


def runs_together(model: Model) -> int:
    return 1 if in_segments(model) else _LANES


def extend(
    job: ControlJob,
    model: Model,
    folder: Path,
    piece: int,
    until: int,
    on_progress: ProgressCallback,
) -> None:
    assert job.seed is not None
    assert job.keep_every
    write_header(job, model, folder)
    together, gap = runs_together(model), round(job.keep_every / model.dt)
    runs = range(piece * together, min((piece + 1) * together, job.runs or 0))
    last = {run: last_chunk(folder, run) for run in runs}
    first = min(chunk.end for chunk in last.values())
    behind = {run: chunk for run, chunk in last.items() if chunk.end == first}
    keys = repeat_keys(job.seed, 0, runs.stop)[[*behind]]
    if first >= until:
        return
    if in_segments(model):
        end = min((first // gap + 1) * gap, until)
        _run_program(job, model, folder, piece, behind[piece], end, keys, on_progress)
    else:
        _run_equations(job, model, folder, behind, gap, until, keys, on_progress)


def _run_program(
    job: ControlJob,
    model: Model,
    folder: Path,
    run: int,
    last: Chunk,
    end: int,
    keys: Keys,
    on_progress: ProgressCallback,
) -> None:
    program, fields = segmented(model).program, tuple(job.fields or ())
    traits, key = segmented(model).traits, int(derive(keys, Purpose.NOISE)[0])
    rows: list[Floats] = []
    with scratch_in(folder) as scratch, scratch_in(folder) as draft:

        def ran(segment: Segment, parent: Checkpoint | None, fields: tuple[str, ...]) -> Outcome:
            outcome, is_redrawn = _retried(
                lambda to: run_segment(program, segment, parent, to, on_progress, fields=fields),
                scratch / segment.id,
            )
            if is_redrawn and parent:
                step = last.end + len(rows) * segment.steps
                storage(folder).write(folder / controls.REDRAWN / f"{run}-{step}", b"")
            if parent and parent.folder.parent == scratch:
                remove(parent.folder)
            return outcome

        segment = Segment.start(traits, int(derive(keys, Purpose.START)[0]))
        if last.end:
            (kept := scratch / "kept").mkdir()
            storage(folder).copy(last.folder / controls.STARTS / "0", kept)
            state = checkpoints.found_in(kept)
            segment = segment.model_copy(update={"age": last.end})
        else:
            state = ran(segment, None, ()).checkpoint
        sums, count = Fields(), (end - last.end) // traits.segment_steps
        at_ends = list[Fields]()
        parts = PartsOfTheYear(traits.clock.year) if traits.clock and traits.yearly else None
        for _ in range(count):
            segment = segment.followed_by(key, traits.segment_steps, Kick())
            values, state, frames = ran(segment, state, fields)
            rows.append(values[:, [traits.observables.index(n) for n in job.observables or ()]])
            for field, (each, grid) in frames.items():
                before = sums[field].values if field in sums else 0
                sums[field] = Field(before + each.mean(axis=0, keepdims=True) / count, grid)
            if parts:
                parts.add(segment.age, segment.steps, frames)
            at_ends.append(
                {k: f._replace(values=f.values[-1:].astype("<f4")) for k, f in frames.items()}
            )
        _keep_frames(job, model, at_ends, draft)
        assert job.length
        assert job.keep_every
        check_disk(round(state.size * job.length / job.keep_every), "Lengthen keep_every")
        (draft / controls.STARTS).mkdir()
        state.folder.rename(draft / controls.STARTS / "0")
        (draft / controls.FIELDS).write_bytes(packed(sums))
        if parts:
            means, terms = parts.means()
            (draft / controls.CYCLE).write_bytes(packed(means, "<f4"))
            named: dict[str, Any] = {f"of {key}": each for key, each in terms.items()}
            np.savez(draft / controls.CYCLE_TERMS, **named)
        if identity.still_stands(job, model, folder, on_progress):
            seal_chunk(draft, run, last.end, end, np.vstack(rows))


def _keep_frames(job: ControlJob, model: Model, at_ends: list[Fields], draft: Path) -> None:
    """Write the fields at the ends of a chunk's segments, unless the whole run's would be huge."""
    assert job.length
    segments = job.length / model.dt / model.restart_every
    if (
        0
        < segments * sum(f.values.nbytes for f in at_ends[0].values())
        <= disk_limit() * _FOR_FRAMES
    ):
        frames = {
            key: Field(np.concatenate([each[key].values for each in at_ends]), grid)
            for key, (_, grid) in at_ends[0].items()
        }
        (draft / controls.FRAMES).write_bytes(packed(frames, "<f4"))


def _retried(run_into: Callable[[Path], Outcome], target: Path) -> tuple[Outcome, bool]:
    """Also say whether a retry drew another path, which it did if it does not repeat in turn."""
    tries = 0

    def attempt() -> Outcome:
        nonlocal tries
        tries += 1
        return run_into(target)

    outcome = with_retries(attempt)
    if tries == 1:
        return outcome, False
    try:
        again = run_into(target.with_suffix(".again"))
    except SegmentFailed:
        return outcome, True
    remove(again.checkpoint.folder)
    return outcome, not np.array_equal(outcome.values, again.values)


def _run_equations(
    job: ControlJob,
    model: Model,
    folder: Path,
    last: dict[int, Chunk],
    gap: int,
    until: int,
    keys: Keys,
    on_progress: ProgressCallback,
) -> None:
    equations, first = with_equations(model, "model"), next(iter(last.values())).end
    monitor = Monitor(trace=tuple(map(name, job.observables or ())))
    length = max(_NUMBERS_AT_ONCE // (_LANES * len(monitor.trace)) // gap, 1) * gap
    end, start_keys = min((first // length + 1) * length, until), derive(keys, Purpose.START)
    if first:
        ends = np.array([np.load(each.folder / controls.STATES)[-1] for each in last.values()])
        model, start_keys = equations.starting_at(ends), np.arange(keys.size, dtype=np.uint64)
    simulator, rows, kept = model.simulator(on_progress), [], []
    states = simulator.start(start_keys, first).states
    for step in [*range((first // gap + 1) * gap, end, gap), end]:
        ran = simulator.advance(states, derive(keys, Purpose.NOISE), monitor, step, keep_ends=True)
        simulator.release(states)
        states = ran.ends
        rows.append(ran.trace[:, 1:])
        kept.append(simulator.variables(states))
    for place, run in enumerate(last):
        series = np.vstack([each[place] for each in rows])
        if not np.isfinite(series).all():
            raise JobFailed("An observable was not a finite number. Leave it out of `observables`.")
        own = np.array([each[place] for each in kept])
        with scratch_in(folder) as draft:
            np.save(draft / controls.STATES, own)
            means = equations.fields_of(own.mean(axis=0, keepdims=True), job.fields or ())
            (draft / controls.FIELDS).write_bytes(packed(means))
            seal_chunk(draft, run, first, end, series)
