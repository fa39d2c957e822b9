"""What a worker can do with the units of a costly model: a repeat's sampler, and its segments."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import islice
from typing import Any, NamedTuple

from sqlalchemy import Connection, Select, Update, bindparam, delete, func, or_, select, update

from tailrace.running.status import Status
from tailrace.simulation.segments.limits import check_disk
from tailrace.simulation.segments.program import SegmentFailed
from tailrace.simulation.segments.running import TRIES
from tailrace.simulation.segments.segment import Segment, Wants, id_of
from tailrace.util.errors import JobFailed
from tailrace_workers.db.database import in_thousands, now
from tailrace_workers.db.schema import WAITING, jobs, units
from tailrace_workers.jobs.locked_job import LockedJob
from tailrace_workers.jobs.paces import Paces
from tailrace_workers.scheduling.leases import (
    Lease,
    Leased,
    Leases,
    change_unit,
    retry_or_fail,
    segments_of,
    unclaimed,
)
from tailrace_workers.storage import logs
from tailrace_workers.storage.records import Record

# A repeat queues only so many groups of segments at a time, which keeps the table small.
_QUEUED_PER_WORKER = 4
_QUEUED_BESIDE = 16
# After segments this slow, the sampler is resumed so often, which updates the progress.
_SLOW_SECONDS = 2.0
_TICK_SECONDS = 0.5  # however many workers a job has, they take its lock for heartbeats so often

_NOT_REPEATABLE = (
    "A checkpoint was lost or damaged, and the model gave other values when it was run again to "
    "replace it. `tailrace check` tells whether a model's restarts are repeatable."
)


class Suspension(NamedTuple):
    """Where a sampler has got to."""

    wants: Wants
    seen: int  # the number of the newest record that it has read
    steps: int
    fraction: float
    records: Sequence[Record]  # of the segments that its own worker has run
    goes_on: bool  # whether it can run what it wants by itself, at its next turn


class SegmentLeases(Leases):
    """A method that returns a number returns how many workers to notify."""

    def suspend(self, lease: Lease, reached: Suspension, busy_seconds: float) -> int:
        """Queue the segments that a sampler needs, and free the checkpoints that it does not."""
        with self._holding(lease) as (connection, job):
            repeat, wants = lease.span.start, reached.wants
            unseen = {row.id: row.checkpoint for row in job.records.since(repeat, reached.seen)}
            job.add_busy_time(busy_seconds)
            if not _stored(job, reached.records, checks_the_disk=True):
                return 0
            job.records.free(repeat, wants.live, up_to=reached.seen)
            own = {"steps": reached.steps, "fraction": reached.fraction, "margin": wants.margin}
            own |= {"token": None, "attempts": 0, "due_at": job.now}
            if reached.goes_on:
                change_unit(
                    connection, lease.unit, status=Status.QUEUED, turn=job.queue.next_turn(), **own
                )
                return job.advance()
            queued = _queue(connection, job, repeat, wants, {k for k, v in unseen.items() if v})
            change_unit(connection, lease.unit, status=WAITING, **own)
            woken = _wake(connection, job, repeat) if unseen else 0
            return min(queued + woken + job.advance(), max(job.queue.idle_workers() - 1, 0))

    def book(self, lease: Lease, records: Sequence[Record], busy_seconds: float) -> int:
        """Record finished segments, and end their leases."""
        with self._holding(lease) as (connection, job):
            ours = {None, *connection.scalars(_units_of(lease))}
            records = [each for each in records if each.unit in ours]
            for some in in_thousands([each.unit for each in records if each.unit]):
                connection.execute(delete(units).where(units.c.number.in_(some)))
            job.add_busy_time(busy_seconds)
            before, is_batch_job = job.paces, bool(job.traits.batch_jobs)
            is_slow = is_batch_job or any(each.seconds > _SLOW_SECONDS for each in records)
            if not _stored(job, records, checks_the_disk=False):  # the sampler's next pass does
                return 0
            if records and not is_batch_job:
                _regroup(connection, job, records[0], before)
            repeats = {each.repeat for each in records}
            workers = lease.workers if lease.segments and not is_batch_job else None
            woken = sum(_wake(connection, job, each, is_slow, workers) for each in repeats)
            return woken * is_batch_job  # or else this worker takes it

    def renew_segments(
        self, lease: Lease, busy_seconds: float, batch_states: str | None = None
    ) -> tuple[int, float | None, bool]:
        """Also returns the job's seconds if it told the job, and whether any unit is still ours."""
        with self.database.writing() as connection:
            moment, free = now(connection), unclaimed(_units_of(lease))
            later = update(units).values(due_at=moment + self._lease_seconds)
            connection.execute(later.where(units.c.number.in_(free)))
            ours = connection.scalar(_units_of(lease).limit(1)) is not None
            is_due = jobs.c.id == lease.job_id, jobs.c.ticked_at < moment - _TICK_SECONDS
            if not ours or not (
                batch_states or connection.scalar(select(jobs.c.id).where(*is_due))
            ):
                return 0, None, ours
        with self._holding(lease) as (_, job):
            job.add_busy_time(busy_seconds)
            if batch_states and batch_states != job.batch_states:
                job.batch_states = batch_states
                job.write(batch_states=batch_states)
            return job.advance(), job.seconds, ours

    def report_damage(self, lease: Lease, leased: Leased) -> int:
        """The sampler will ask for the segment's parent again."""
        with self._holding(lease) as (connection, job):
            job.records.lose_checkpoint(leased.segment.parent or "")
            ours = units.c.number == leased.unit, units.c.token == lease.token
            connection.execute(delete(units).where(*ours))
            return _wake(connection, job, leased.repeat)

    def report_failure(self, lease: Lease, leased: Leased, failure: SegmentFailed) -> int:
        with self._holding(lease) as (connection, job):
            _keep_failure(connection, job, leased.repeat, leased.segment, failure)
            fault = f"this happened. {failure}\n"
            fault += f"`tailrace logs {job.id}` has the whole log. " * bool(failure.log)
            ours = (units.c.number == leased.unit) & (units.c.token == lease.token)
            retry_or_fail(connection, job, ours, fault, TRIES)
        return 0

    def note_failure(
        self, lease: Lease, segment: Segment, failure: SegmentFailed, busy_seconds: float
    ) -> int:
        """Record the failure of a segment that its sampler's own worker ran."""
        with self._holding(lease) as (connection, job):
            job.add_busy_time(busy_seconds)
            _keep_failure(connection, job, lease.span.start, segment, failure)
        return 0


def _keep_failure(
    connection: Connection, job: LockedJob, repeat: int, segment: Segment, failure: SegmentFailed
) -> None:
    job.records.add_failure(repeat, segment.id)
    logs.keep(connection, job.id, f"Segment {segment.id[:12]} failed", failure)


def _units_of(lease: Lease) -> Select[Any]:
    return select(units.c.number).where(units.c.token == lease.token)


def _stored(job: LockedJob, records: Sequence[Record], checks_the_disk: bool) -> bool:
    """If not, the job has failed."""
    try:
        if not job.records.add(records):
            raise JobFailed(_NOT_REPEATABLE)
        fields = sum(
            e.field_bytes * job.records.count(e.repeat) for e in records[-1:] if e.field_bytes
        )
        if checks_the_disk or fields:
            check_disk(job.records.disk() + fields)
    except JobFailed as failure:
        job.end(Status.FAILED, error=str(failure))
        return False
    if records:
        job.start_pace, job.pace, _ = job.paces.after(records)
        job.write(pace=job.pace, start_pace=job.start_pace)
    return True


def _queue(
    connection: Connection, job: LockedJob, repeat: int, wants: Wants, done: set[str]
) -> int:
    """Returns the number of groups that need a worker."""
    pending = select(units.c.segment, units.c.turn).where(*segments_of(job.id, repeat))
    rows = connection.execute(pending).all()
    known = done | {id_of(row.segment) for row in rows}
    wanted = [each for each in wants.segments if each.id not in known]
    if most := job.traits.batch_jobs:
        groups = [wanted[: max(2 * most - len(rows), 0)]]
    else:
        room = _QUEUED_PER_WORKER * job.queue.worker_count + _QUEUED_BESIDE
        room -= len({row.turn for row in rows})
        grouped = job.paces.grouped(wanted, job.queue.worker_count, len(rows))
        groups = [*islice(grouped, max(room, 0))]
    if any(groups):
        job.queue.add_segments(repeat, groups, as_batch_jobs=bool(most))
    return 0 if most else len(groups)


def _regroup(connection: Connection, job: LockedJob, first: Record, before: Paces) -> None:
    """Segments are queued singly until one is timed. The sampler will ask for these again."""
    if before.of(first.segment) == math.inf and job.paces.is_quick(first.segment):
        untried = units.c.status == Status.QUEUED, units.c.attempts == 0
        others = select(units.c.number).where(*segments_of(job.id, first.repeat), *untried)
        connection.execute(delete(units).where(units.c.number.in_(unclaimed(others))))


def _wake(
    connection: Connection,
    job: LockedJob,
    repeat: int,
    is_slow: bool = False,
    workers: int | None = None,
) -> int:
    """Queue the repeat's sampler, once its segments are about to leave workers idle.

    A pass looks at every path, so with many workers it must not follow every booking.
    """
    workers = workers or job.queue.worker_count
    given = {"job": job.id, "repeat": repeat, "moment": job.now}
    given["few"] = min(workers, _QUEUED_BESIDE + workers // 10)
    given["stale"] = job.now - _SLOW_SECONDS if is_slow else 0.0
    return connection.execute(_waking(), given).rowcount


@cache
def _waking() -> Update:
    ours = units.c.job_id == bindparam("job"), units.c.first == bindparam("repeat")
    groups = select(func.count(units.c.turn.distinct())).where(
        *ours, units.c.segment.is_not(None), units.c.status == Status.QUEUED
    )
    is_low = groups.correlate(None).scalar_subquery() < bindparam("few")
    sampler = update(units).where(*ours, units.c.status == WAITING)
    woken = sampler.where(or_(is_low, units.c.due_at <= bindparam("stale")))
    return woken.values(status=Status.QUEUED, due_at=bindparam("moment"))
