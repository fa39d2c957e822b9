"""What a worker can do with units: claim one under a lease, renew it, and commit or return it.

Each attempt has a token. A write that does not carry the unit's current token changes nothing, so
a worker that was presumed dead, or whose job was cancelled, can do no harm.
"""

import contextlib
import secrets
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    Connection,
    Row,
    Select,
    Update,
    bindparam,
    case,
    delete,
    func,
    or_,
    select,
    update,
)

from tailrace.estimates.batch import Batch
from tailrace.estimates.paths.statistics import PathStatistics
from tailrace.estimates.pool import Pool
from tailrace.events.study import Study
from tailrace.running.attribution.rounds import Ledger
from tailrace.running.attribution.worlds import Results
from tailrace.running.status import Status
from tailrace.schema.base import BaseResult
from tailrace.schema.progress import Progress
from tailrace.schema.provenance import Provenance
from tailrace.schema.result import StoppedBy
from tailrace.simulation.segmented import in_segments
from tailrace.simulation.segments.checkpoints import Checkpoint
from tailrace.simulation.segments.segment import Segment
from tailrace_workers.db.database import Database, clock_of, now
from tailrace_workers.db.schema import units
from tailrace_workers.db.worlds import whole_of, with_its_worlds
from tailrace_workers.jobs.attributions import Attribution
from tailrace_workers.jobs.errors import CannotContinue
from tailrace_workers.jobs.fair_scheduling import is_batch, is_young
from tailrace_workers.jobs.locked_job import LockedJob
from tailrace_workers.jobs.paces import Paces
from tailrace_workers.storage import logs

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


class Leased(NamedTuple):
    """One segment of a lease."""

    unit: int
    repeat: int
    segment: Segment
    parent: Checkpoint | None


@dataclass(frozen=True)
class Lease(Claim):
    span: range
    study: Study
    pool: Pool
    stopped_by: StoppedBy | None  # set if what is left is to make the result
    seconds: float
    provenance: Provenance
    segments: Sequence[Leased] = ()
    paces: Paces | None = None  # given to a sampler that may run its own segments
    kept_paths: Sequence[PathStatistics] = ()  # whose fields must stay
    workers: int = 1  # that could share the work: for a sampler, this one and the idle ones


@dataclass(frozen=True)
class UnitFilter:
    """The units that a worker will take."""

    job_id: str | None = None
    models: Collection[str] | None = None
    neglected: bool = False  # only those of young jobs, which no idle worker has claimed
    batch: bool = False  # the segments that run as batch jobs, in place of all other units

    def conditions(self, connection: Connection) -> list[ColumnElement[bool]]:
        found = [units.c.status == Status.QUEUED, is_batch() if self.batch else ~is_batch()]
        if self.job_id is not None:
            found += [with_its_worlds(units.c.job_id, self.job_id)]
        if self.models is not None:
            found += [or_(units.c.model.is_(None), units.c.model.in_(self.models))]
        return found + ([is_young(), units.c.due_at <= now(connection)] if self.neglected else [])


_ANY = UnitFilter()


class Leases:
    def __init__(self, database: Database, lease_seconds: float) -> None:
        self.database, self._lease_seconds = database, lease_seconds

    def claim(self, unit_filter: UnitFilter = _ANY) -> Lease | TaskLease | None:
        """Claim the next unit in the order of `fair_scheduling`, with any that share its turn."""
        while taken := self._take(unit_filter, token := new_token()):
            if lease := self._lease_on(taken, token):
                return lease
        return None

    def _lease_on(self, taken: Sequence[Row[Any]], token: str) -> Lease | TaskLease | None:
        unit = taken[0]
        with self.database.writing() as connection:
            job = LockedJob.lock(connection, unit.job_id)
            if job is None or not _is_ours(connection, token):
                return None
            if not job.unfinished:  # a world ended just as its attribution did
                job.queue.drop_open()
                return None
            if job.is_single_task:
                job.begin()
                about = job.spec, unit.first - 1 if unit.first else None, job.seconds
                return TaskLease(unit.number, token, unit.job_id, *about)
            try:
                study = job.study()
            except CannotContinue as reason:
                job.end(Status.FAILED, error=str(reason))
                return None
            job.begin()
            span = range(unit.first, unit.first + unit.size)
            state = job.pool, job.stopped_by, job.seconds, job.provenance
            lease = Lease(unit.number, token, job.id, span, study, *state)
            if unit.segment:
                return replace(lease, segments=_leased(job, taken), workers=job.queue.worker_count)
            if study.fields:
                lease = replace(lease, kept_paths=job.kept_paths)
            if not (span and in_segments(study.model)) or study.model.traits.batch_jobs:
                return lease
            if connection.scalar(
                select(units.c.number).where(*segments_of(job.id, span.start)).limit(1)
            ):
                return lease
            return replace(lease, paces=job.paces, workers=1 + job.queue.idle_workers())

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
            if in_segments(lease.study.model):
                job.close_repeat(lease.span.start, resumable=batch.halted)
            else:
                job.pace = pace
            return job.advance()

    def report(self, lease: TaskLease, fraction: float, note: str, busy_seconds: float) -> None:
        with self._holding(lease) as (connection, job):
            change_unit(connection, lease.unit, due_at=job.now + self._lease_seconds)
            job.add_busy_time(busy_seconds)
            progress = Progress.of_a_task(fraction, job.seconds, note)
            if job.pieces:  # whose progress changes when one is committed
                progress = job.progress.model_copy(update={"seconds": job.seconds})
            job.write(progress=progress.model_dump_json())

    def note_provenance(self, lease: Claim, job_id: str, record: Provenance) -> None:
        """Store it for the lease's job, or for one of its worlds."""
        with self._holding(lease) as (connection, job):
            job.write(model_fingerprint=record.fingerprint)
            if own := LockedJob.lock(connection, job_id):
                own.write(provenance=record.model_dump_json(), model_fingerprint=record.fingerprint)

    def commit_piece(self, lease: TaskLease, busy_seconds: float, fingerprint: str | None) -> int:
        with self._holding(lease) as (connection, job):
            job.write(model_fingerprint=fingerprint)
            connection.execute(delete(units).where(units.c.number == lease.unit))
            job.add_busy_time(busy_seconds)
            return job.advance()

    def next_round(self, lease: TaskLease) -> int | tuple[Results, Ledger]:
        """Of an attribution: the units queued, or else what its result is to be made from."""
        with self._holding(lease) as (connection, job):
            attribution = Attribution(connection, job)
            if isinstance(outcome := attribution.step(), dict):
                return outcome, attribution.ledger
            connection.execute(delete(units).where(units.c.number == lease.unit))
            return outcome

    def fail(self, lease: Claim, cause: Exception) -> int:
        """Fail the job at once, for a cause that a retry would not fix."""
        with self._holding(lease) as (connection, job):
            logs.keep(connection, job.id, "A segment failed", cause)
            job.end(Status.FAILED, error=str(cause))
            if job.has_worlds:
                Attribution(connection, job).halt()
        return 0

    def finish(self, lease: Claim, result: BaseResult, busy_seconds: float = 0.0) -> int:
        with self._holding(lease) as (_, job):
            job.add_busy_time(busy_seconds)
            job.succeed(result)
        return int(whole_of(lease.job_id) != lease.job_id)

    def give_back(self, lease: Claim, fault: str | None, tries: int = MAX_ATTEMPTS) -> None:
        """Queue the lease's units again. Only a fault uses up an attempt."""
        with self._holding(lease) as (connection, job):
            ours = units.c.token == lease.token
            if fault is None:
                lane = case((is_batch(), units.c.lane), else_=job.queue.lane)
                uncounted = update(units).values(attempts=units.c.attempts - 1, lane=lane)
                connection.execute(uncounted.where(ours))
            retry_or_fail(connection, job, ours, fault or "", tries)

    def _take(self, unit_filter: UnitFilter, token: str) -> Sequence[Row[Any]]:
        with self.database.writing() as connection:
            waiting = select(units).where(*unit_filter.conditions(connection))
            earliest = unclaimed(waiting.order_by(units.c.turn, units.c.number).limit(1))
            if not (taken := connection.execute(earliest).all()):
                return []
            if (first := taken[0]).segment:
                group = {"job": first.job_id, "repeat": first.first, "its_turn": first.turn}
                taken = connection.execute(_GROUP, group).all()
            self._mark(connection, [each.number for each in taken], token)
            return taken

    def _mark(self, connection: Connection, numbers: list[int], token: str) -> None:
        given = {"numbers": numbers, "holder": token, "seconds": self._lease_seconds}
        connection.execute(_marking(connection.dialect.name), given)

    @contextlib.contextmanager
    def _holding(self, lease: Claim) -> Iterator[tuple[Connection, LockedJob]]:
        with self.database.writing() as connection:
            job = LockedJob.lock(connection, lease.job_id)
            if job is None or not _is_ours(connection, lease.token):
                raise LeaseLost
            yield connection, job


def retry_or_fail(
    connection: Connection,
    job: LockedJob,
    which: ColumnElement[bool],
    fault: str,
    tries: int = MAX_ATTEMPTS,
) -> None:
    """Attempts are limited, or a unit that kills its worker would be retried for ever."""
    if (connection.scalar(select(func.max(units.c.attempts)).where(which)) or 0) >= tries:
        job.end(
            Status.FAILED,
            error=f"The same work was tried {tries} times, and the last time {fault}"
            f"Finished work is kept: resume the job {job.id} to try again.",
        )
    else:
        again = update(units).values(status=Status.QUEUED, token=None, due_at=job.now, steps=0)
        connection.execute(again.where(which))


def new_token() -> str:
    return secrets.token_hex(16)


def segments_of(job_id: str, repeat: int) -> tuple[ColumnElement[bool], ...]:
    return units.c.job_id == job_id, units.c.first == repeat, units.c.segment.is_not(None)


def unclaimed(query: Select[Any]) -> Select[Any]:
    """It locks its rows, and passes over those that another transaction has."""
    return query.with_for_update(key_share=True, skip_locked=True)


def _leased(job: LockedJob, taken: Sequence[Row[Any]]) -> list[Leased]:
    segments = [Segment.model_validate_json(unit.segment) for unit in taken]
    parents = job.records.checkpoints({each.parent for each in segments if each.parent})
    return [
        Leased(unit.number, unit.first, segment, parents.get(segment.parent or ""))
        for unit, segment in zip(taken, segments, strict=True)
    ]


def _is_ours(connection: Connection, token: str) -> bool:
    return connection.scalar(_A_UNIT_OF_A_LEASE, {"token": token}) is not None


def change_unit(connection: Connection, unit: int, **values: Any) -> None:
    connection.execute(update(units).where(units.c.number == unit).values(**values))


# Building a statement takes as long as running it, so those of every claim are built once.
_A_UNIT_OF_A_LEASE = select(units.c.number).where(units.c.token == bindparam("token")).limit(1)
_GROUP = unclaimed(
    select(units)
    .where(units.c.job_id == bindparam("job"), units.c.first == bindparam("repeat"))
    .where(units.c.status == Status.QUEUED, units.c.turn == bindparam("its_turn"))
    .where(units.c.segment.is_not(None), ~is_batch())
    .order_by(units.c.number)
    .limit(1000)
)


@cache
def _marking(dialect: str) -> Update:
    chosen = update(units).where(units.c.number.in_(bindparam("numbers", expanding=True)))
    return chosen.values(
        status=Status.RUNNING,
        token=bindparam("holder"),
        attempts=units.c.attempts + 1,
        due_at=clock_of(dialect) + bindparam("seconds"),
    )
