"""What a worker can do with the units of a costly model: a repeat's sampler, and its segments."""

from sqlalchemy import ColumnElement, Connection, delete, func, select, update

from tailrace.running.status import Status
from tailrace.simulation.segments.limits import check_disk
from tailrace.simulation.segments.running import Outcome
from tailrace.simulation.segments.segment import Wants
from tailrace.util.errors import JobFailed
from tailrace_workers.db.schema import WAITING, units
from tailrace_workers.jobs.locked_job import LockedJob
from tailrace_workers.scheduling.leases import Lease, Leases, change_unit

# A repeat queues only so many segments at a time, which lets other jobs in.
_QUEUED_PER_WORKER = 4
_QUEUED_BESIDE = 16
# After a segment this slow, resuming the sampler is cheap by comparison, and updates the progress.
_SLOW_SECONDS = 2.0

_NOT_REPEATABLE = (
    "A checkpoint was lost or damaged, and the model gave other values when it was run again to "
    "replace it. `tailrace check` tells whether a model's restarts are repeatable."
)


class SegmentLeases(Leases):
    """Each method returns how many workers to notify."""

    def suspend(
        self,
        lease: Lease,
        wants: Wants,
        seen: int,
        steps: int,
        fraction: float,
        busy_seconds: float,
    ) -> int:
        """Queue the segments that a sampler needs, and free the checkpoints that it does not.

        `seen` is the number of the newest record that the sampler has read.
        """
        with self._holding(lease) as (connection, job):
            records, repeat = job.records, lease.span.start
            unseen = {row.id: row.checkpoint for row in records.since(repeat, seen)}
            records.free(repeat, wants.live, up_to=seen)
            pending = set(connection.scalars(select(units.c.segment).where(*_segments_of(lease))))
            room = _QUEUED_PER_WORKER * job.worker_count + _QUEUED_BESIDE - len(pending)
            wanted = (each.model_dump_json() for each in wants.segments if not unseen.get(each.id))
            new = [each for each in wanted if each not in pending][: max(room, 0)]
            if new:
                job.queue(range(repeat, repeat), new)
            progress = {"steps": steps, "fraction": fraction, "margin": wants.margin}
            change_unit(connection, lease.unit, status=WAITING, token=None, attempts=0, **progress)
            woken = _wake(connection, job, lease) if unseen else 0
            job.add_busy_time(busy_seconds)
            return min(len(new) + woken + job.advance(), job.idle_others())

    def record(
        self, lease: Lease, outcome: Outcome, pace: float, busy_seconds: float, field_bytes: int = 0
    ) -> int:
        assert lease.segment
        with self._holding(lease) as (connection, job):
            records = job.records
            connection.execute(delete(units).where(units.c.number == lease.unit))
            job.add_busy_time(busy_seconds)
            try:
                if not records.add(lease.span.start, lease.segment, outcome):
                    raise JobFailed(_NOT_REPEATABLE)
                fields = field_bytes and field_bytes * records.count(lease.span.start)
                check_disk(records.disk() + fields)
            except JobFailed as failure:
                job.end(Status.FAILED, error=str(failure))
                return 0
            _wake(connection, job, lease, at_once=pace > _SLOW_SECONDS)  # this worker takes it
            return 0

    def report_damage(self, lease: Lease) -> int:
        """The sampler will ask for the segment's parent again."""
        assert lease.segment
        with self._holding(lease) as (connection, job):
            job.records.lose_checkpoint(lease.segment.parent or "")
            connection.execute(delete(units).where(units.c.number == lease.unit))
            return _wake(connection, job, lease)


def _segments_of(lease: Lease) -> tuple[ColumnElement[bool], ...]:
    ours = units.c.job_id == lease.job_id, units.c.first == lease.span.start
    return *ours, units.c.segment.is_not(None)


def _wake(connection: Connection, job: LockedJob, lease: Lease, at_once: bool = False) -> int:
    """Queue the repeat's sampler, once its segments no longer keep every worker busy."""
    queued = select(func.count()).where(*_segments_of(lease), units.c.status == Status.QUEUED)
    if not at_once and connection.execute(queued).scalar_one() >= job.worker_count:
        return 0
    sampler = update(units).where(*_segments_of(lease)[:2], units.c.status == WAITING)
    return connection.execute(sampler.values(status=Status.QUEUED, due_at=job.now)).rowcount
