"""Running a sampler against a job's recorded segments.

When the sampler needs a segment that has not been run, it is suspended, and its unit waits while
workers run the segment. Any worker can then claim the unit and replay the sampler from the start,
which reads the records and runs no model. A worker that still holds the sampler just resumes it.
"""

import contextlib
from collections.abc import Iterator
from functools import partial

from greenlet import getcurrent, greenlet

from tailrace.ensembles.files import files_of
from tailrace.estimates.batch import Batch
from tailrace.events.study import with_segment_store
from tailrace.running.sampling.repeats import run_repeats, warm_up
from tailrace.running.sampling.stopping import allowance
from tailrace.schema.grids import Fields
from tailrace.simulation.segmented import segmented
from tailrace.simulation.segments.checkpoints import Checkpoint
from tailrace.simulation.segments.field_files import FOLDER, FieldFiles
from tailrace.simulation.segments.runner import Runner
from tailrace.simulation.segments.segment import Segment, Wants
from tailrace.simulation.simulator import ProgressCallback
from tailrace.util.arrays import Floats
from tailrace.util.folders import job_folder
from tailrace_workers.db.database import Database
from tailrace_workers.scheduling.leases import Lease
from tailrace_workers.storage.records import Records, checkpoint_in, decoded

_REPLAYS_KEPT = 16


class Replay:
    """One repeat's sampler, and the `SegmentStore` that it reads."""

    def __init__(self, database: Database, lease: Lease, on_progress: ProgressCallback) -> None:
        self._database, self.lease, self.on_progress = database, lease, on_progress
        self._values: dict[str, Floats] = {}
        self._held: dict[str, Checkpoint | None] = {}
        self._failed: set[str] = set()
        self.seen = 0  # the number of the newest record
        self.steps = 0  # of the records, spin-up included
        self.asked_steps = 0  # of the segments that it has asked for, spin-up left out
        # A class's states stay in it from one turn to the next.
        self.runner = Runner(segmented(lease.study.model).program, lambda _: self.on_progress(0))
        self.booking_seconds = 0.0  # at the end of its latest turn
        study = with_segment_store(lease.study, self)
        warm_up(study, on_progress)
        limit, pooled = allowance(study, lease.pool), lease.pool.path_statistics
        sampling = partial(run_repeats, study, lease.span, limit, self._count, pooled)
        self._sampler = greenlet(partial(sampling, files_of(lease.job_id)))

    def catch_up(self) -> None:
        """Read the records that are new."""
        width, job_id = len(self.lease.study.model.observables), self.lease.job_id
        with self._database.reading() as connection:
            records = Records(connection, job_id)
            for row in records.since(self.lease.span.start, self.seen):
                self.steps += row.steps * (row.id not in self._values)
                self._values[row.id], self.seen = decoded(row.rows, width), row.number
                if row.checkpoint:
                    self._held[row.id] = checkpoint_in(job_id, row)
                else:
                    self._held.pop(row.id, None)
            # Last, since a segment's failure is written before its record.
            self._failed = records.failed(self.lease.span.start)

    def add(self, segment: Segment, values: Floats) -> None:
        """One that this worker has just run, and whose state it holds."""
        self.steps += segment.steps * (segment.id not in self._values)
        self._values.setdefault(segment.id, values)
        self._held[segment.id] = None

    def resume(self) -> Batch | Wants:
        reached: Batch | Wants = self._sampler.switch()
        return reached

    @property
    def has_ended(self) -> bool:
        return bool(self._sampler.dead)

    def checkpoint(self, segment_id: str | None) -> Checkpoint | None:
        return self._held.get(segment_id or "")

    def values(self, segment_id: str) -> Floats | None:
        return self._values.get(segment_id)

    def fields(self, segment_id: str) -> Fields:
        files = FieldFiles(job_folder(self.lease.job_id) / FOLDER)
        return files.read(self.lease.span.start, segment_id)

    def has_checkpoint(self, segment_id: str) -> bool:
        return segment_id in self._held

    def has_failed(self, segment_id: str) -> bool:
        return segment_id in self._failed

    def wait(self, wants: Wants) -> None:
        for dead in self._held.keys() - wants.live:  # they are about to be freed
            del self._held[dead]
        getcurrent().parent.switch(wants)

    def close(self) -> None:
        self._sampler.throw()  # a suspended greenlet in a cycle would never be collected

    def _count(self, steps: int) -> None:
        self.asked_steps += steps
        self.on_progress(0)


class Replays:
    """The samplers that one worker has suspended lately."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._by_unit: dict[int, Replay] = {}

    @contextlib.contextmanager
    def held(self, lease: Lease, on_progress: ProgressCallback) -> Iterator[Replay]:
        """After an error it is dropped, since it may know of segments that were never booked."""
        replay = self._by_unit.pop(lease.unit, None)
        if replay and replay.lease.study is not lease.study:  # its model has been edited
            replay.close()
            replay = None
        replay = replay or Replay(self._database, lease, on_progress)
        replay.on_progress = on_progress
        for other in self._by_unit.values():  # so that memory is taken by one repeat at a time
            other.runner.keep_only(frozenset())
        try:
            yield replay
        except BaseException:
            replay.close()
            raise
        if not replay.has_ended:
            self._by_unit[lease.unit] = replay
        if len(self._by_unit) > _REPLAYS_KEPT:
            self._by_unit.pop(next(iter(self._by_unit))).close()
