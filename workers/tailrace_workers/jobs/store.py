"""What a user can do with jobs: submit, share, cancel, resume, extend and delete."""

import hashlib
import json
import logging
import secrets
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from sqlalchemy import Connection, delete, func, select, update
from sqlalchemy.exc import IntegrityError

from tailrace.controls.keys import with_id
from tailrace.running.kinds import filled, wanted_control
from tailrace.running.status import (
    ID_LENGTH,
    UNFINISHED,
    Extension,
    JobDetail,
    Status,
)
from tailrace.schema.base import BaseJob
from tailrace.util.errors import StorageError
from tailrace_workers.db.database import Database
from tailrace_workers.db.schema import TIMING, jobs
from tailrace_workers.db.tokens import OPERATOR, Caller
from tailrace_workers.db.worlds import IS_NO_WORLD, whole_of
from tailrace_workers.jobs import extensions, inputs, studies
from tailrace_workers.jobs.attributions import Attribution
from tailrace_workers.jobs.errors import Conflict, NotYours, TooManyJobs
from tailrace_workers.jobs.locked_job import LockedJob, awaited_in, insert_job
from tailrace_workers.jobs.reading import Reader
from tailrace_workers.storage import control_files
from tailrace_workers.storage.records import tidy_with_worlds
from tailrace_workers.storage.result_files import remove_replaced

log = logging.getLogger(__name__)

MAX_UNFINISHED_JOBS = 10_000
MAX_UNFINISHED_OF_AN_OWNER = 2000


class Store(Reader):
    def __init__(
        self, database: Database, notify: Callable[[int], None], caller: Caller = OPERATOR
    ) -> None:
        """`notify(n)` tells the workers of n new units, once those are committed."""
        super().__init__(database, caller)
        self._notify = notify

    def submit(self, data: Any, idempotency_key: str | None = None) -> JobDetail:
        return self.submit_all([inputs.from_outside(data, self.caller)], idempotency_key)[0]

    def submit_all(
        self, asked: Sequence[BaseJob], idempotency_key: str | None = None
    ) -> list[JobDetail]:
        """Store all of the jobs, or none."""
        digests = [_digest([job] if len(asked) == 1 else [job, *asked]) for job in asked]
        owner = self.caller.owner
        keys = [idempotency_key and _nth_key(idempotency_key, n, owner) for n in range(len(asked))]
        if earlier := self._submitted_before(keys, digests):
            return earlier
        complete = [inputs.with_its_file_kept(self.filled(job), owner) for job in asked]
        controls = [*map(wanted_control, complete)]
        try:
            with self.database.writing() as connection:
                self._check_room(connection, len(asked))
                ids, queued = [secrets.token_hex(ID_LENGTH // 2) for _ in asked], 0
                for job_id, job, control, key, digest in zip(
                    ids, complete, controls, keys, digests, strict=True
                ):
                    ready, awaited = job, None
                    if control:
                        awaited, more = studies.control_for(connection, self.caller, control)
                        ready, queued = with_id(job, awaited, control), queued + more
                    inputs.hold_controls(connection, ready)
                    queued += insert_job(connection, job_id, owner, ready, key, digest, awaited)
                details = [self._detail(connection, job_id) for job_id in ids]
        except IntegrityError:
            if earlier := self._submitted_before(keys, digests):
                return earlier
            raise
        for each in details:
            sender = owner or "the operator"
            log.info("Job %s: accepted from %s: %s of %r", each.id, sender, each.kind, each.model)
        self._notify(queued)
        return details

    def filled(self, job: BaseJob) -> BaseJob:
        """With every default, and with what it takes from stored jobs; or else `JobRefused`."""
        inputs.check_ensemble(self.database, self.caller, job)
        inputs.check_controls(self.database, self.caller, job)
        inputs.check_not_deleted(self.database, self.caller, job)
        return filled(inputs.with_origin(self.database, self.caller, job))

    def share(self, job_id: str, shared: bool = True) -> JobDetail:
        """Let every caller find, read and use a control run, or make it private again."""
        with self.database.writing() as connection:
            self._locked(connection, job_id)
            if self._row(connection, job_id, jobs.c.kind).kind != "control":
                raise Conflict("Only a control run can be shared.")
            connection.execute(update(jobs).where(jobs.c.id == job_id).values(shared=shared))
            return self._detail(connection, job_id)

    def cancel(self, job_id: str) -> JobDetail:
        with self.database.writing() as connection:
            job = self._locked(connection, job_id)
            if job.unfinished:
                job.end(Status.CANCELLED)
                if job.has_worlds:
                    Attribution(connection, job).halt()
            elif job.status != Status.CANCELLED:
                raise Conflict(f"The job has already {job.status}, so it cannot be cancelled.")
            detail = self._detail(connection, job_id)
        tidy_with_worlds(self.database, job_id)
        return detail

    def resume(self, job_id: str, *, accept_changed_model: bool = False) -> JobDetail:
        """Carry on a job that failed or was cancelled, under the rules that it had."""
        queued = 0
        with self.database.writing() as connection:
            if awaited := awaited_in(self._row(connection, job_id, jobs.c.pool).pool):
                queued = studies.resume_control(connection, self.caller, awaited)
            job = self._locked(connection, job_id)
            if job.status in (Status.FAILED, Status.CANCELLED):
                self._check_room(connection, 1)
                queued += extensions.resume(connection, job)
                extensions.accept_a_change(connection, job, accept_changed_model)
            detail = self._detail(connection, job_id)
        self._notify(queued)
        return detail

    def carry_on(self, job_id: str, further: Extension) -> JobDetail:
        """Carry on to a new length, or under new rules, which count the work already done."""
        with self.database.writing() as connection:
            job = self._locked(connection, job_id)
            if not job.unfinished:
                self._check_room(connection, 1)
            if further.stop:
                queued = extensions.extend(connection, job, further.stop)
            else:
                queued = extensions.lengthen(connection, job, further.length or 0)
            extensions.accept_a_change(connection, job, bool(further.accept_changed_model))
            detail = self._detail(connection, job_id)
        self._notify(queued)
        if further.stop and detail.status == Status.SUCCEEDED:  # it is back at its earlier result
            tidy_with_worlds(self.database, job_id)
            remove_replaced(self.database, job_id)
        return detail

    def delete(self, job_id: str) -> None:
        with self.database.writing() as connection:
            job = self._locked(connection, job_id)
            if job.pieces:
                uses_it = jobs.c.status.in_(UNFINISHED), control_files.needed_by(job_id)
                if connection.scalar(select(jobs.c.id).where(*uses_it).limit(1)):
                    raise Conflict(
                        "An unfinished job uses this control run. Wait for it, or cancel it."
                    )
                control_files.mark_deleted(job_id)
            if job.has_worlds:
                Attribution(connection, job).delete_worlds()
            connection.execute(delete(jobs).where(jobs.c.id == job_id))
        log.info("Job %s: deleted", job_id)
        tidy_with_worlds(self.database, job_id)
        controls = {job_id} if job.pieces else control_files.named_in(job.spec)
        with suppress(OSError, StorageError):  # cleaning will do it
            control_files.remove(control_files.unneeded(self.database, controls))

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
        unfinished = select(func.count()).where(jobs.c.status.in_(UNFINISHED), IS_NO_WORLD)
        limits = [(MAX_UNFINISHED_JOBS, unfinished, "jobs")]
        if not self.caller.admin:
            limits += [(MAX_UNFINISHED_OF_AN_OWNER, unfinished.where(self._own), "of your jobs")]
        for most, query, whose in limits:
            if connection.execute(query).scalar_one() + count > most:
                raise TooManyJobs(f"{most:,} {whose} are unfinished. Wait, or cancel some.")

    def _locked(self, connection: Connection, job_id: str) -> LockedJob:
        job = LockedJob.lock(connection, job_id)
        if job is None or not (self.caller.admin or job.owner == self.caller.owner):
            self._row(connection, job_id, jobs.c.id)  # which raises unless it is shared
            raise NotYours
        if (whole := whole_of(job_id)) != job_id:
            raise Conflict(f"This job is one world of the attribution {whole}. Act on that.")
        return job


def _digest(asked: Sequence[BaseJob]) -> str:
    canonical = "".join(json.dumps(job.model_dump(), sort_keys=True) for job in asked)
    return hashlib.sha256(canonical.encode()).hexdigest()


def _nth_key(key: str, n: int, owner: str | None) -> str:
    """The stored key of a request's nth job. No header holds a tab, so keys cannot collide."""
    digest = hashlib.sha256(key.encode()).hexdigest()
    if key.startswith(TIMING):
        return f"{TIMING}{digest}{owner or ''}"
    return f"{n}\t{digest}{owner or ''}" if n or owner else key
