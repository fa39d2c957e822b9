"""What a user can do with jobs: submit, read, cancel, extend and delete."""

import hashlib
import json
import logging
import secrets
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Row, delete, func, insert, or_, select
from sqlalchemy.exc import IntegrityError

from tailrace.controls.job import ControlJob
from tailrace.controls.task import extended
from tailrace.estimates.pool import Pool
from tailrace.methods.base import estimator_for
from tailrace.methods.registry import numerics_for
from tailrace.running.kinds import filled, parse_job, parse_result
from tailrace.running.preparation import reopen, with_budget
from tailrace.running.status import UNFINISHED, Extension, JobDetail, JobPage, JobSummary, Status
from tailrace.schema.base import BaseJob, BaseResult, with_maps
from tailrace.schema.job import Job, Stop
from tailrace.schema.result import ConvergencePoint, Progress
from tailrace.series.job import SeriesJob
from tailrace.simulation.controls import NO_SUCH_CONTROL
from tailrace.simulation.segments import checkpoints
from tailrace.util.errors import JobRefused, refusal
from tailrace.util.folders import control_folder, job_folder
from tailrace_workers.db.database import Database, now
from tailrace_workers.db.schema import jobs
from tailrace_workers.db.tokens import OPERATOR, Caller
from tailrace_workers.jobs.locked_job import CannotContinue, LockedJob
from tailrace_workers.storage import maps
from tailrace_workers.storage.records import RESTARTS, tidy
from tailrace_workers.storage.uploads import owner_prefix

log = logging.getLogger(__name__)

MAX_UNFINISHED_JOBS = 10_000
MAX_UNFINISHED_OF_AN_OWNER = 2000

_MOST_WORDS = 8
_SHORTEST_ID = 6  # a shorter word is more likely a part of a name
_SUMMARY = [jobs.c[key] for key in JobSummary.model_fields]


class NoSuchJob(LookupError):
    def __init__(self) -> None:
        super().__init__("There is no job with this id.")


class Conflict(Exception):
    """The request does not suit the state that the job is in."""


class TooManyJobs(Exception):
    pass


class Store:
    """To its caller, another owner's job is one that does not exist."""

    def __init__(
        self, database: Database, notify: Callable[[int], None], caller: Caller = OPERATOR
    ) -> None:
        """`notify(n)` tells the workers of n new units, once those are committed."""
        self.database, self._notify, self.caller = database, notify, caller
        self._visible = [] if caller.admin else [jobs.c.owner == caller.owner]

    def submit(self, data: Any, idempotency_key: str | None = None) -> JobDetail:
        return self.submit_all([from_outside(data, self.caller)], idempotency_key)[0]

    def submit_all(
        self, asked: Sequence[BaseJob], idempotency_key: str | None = None
    ) -> list[JobDetail]:
        """Store all of the jobs, or none."""
        digests = [_digest([job] if len(asked) == 1 else [job, *asked]) for job in asked]
        owner = self.caller.owner
        keys = [idempotency_key and _nth_key(idempotency_key, n, owner) for n in range(len(asked))]
        if earlier := self._submitted_before(keys, digests):
            return earlier
        self._check_controls(asked)
        complete = [filled(job) for job in asked]
        try:
            with self.database.writing() as connection:
                self._check_room(connection, len(asked))
                ids = [
                    _insert(connection, owner, *each)
                    for each in zip(complete, keys, digests, strict=True)
                ]
                queued = sum(self._locked(connection, job_id).advance() for job_id in ids)
                details = [self._detail(connection, job_id) for job_id in ids]
        except IntegrityError:
            if earlier := self._submitted_before(keys, digests):
                return earlier
            raise
        for job in details:
            sender = owner or "the operator"
            log.info("Job %s: accepted from %s: %s of %r", job.id, sender, job.kind, job.model)
        self._notify(queued)
        return details

    def get(self, job_id: str) -> JobDetail:
        with self.database.reading() as connection:
            return self._detail(connection, job_id)

    def page(
        self, limit: int, offset: int, status: Status | None = None, search: str = ""
    ) -> JobPage:
        """Each word of `search` must be in the job's name or model, or begin its id."""
        matching = self._visible + ([jobs.c.status == status] if status else [])
        matching += [
            or_(
                jobs.c.name.icontains(word, autoescape=True),
                jobs.c.model.icontains(word, autoescape=True),
                *[jobs.c.id.startswith(word, autoescape=True)] * (len(word) >= _SHORTEST_ID),
            )
            for word in search.replace("\0", " ").split()[:_MOST_WORDS]
        ]
        query = select(*_SUMMARY).where(*matching).order_by(jobs.c.number.desc())
        with self.database.reading() as connection:
            rows = connection.execute(query.limit(limit).offset(offset)).all()
            count = select(func.count()).select_from(jobs).where(*matching)
            total = connection.execute(count).scalar_one()
        items = [JobSummary(**_summary(row)) for row in rows]
        return JobPage(items=items, total=total, limit=limit, offset=offset)

    def counts(self) -> dict[Status, int]:
        with self.database.reading() as connection:
            rows = connection.execute(select(jobs.c.status, func.count()).group_by(jobs.c.status))
            return dict.fromkeys(Status, 0) | {Status(status): count for status, count in rows}

    def convergence(self, job_id: str) -> list[ConvergencePoint]:
        """How the estimate has changed over the repeats pooled so far."""
        with self.database.reading() as connection:
            row = self._row(connection, job_id, jobs.c.spec, jobs.c.pool, jobs.c.numerics)
        pool = Pool.model_validate_json(row.pool)
        try:
            return estimator_for(reopen(row.spec, pool.choice, row.numerics)).convergence(pool)
        except JobRefused:  # its model is no longer installed
            return []

    def result(self, job_id: str) -> BaseResult:
        content = self.result_json(job_id)
        return with_maps(parse_result(content), maps.load(job_id, content))

    def maps(self, job_id: str) -> bytes:
        if (found := maps.load(job_id, self.result_json(job_id))) is None:
            raise Conflict("The job has no maps. They need paths.fields, and a path to the event.")
        return found

    def result_json(self, job_id: str) -> str:
        with self.database.reading() as connection:
            row = self._row(connection, job_id, jobs.c.status, jobs.c.error, jobs.c.result)
        if row.status == Status.FAILED:
            raise Conflict(f"The job failed. {row.error}")
        if row.status == Status.CANCELLED:
            raise Conflict(
                "The job was cancelled. Its status has the estimate so far; resume it to continue."
            )
        if row.status in UNFINISHED:
            raise Conflict(f"The job is still {row.status}. Its status has the estimate so far.")
        return str(row.result)

    def cancel(self, job_id: str) -> JobDetail:
        with self.database.writing() as connection:
            job = self._locked(connection, job_id)
            if job.unfinished:
                job.end(Status.CANCELLED)
            elif job.status != Status.CANCELLED:
                raise Conflict(f"The job has already {job.status}, so it cannot be cancelled.")
            detail = self._detail(connection, job_id)
        tidy(self.database, job_id)
        return detail

    def resume(self, job_id: str) -> JobDetail:
        """Carry on a job that failed or was cancelled, under the rules that it had."""
        stored = self.get(job_id)
        if stored.status not in (Status.FAILED, Status.CANCELLED):
            return stored
        if isinstance(stored.job, Job):
            return self.extend(job_id, stored.job.stop or Stop())
        with self.database.writing() as connection:
            if (job := self._locked(connection, job_id)).status == stored.status:
                self._check_room(connection, 1)
                job.write(status=Status.QUEUED, finished_at=None, error=None)
                job.advance()
        self._notify(1)
        return self.get(job_id)

    def restarts(self, job_id: str) -> Path:
        """The folder of the restart files that a job kept."""
        repeats = json.loads(self.result_json(job_id)).get("repeats")
        if not (folder := job_folder(job_id) / f"{RESTARTS}{repeats}").is_dir():
            raise Conflict(
                "The job kept no restart files. "
                "They need paths.restarts, and a path that reached the event."
            )
        return folder

    def carry_on(self, job_id: str, further: Extension) -> JobDetail:
        if further.stop:
            return self.extend(job_id, further.stop)
        return self._lengthen(job_id, further.length or 0)

    def extend(self, job_id: str, stop: Stop) -> JobDetail:
        """Carry on under new stopping rules, which count the work already done."""
        with self.database.writing() as connection:
            job = self._locked(connection, job_id)
            if job.pieces:
                raise refusal("stop", "a control run has no stopping rules; give a longer length")
            if job.is_single_task:
                raise Conflict("Only a probability job can be extended. Submit this one again.")
            try:
                study = job.study()
            except CannotContinue as reason:
                raise Conflict(str(reason)) from None
            pool = job.pool
            if not job.unfinished:
                self._check_room(connection, 1)
            spent = {"repeats": pool.repeats, "steps": pool.steps}
            for rule, done in (spent | {"total_steps": pool.steps + pool.spinup_steps}).items():
                if (getattr(stop, rule) or done) < done:
                    raise refusal(f"stop.{rule}", f"the job has already done {done:,}; give more")
            stop = with_budget(stop, study.model, pool.steps, job.seconds)
            queued = self._reopen(connection, job_id, study.job.model_copy(update={"stop": stop}))
            detail = self._detail(connection, job_id)
        self._notify(queued)
        return detail

    def _lengthen(self, job_id: str, length: float) -> JobDetail:
        """Take a control run on to a new length."""
        with self.database.writing() as connection:
            job = self._locked(connection, job_id)
            if not isinstance(stored := parse_job(json.loads(job.spec)), ControlJob):
                raise refusal("length", "is only for a control run; give stopping rules")
            if not job.unfinished:
                self._check_room(connection, 1)
            queued = self._reopen(connection, job_id, extended(stored, length))
            detail = self._detail(connection, job_id)
        self._notify(queued)
        return detail

    def _reopen(self, connection: Connection, job_id: str, longer: BaseJob) -> int:
        job = self._locked(connection, job_id)
        job.drop_open_units()  # which carry the old budget or length
        job.write(
            spec=longer.model_dump_json(),
            status=job.status if job.unfinished else Status.QUEUED,
            finished_at=None,
            stopped_by=None,
            result=None,
            error=None,
        )
        return self._locked(connection, job_id).advance()

    def delete(self, job_id: str) -> None:
        with self.database.writing() as connection:
            uses_it = jobs.c.status.in_(UNFINISHED), jobs.c.spec.contains(f'"control":"{job_id}"')
            is_control = self._locked(connection, job_id).pieces
            if is_control and connection.scalar(select(jobs.c.id).where(*uses_it).limit(1)):
                raise Conflict(
                    "An unfinished job uses this control run. Wait for it, or cancel it."
                )
            connection.execute(delete(jobs).where(jobs.c.id == job_id))
        log.info("Job %s: deleted", job_id)
        tidy(self.database, job_id)
        checkpoints.remove(control_folder(job_id))

    def _check_controls(self, asked: Sequence[BaseJob]) -> None:
        """A caller can use a control run of their own, or one of the operator's."""
        for job in () if self.caller.admin else asked:
            section = "data" if isinstance(job, SeriesJob) else "model"
            if control := getattr(getattr(job, section), "control", None):
                with self.database.reading() as connection:
                    owner = connection.scalar(select(jobs.c.owner).where(jobs.c.id == control))
                if owner not in (None, self.caller.owner):
                    raise refusal(f"{section}.control", NO_SUCH_CONTROL)

    def _submitted_before(self, keys: list[str | None], digests: list[str]) -> list[JobDetail]:
        if keys[0] is None:
            return []
        query = select(jobs.c.idempotency_key, jobs.c.id, jobs.c.request_digest)
        with self.database.reading() as connection:
            found = connection.execute(query.where(jobs.c.idempotency_key.in_(keys))).all()
            ids = {(key, digest): job_id for key, job_id, digest in found}
            wanted = list(zip(keys, digests, strict=True))
            if ids and ids.keys() != set(wanted):
                raise Conflict("This Idempotency-Key was used for a different job. Use a new key.")
            return [self._detail(connection, ids[each]) for each in wanted if ids]

    def _check_room(self, connection: Connection, count: int) -> None:
        unfinished = select(func.count()).where(jobs.c.status.in_(UNFINISHED))
        limits = [(MAX_UNFINISHED_JOBS, unfinished, "jobs")]
        if not self.caller.admin:
            limits += [
                (MAX_UNFINISHED_OF_AN_OWNER, unfinished.where(*self._visible), "of your jobs")
            ]
        for most, query, whose in limits:
            if connection.execute(query).scalar_one() + count > most:
                raise TooManyJobs(f"{most:,} {whose} are unfinished. Wait, or cancel some.")

    def _locked(self, connection: Connection, job_id: str) -> LockedJob:
        job = LockedJob.lock(connection, job_id)
        if job is None or not (self.caller.admin or job.owner == self.caller.owner):
            raise NoSuchJob
        return job

    def _row(self, connection: Connection, job_id: str, *columns: Any) -> Row[*tuple[Any, ...]]:
        query = select(*columns).where(jobs.c.id == job_id, *self._visible)
        row = connection.execute(query).first()
        if row is None:
            raise NoSuchJob
        return row

    def _detail(self, connection: Connection, job_id: str) -> JobDetail:
        row = self._row(connection, job_id, *_SUMMARY, jobs.c.spec)
        return JobDetail(**_summary(row), job=json.loads(row.spec))


def from_outside(data: Any, caller: Caller = OPERATOR) -> BaseJob:
    """Parse a job sent over the network. It may name no file, and only the caller's uploads."""
    if isinstance(job := parse_job(data), ControlJob) and job.existing:
        raise refusal("existing", "a service reads no path; ask its operator to run this job there")
    if not isinstance(job, SeriesJob) or job.data.control:
        return job
    if job.data.file is not None:
        advice = "send the file to /api/v1/uploads, and give its id as data.upload"
        raise refusal("data.file", f"a service reads no path; {advice}")
    if not (caller.admin or (job.data.upload or "").startswith(owner_prefix(caller.owner))):
        raise refusal("data.upload", "there is no such upload; send the file again")
    return job


def _digest(asked: Sequence[BaseJob]) -> str:
    canonical = "".join(json.dumps(job.model_dump(), sort_keys=True) for job in asked)
    return hashlib.sha256(canonical.encode()).hexdigest()


def _nth_key(key: str, n: int, owner: str | None) -> str:
    """The stored key of a request's nth job. No header holds a tab, so keys cannot collide."""
    digest = hashlib.sha256(key.encode()).hexdigest()
    return f"{n}\t{digest}{owner or ''}" if n or owner else key


def _insert(
    connection: Connection, owner: str | None, job: BaseJob, key: str | None, digest: str
) -> str:
    job_id, moment = secrets.token_hex(8), now(connection)
    connection.execute(
        insert(jobs).values(
            id=job_id,
            owner=owner,
            idempotency_key=key,
            request_digest=digest,
            name=job.name,
            kind=job.kind,
            model=job.subject,
            status=Status.QUEUED,
            numerics=numerics_for(job.method if isinstance(job, Job) else None),
            created_at=moment,
            seconds=0.0,
            ticked_at=moment,
            progress=Progress.of_a_task(0.0, 0.0, None).model_dump_json(),
            spec=job.model_dump_json(),
            pool=Pool().model_dump_json(),
        )
    )
    return job_id


def _summary(row: Row[*tuple[Any, ...]]) -> dict[str, Any]:
    stored = {key: getattr(row, key) for key in JobSummary.model_fields}
    for key in ("created_at", "started_at", "finished_at"):
        stored[key] = stored[key] and datetime.fromtimestamp(stored[key], UTC)
    return stored | {"progress": Progress.model_validate_json(row.progress)}
