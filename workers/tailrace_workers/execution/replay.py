"""Running a sampler against a job's recorded segments.

When the sampler needs a segment that has not been run, it is suspended, and its unit waits while
workers run the segment. Any worker can then claim the unit and replay the sampler from the start,
which reads the records and runs no model. A worker that still holds the sampler just resumes it.
"""

from collections.abc import Callable

from greenlet import getcurrent, greenlet

from tailrace.estimates.batch import Batch
from tailrace.events.study import with_segment_store
from tailrace.running.repeats import run_repeats, warm_up
from tailrace.running.stopping import allowance
from tailrace.simulation.segments.segment import Wants
from tailrace.simulation.simulator import ProgressCallback
from tailrace.util.arrays import Floats
from tailrace.util.errors import JobFailed
from tailrace_workers.db.database import Database
from tailrace_workers.scheduling.leases import Lease
from tailrace_workers.storage.records import Records, decoded

_REPLAYS_KEPT = 16


class Replay:
    """One repeat's sampler, and the `SegmentStore` that it reads."""

    def __init__(self, database: Database, lease: Lease, on_progress: ProgressCallback) -> None:
        self._database, self.lease, self._on_progress = database, lease, on_progress
        self._values: dict[str, Floats] = {}
        self._held: set[str] = set()
        self.seen = 0  # the number of the newest record
        self.steps = 0  # of the records, spin-up included
        self.asked_steps = 0  # of the segments that it has asked for, spin-up left out
        study = with_segment_store(lease.study, self)
        warm_up(study, on_progress)
        limit, pooled = allowance(study, lease.pool), lease.pool.path_statistics
        self._sampler = greenlet(lambda: run_repeats(study, lease.span, limit, self._count, pooled))

    def resume(self, on_progress: ProgressCallback) -> Batch | Wants:
        self._on_progress, width = on_progress, len(self.lease.study.model.observables)
        with self._database.reading() as connection:
            records = Records(connection, self.lease.job_id)
            for row in records.since(self.lease.span.start, self.seen):
                self.steps += row.steps * (row.id not in self._values)
                self._values[row.id], self.seen = decoded(row.rows, width), row.number
                (self._held.add if row.checkpoint else self._held.discard)(row.id)
        reached: Batch | Wants = self._sampler.switch()
        return reached

    def values(self, segment_id: str) -> Floats | None:
        return self._values.get(segment_id)

    def has_checkpoint(self, segment_id: str) -> bool:
        return segment_id in self._held

    def wait(self, wants: Wants) -> None:
        self._held &= wants.live  # the rest are about to be freed
        getcurrent().parent.switch(wants)

    def close(self) -> None:
        self._sampler.throw()  # a suspended greenlet in a cycle would never be collected

    def _count(self, steps: int) -> None:
        self.asked_steps += steps
        self._on_progress(0)


class Replays:
    """The samplers that one worker has suspended lately."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._by_unit: dict[int, Replay] = {}

    def resume(
        self, lease: Lease, on_progress: ProgressCallback, ready: Callable[[], object]
    ) -> tuple[Replay, Batch | Wants]:
        """`ready` is called once anything has been compiled."""
        replay = self._by_unit.pop(lease.unit, None)
        if replay and replay.lease.study is not lease.study:  # its model.yaml has been edited
            replay.close()
            replay = None
        replay = replay or Replay(self._database, lease, on_progress)
        ready()
        reached = replay.resume(on_progress)
        if isinstance(reached, Wants):
            self._by_unit[lease.unit] = replay
        if len(self._by_unit) > _REPLAYS_KEPT:
            self._by_unit.pop(next(iter(self._by_unit))).close()
        return replay, reached


class FinishedSegmentStore:
    """A `SegmentStore` for rebuilding kept paths, all of whose segments have been run."""

    def __init__(self, database: Database, lease: Lease) -> None:
        self._database, self._lease = database, lease

    def values(self, segment_id: str) -> Floats | None:
        with self._database.reading() as connection:
            row = Records(connection, self._lease.job_id).find(segment_id)
        return None if row is None else decoded(row.rows, len(self._lease.study.model.observables))

    def has_checkpoint(self, segment_id: str) -> bool:
        return True

    def wait(self, wants: Wants) -> None:
        raise JobFailed("The model's segments have been changed since they were run.")
