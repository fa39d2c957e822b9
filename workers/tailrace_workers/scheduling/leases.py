"""What a worker can do with units: claim one under a lease, renew it, and commit or return it.

Each attempt has a token. A write that does not carry the unit's current token changes nothing, so
a worker that was presumed dead, or whose job was cancelled, can do no harm.
"""

import contextlib
import secrets
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, delete, or_, select, update

from tailrace.estimates.batch import Batch
from tailrace.estimates.pool import Pool
from tailrace.events.study import Study
from tailrace.running.status import Status
from tailrace.schema.base import BaseResult
from tailrace.schema.result import Progress, StoppedBy
from tailrace.simulation.segments.checkpoints import Checkpoint
from tailrace.simulation.segments.segment import Segment
from tailrace_workers.db.database import Database, now
from tailrace_workers.db.schema import units
from tailrace_workers.jobs.fair_scheduling import is_young
from tailrace_workers.jobs.locked_job import CannotContinue, LockedJob

MAX_ATTEMPTS = 5


class LeaseLost(Exception):
    """The unit is no longer this worker's: the job has ended, or the lease ran out."""


@dataclass(frozen=True)
class Claim:
    unit: int
    token: str
    job_id: str


@dataclass(frozen=True)
class TaskLease(Claim):
    """A lease on a job that runs as a single task."""

    spec: str
    piece: int | None = None  # None for the whole task, or for the result of all its pieces
    seconds: float = 0.0


@dataclass(frozen=True)
class Lease(Claim):
    span: range
    study: Study
    pool: Pool
    stopped_by: StoppedBy | None  # set if what is left is to make the result
    seconds: float
    segment: Segment | None = None
    parent: Checkpoint | None = None  # of the segment


@dataclass(frozen=True)
class UnitFilter:
    """The units that a worker will take."""

    job_id: str | None = None
    models: Collection[str] | None = None
    neglected: bool = False  # only those of young jobs, which no idle worker has claimed

    def conditions(self, connection: Connection) -> list[ColumnElement[bool]]:
        found = [units.c.status == Status.QUEUED]
        if self.job_id is not None:
            found += [units.c.job_id == self.job_id]
        if self.models is not None:
            found += [or_(units.c.model.is_(None), units.c.model.in_(self.models))]
        return found + ([is_young(), units.c.due_at <= now(connection)] if self.neglected else [])


_ANY = UnitFilter()


class Leases:
    def __init__(self, database: Database, lease_seconds: float) -> None:
        self.database, self._lease_seconds = database, lease_seconds

    def claim(self, unit_filter: UnitFilter = _ANY) -> Lease | TaskLease | None:
        """Claim the next unit in the order of `fair_scheduling`."""
        while unit := self._take(unit_filter):
            with self.database.writing() as connection:
                job = LockedJob.lock(connection, unit.job_id)
                if job is None or not _is_ours(connection, unit.number, unit.token):
                    continue
                if job.is_single_task:
                    job.begin()
                    about = job.spec, unit.first - 1 if unit.first else None, job.seconds
                    return TaskLease(unit.number, unit.token, unit.job_id, *about)
                try:
                    study = job.study()
                except CannotContinue as reason:
                    job.end(Status.FAILED, error=str(reason))
                    continue
                job.begin()
                segment = unit.segment and Segment.model_validate_json(unit.segment)
                parent = job.records.checkpoint(segment.parent or "") if segment else None
                return Lease(
                    unit.number,
                    unit.token,
                    unit.job_id,
                    range(unit.first, unit.first + unit.size),
                    study,
                    job.pool,
                    job.stopped_by,
                    job.seconds,
                    segment,
                    parent,
                )
        return None

    def any_queued(self, unit_filter: UnitFilter = _ANY) -> bool:
        with self.database.reading() as connection:
            query = select(units.c.number).where(*unit_filter.conditions(connection)).limit(1)
            return connection.execute(query).first() is not None

    def renew(self, lease: Lease, steps: int, busy_seconds: float) -> tuple[int, float, bool]:
        """Report progress. Returns the units queued, the job's seconds, and whether to go on."""
        with self._holding(lease) as (connection, job):
            due_at = job.now + self._lease_seconds
            change_unit(connection, lease.unit, due_at=due_at, steps=steps or units.c.steps)
            job.add_busy_time(busy_seconds)
            queued = job.advance()
        return queued, job.seconds, job.unfinished and job.stopped_by == lease.stopped_by

    def commit(self, lease: Lease, batch: Batch, busy_seconds: float, pace: float | None) -> int:
        """Store the outcome and pool what can be pooled, as one transaction."""
        with self._holding(lease) as (connection, job):
            change_unit(
                connection,
                lease.unit,
                status=Status.SUCCEEDED,
                token=None,
                steps=int(batch.rows["steps"].sum()),
                halted=batch.halted,
                outcome=batch.to_bytes(),
            )
            job.add_busy_time(busy_seconds)
            job.pace = pace
            if lease.study.model.traits:
                job.close_repeat(lease.span.start, resumable=batch.halted)
            return job.advance()

    def report(self, lease: TaskLease, fraction: float, note: str, busy_seconds: float) -> None:
        with self._holding(lease) as (connection, job):
            change_unit(connection, lease.unit, due_at=job.now + self._lease_seconds)
            job.add_busy_time(busy_seconds)
            if job.pieces:  # whose progress changes when one is committed
                fraction, note = job.progress.fraction, job.progress.note or ""
            progress = Progress.of_a_task(fraction, job.seconds, note)
            job.write(progress=progress.model_dump_json())

    def commit_piece(self, lease: TaskLease, busy_seconds: float) -> int:
        with self._holding(lease) as (connection, job):
            connection.execute(delete(units).where(units.c.number == lease.unit))
            job.add_busy_time(busy_seconds)
            return job.advance()

    def fail(self, lease: Claim, cause: str) -> int:
        """Fail the job at once, for a cause that a retry would not fix."""
        with self._holding(lease) as (_, job):
            job.end(Status.FAILED, error=cause)
        return 0

    def finish(self, lease: Claim, result: BaseResult, busy_seconds: float = 0.0) -> int:
        with self._holding(lease) as (_, job):
            job.add_busy_time(busy_seconds)
            job.succeed(result)
        return 0

    def give_back(self, lease: Claim, fault: str | None, tries: int = MAX_ATTEMPTS) -> None:
        """Queue the unit again. Only a fault uses up an attempt."""
        with self._holding(lease) as (connection, job):
            if fault is None:
                change_unit(connection, lease.unit, attempts=units.c.attempts - 1, lane=job.lane)
            retry_or_fail(connection, job, lease.unit, fault or "", tries)

    def _take(self, unit_filter: UnitFilter) -> Any:
        with self.database.writing() as connection:
            waiting = select(units.c.number).where(*unit_filter.conditions(connection))
            waiting = waiting.order_by(units.c.turn, units.c.number).limit(1)
            number = connection.scalar(waiting.with_for_update(key_share=True, skip_locked=True))
            if number is None:
                return None
            change_unit(
                connection,
                number,
                status=Status.RUNNING,
                token=secrets.token_hex(16),
                attempts=units.c.attempts + 1,
                due_at=now(connection) + self._lease_seconds,
            )
            return connection.execute(select(units).where(units.c.number == number)).one()

    @contextlib.contextmanager
    def _holding(self, lease: Claim) -> Iterator[tuple[Connection, LockedJob]]:
        with self.database.writing() as connection:
            job = LockedJob.lock(connection, lease.job_id)
            if job is None or not _is_ours(connection, lease.unit, lease.token):
                raise LeaseLost
            yield connection, job


def retry_or_fail(
    connection: Connection, job: LockedJob, unit: int, fault: str, tries: int = MAX_ATTEMPTS
) -> None:
    """Attempts are limited, or a unit that kills its worker would be retried for ever."""
    attempts = connection.execute(select(units.c.attempts).where(units.c.number == unit))
    if attempts.scalar_one() >= tries:
        job.end(
            Status.FAILED,
            error=f"The same work was tried {tries} times, and the last time {fault}"
            f"Finished work is kept: resume the job {job.id} to try again.",
        )
    else:
        change_unit(connection, unit, status=Status.QUEUED, token=None, due_at=job.now, steps=0)


def _is_ours(connection: Connection, unit: int, token: str) -> bool:
    query = select(units.c.number).where(units.c.number == unit, units.c.token == token)
    return connection.scalar(query) is not None


def change_unit(connection: Connection, unit: int, **values: Any) -> None:
    connection.execute(update(units).where(units.c.number == unit).values(**values))
