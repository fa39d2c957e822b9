"""What a user can do with jobs: submit, look, cancel, extend and delete."""

import hashlib
import json
import secrets
from collections.abc import Callable
from typing import Any

from sqlalchemy import Connection, delete, func, insert, select
from sqlalchemy.exc import IntegrityError

from tailrace.errors import refusal
from tailrace.estimates import report
from tailrace.estimates.pool import Pool
from tailrace.job import Job, Stop
from tailrace.study import prepare, with_budget
from tailrace.validation import validate
from tailrace.version import NUMERICS
from tailrace_workers.database import Database, now
from tailrace_workers.ledger import CannotContinue, Ledger
from tailrace_workers.schema import UNFINISHED, Status, jobs
from tailrace_workers.views import JobDetail, JobPage, JobSummary

MAX_UNFINISHED_JOBS = 10_000

_SUMMARY = [jobs.c[key] for key in JobSummary.model_fields]


class NoSuchJob(LookupError):
    def __init__(self) -> None:
        super().__init__("There is no job with this id.")


class Conflict(Exception):
    """The request does not suit the state that the job is in."""


class TooManyJobs(Exception):
    pass


class Store:
    def __init__(self, database: Database, ring: Callable[[int], None]) -> None:
        """`ring(n)` tells the workers of n new units, once those are committed."""
        self._database, self._ring = database, ring

    def submit(self, data: Any, idempotency_key: str | None = None) -> JobDetail:
        asked = validate(Job, data)
        canonical = json.dumps(asked.model_dump(), sort_keys=True)
        digest = hashlib.sha256(canonical.encode()).hexdigest()
        if earlier := self._submitted_before(idempotency_key, digest):
            return earlier
        study, job_id = prepare(asked), secrets.token_hex(8)
        try:
            with self._database.writing() as connection:
                _check_room(connection)
                moment = now(connection)
                connection.execute(
                    insert(jobs).values(
                        id=job_id,
                        idempotency_key=idempotency_key,
                        request_digest=digest,
                        name=asked.name,
                        kind=asked.kind,
                        model=asked.model.name,
                        status=Status.QUEUED,
                        numerics=NUMERICS,
                        created_at=moment,
                        seconds=0.0,
                        ticked_at=moment,
                        progress=report.progress(study, Pool(), 0.0).model_dump_json(),
                        spec=study.job.model_dump_json(),
                        pool=Pool().model_dump_json(),
                    )
                )
                queued = _locked(connection, job_id).settle()
                detail = _detail(connection, job_id)
        except IntegrityError:
            if twin := self._submitted_before(idempotency_key, digest):
                return twin
            raise
        self._ring(queued)
        return detail

    def get(self, job_id: str) -> JobDetail:
        with self._database.reading() as connection:
            return _detail(connection, job_id)

    def page(self, limit: int, offset: int, status: Status | None = None) -> JobPage:
        matching = [jobs.c.status == status] if status else []
        query = select(*_SUMMARY).where(*matching).order_by(jobs.c.number.desc())
        with self._database.reading() as connection:
            rows = connection.execute(query.limit(limit).offset(offset)).all()
            count = select(func.count()).select_from(jobs).where(*matching)
            total = connection.execute(count).scalar_one()
        items = [JobSummary.from_row(row) for row in rows]
        return JobPage(items=items, total=total, limit=limit, offset=offset)

    def counts(self) -> dict[Status, int]:
        with self._database.reading() as connection:
            rows = connection.execute(select(jobs.c.status, func.count()).group_by(jobs.c.status))
            return dict.fromkeys(Status, 0) | {Status(status): count for status, count in rows}

    def result_json(self, job_id: str) -> str:
        query = select(jobs.c.status, jobs.c.error, jobs.c.result).where(jobs.c.id == job_id)
        with self._database.reading() as connection:
            row = connection.execute(query).first()
        if row is None:
            raise NoSuchJob
        if row.status == Status.FAILED:
            raise Conflict(f"The job failed. {row.error}")
        if row.status == Status.CANCELLED:
            raise Conflict(
                "The job was cancelled. Its status has the estimate; extend it to go on."
            )
        if row.status in UNFINISHED:
            raise Conflict(f"The job is still {row.status}. Its status has the estimate so far.")
        return str(row.result)

    def cancel(self, job_id: str) -> JobDetail:
        with self._database.writing() as connection:
            ledger = _locked(connection, job_id)
            if ledger.unfinished:
                ledger.end(Status.CANCELLED)
            elif ledger.status != Status.CANCELLED:
                raise Conflict(f"The job has already {ledger.status}, so it cannot be cancelled.")
            return _detail(connection, job_id)

    def extend(self, job_id: str, stop: Stop) -> JobDetail:
        """Carry on under new stopping rules, which count the work already done."""
        with self._database.writing() as connection:
            ledger = _locked(connection, job_id)
            try:
                job = ledger.study().job
            except CannotContinue as reason:
                raise Conflict(str(reason)) from None
            pool = ledger.pool
            for rule, done in (("repeats", pool.repeats), ("steps", pool.steps)):
                if (getattr(stop, rule) or done) < done:
                    raise refusal(f"stop.{rule}", f"the job has already done {done:,}; give more")
            stop = with_budget(stop, pool.steps, ledger.seconds)
            # Units in flight carry the old budget.
            ledger.drop_open_units()
            ledger.write(
                spec=job.model_copy(update={"stop": stop}).model_dump_json(),
                status=ledger.status if ledger.unfinished else Status.QUEUED,
                finished_at=None,
                result=None,
                error=None,
            )
            queued = _locked(connection, job_id).settle()
            detail = _detail(connection, job_id)
        self._ring(queued)
        return detail

    def delete(self, job_id: str) -> None:
        with self._database.writing() as connection:
            _locked(connection, job_id)
            connection.execute(delete(jobs).where(jobs.c.id == job_id))

    def _submitted_before(self, key: str | None, digest: str) -> JobDetail | None:
        if key is None:
            return None
        query = select(jobs.c.id, jobs.c.request_digest).where(jobs.c.idempotency_key == key)
        with self._database.reading() as connection:
            row = connection.execute(query).first()
            if row is not None and row.request_digest != digest:
                raise Conflict("This Idempotency-Key was used for a different job. Use a new key.")
            return None if row is None else _detail(connection, row.id)


def _check_room(connection: Connection) -> None:
    unfinished = select(func.count()).where(jobs.c.status.in_(UNFINISHED))
    if connection.execute(unfinished).scalar_one() >= MAX_UNFINISHED_JOBS:
        raise TooManyJobs(f"{MAX_UNFINISHED_JOBS:,} jobs are unfinished. Wait, or cancel some.")


def _locked(connection: Connection, job_id: str) -> Ledger:
    ledger = Ledger.lock(connection, job_id)
    if ledger is None:
        raise NoSuchJob
    return ledger


def _detail(connection: Connection, job_id: str) -> JobDetail:
    row = connection.execute(select(*_SUMMARY, jobs.c.spec).where(jobs.c.id == job_id)).first()
    if row is None:
        raise NoSuchJob
    return JobDetail.from_row(row, job=Job.model_validate_json(row.spec))
