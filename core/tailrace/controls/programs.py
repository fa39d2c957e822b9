"""Taking a control's runs one chunk further, for a model that runs in segments."""

from pathlib import Path
from typing import Any

import numpy as np

from tailrace.controls import identity
from tailrace.controls.job import ControlJob
from tailrace.controls.writing import scratch_in, seal_chunk
from tailrace.estimates.field_cycles import PartsOfTheYear
from tailrace.schema.grids import Field, Fields, packed
from tailrace.simulation import controls
from tailrace.simulation.controls import Chunk
from tailrace.simulation.model import Model
from tailrace.simulation.segmented import segmented
from tailrace.simulation.segments import checkpoints
from tailrace.simulation.segments.checkpoints import Checkpoint
from tailrace.simulation.segments.limits import check_disk, disk_limit
from tailrace.simulation.segments.program import SegmentFailed
from tailrace.simulation.segments.runner import Ran, Runner, Work
from tailrace.simulation.segments.segment import Kick, Segment
from tailrace.simulation.simulator import ProgressCallback
from tailrace.util.arrays import Floats, Keys
from tailrace.util.randomness import Purpose, derive
from tailrace.util.storage import storage

_FOR_FRAMES = 0.1  # of the limit on the disk


def run_program(
    job: ControlJob,
    model: Model,
    folder: Path,
    last: dict[int, Chunk],
    end: int,
    keys: Keys,
    on_progress: ProgressCallback,
) -> None:
    """The runs are one batch, and their `last` chunks all end at the same step."""
    assert job.length
    assert job.keep_every
    traits, first = segmented(model).traits, next(iter(last.values())).end
    runner, fields = Runner(segmented(model).program, on_progress), tuple(job.fields or ())
    noise, failed = derive(keys, Purpose.NOISE).tolist(), set[str]()
    tips = [Segment.start(traits, key) for key in derive(keys, Purpose.START).tolist()]
    count = (end - first) // traits.segment_steps
    outputs = [_Output(job, model, count) for _ in last]
    with scratch_in(folder) as scratch:
        parents: list[Checkpoint | None] = [None] * len(last)
        if first:
            parents = [_kept_state(chunk, scratch / str(run)) for run, chunk in last.items()]
            tips = [Segment(**each.model_dump() | {"age": first}) for each in tips]
        else:
            runner.run_with_retries([Work(each, scratch / each.id) for each in tips], (), failed)
        for step in range(first, end, traits.segment_steps):
            tips = [
                tip.followed_by(key, traits.segment_steps, Kick())
                for tip, key in zip(tips, noise, strict=True)
            ]
            batch = [Work(e, scratch / e.id, at) for e, at in zip(tips, parents, strict=True)]
            found = runner.run_with_retries(batch, fields, failed)
            for run, work, ran, output in zip(last, batch, found, outputs, strict=True):
                output.add(work.segment, ran)
                if work.segment.id in failed and not _repeats(runner, work, ran, fields):
                    storage(folder).write(folder / controls.REDRAWN / f"{run}-{step}", b"")
            runner.keep_only({each.id for each in tips})
        if not identity.still_stands(job, model, folder, on_progress):
            return
        for run, tip, output in zip(last, tips, outputs, strict=True):
            state = runner.hand_over(tip.id)
            assert state
            check_disk(round(state.size * job.length / job.keep_every), "Lengthen keep_every")
            with scratch_in(folder) as draft:
                (draft / controls.STARTS).mkdir()
                state.folder.rename(draft / controls.STARTS / "0")
                output.write_fields(draft)
                seal_chunk(draft, run, first, end, np.vstack(output.rows))


def _kept_state(chunk: Chunk, target: Path) -> Checkpoint:
    target.mkdir()
    storage(chunk.folder).copy(chunk.folder / controls.STARTS / "0", target)
    return checkpoints.found_in(target)


def _repeats(runner: Runner, work: Work, retried: Ran, fields: tuple[str, ...]) -> bool:
    """A retry that does not repeat in turn drew another path."""
    twin = Work(work.segment.twin(), work.target.with_suffix(".again"), work.parent)
    try:
        return np.array_equal(retried.values, runner.run(twin, fields).values)
    except SegmentFailed:
        return False


class _Output:
    """What one run gives in a chunk of so many segments."""

    def __init__(self, job: ControlJob, model: Model, count: int) -> None:
        assert job.length
        traits = segmented(model).traits
        self.rows = list[Floats]()
        self._columns = [traits.observables.index(name) for name in job.observables or ()]
        self._count, self._in_all = count, job.length / model.dt / model.restart_every
        self._means, self._at_ends = Fields(), list[Fields]()
        self._parts = PartsOfTheYear(traits.clock.year) if traits.clock and traits.yearly else None

    def add(self, segment: Segment, ran: Ran) -> None:
        self.rows.append(ran.values[:, self._columns])
        for name, (frames, grid) in ran.fields.items():
            before = self._means[name].values if name in self._means else 0
            mean = before + frames.mean(axis=0, keepdims=True) / self._count
            self._means[name] = Field(mean, grid)
        if self._parts:
            self._parts.add(segment.age, segment.steps, ran.fields)
        self._at_ends.append(
            {k: f._replace(values=f.values[-1:].astype("<f4")) for k, f in ran.fields.items()}
        )

    def write_fields(self, draft: Path) -> None:
        """Those at the ends of segments are left out if the whole control's would be huge."""
        (draft / controls.FIELDS).write_bytes(packed(self._means))
        size = self._in_all * sum(each.values.nbytes for each in self._at_ends[0].values())
        if 0 < size <= disk_limit() * _FOR_FRAMES:
            frames = {
                name: Field(np.concatenate([each[name].values for each in self._at_ends]), grid)
                for name, (_, grid) in self._at_ends[0].items()
            }
            (draft / controls.FRAMES).write_bytes(packed(frames, "<f4"))
        if self._parts:
            means, terms = self._parts.means()
            (draft / controls.CYCLE).write_bytes(packed(means, "<f4"))
            named: dict[str, Any] = {f"of {key}": each for key, each in terms.items()}
            np.savez(draft / controls.CYCLE_TERMS, **named)
