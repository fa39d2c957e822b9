"""What a user can do with jobs: submit, read, cancel, extend and delete."""

import hashlib
import json
import logging
import secrets
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, delete, func, or_, select, update
from sqlalchemy.exc import IntegrityError

from tailrace.controls.keys import with_id
from tailrace.ensembles.files import files_of
from tailrace.estimates.pool import Pool
from tailrace.methods.base import estimator_for
from tailrace.running.kinds import KINDS, filled, parse_result, wanted_control
from tailrace.running.preparing.preparation import reopen
from tailrace.running.status import (
    ID_LENGTH,
    UNFINISHED,
    Dependents,
    Extension,
    JobDetail,
    JobPage,
    JobSummary,
    Status,
)
from tailrace.schema.base import BaseJob, BaseResult, Handle, maps_of, with_handle, with_maps
from tailrace.schema.job import Stop
from tailrace.schema.progress import Progress
from tailrace.schema.result import ConvergencePoint
from tailrace.util.errors import JobFailed, JobRefused, StorageError, refusal
from tailrace.util.storage import storage
from tailrace_workers.db.database import Database
from tailrace_workers.db.earlier import HAS_RESULT, SHOWN_RESULT
from tailrace_workers.db.schema import IS_A_TIMING, TIMING, jobs
from tailrace_workers.db.tokens import OPERATOR, Caller
from tailrace_workers.db.worlds import IS_NO_WORLD, whole_of
from tailrace_workers.jobs import extensions, inputs, searching, studies, versions
from tailrace_workers.jobs.attributions import Attribution, progress_of
from tailrace_workers.jobs.locked_job import CannotContinue, LockedJob, awaited_in, insert_job
from tailrace_workers.storage import control_files, logs, maps
from tailrace_workers.storage.records import tidy_with_worlds
from tailrace_workers.storage.result_files import remove_replaced, restarts_folder

log = logging.getLogger(__name__)

MAX_UNFINISHED_JOBS = 10_000
MAX_UNFINISHED_OF_AN_OWNER = 2000

_MAPS_ARE_MISSING = (
    "The file with this result's maps is missing. Check that TAILRACE_HOME and "
    "TAILRACE_STORAGE_URL are as the job had them, or restore a back-up."
)
_OFFERED_CONTROLS = 10
_SUMMARY = [*(jobs.c[key] for key in JobSummary.model_fields if key in jobs.c), HAS_RESULT]


class NoSuchJob(LookupError):
    def __init__(self) -> None:
        super().__init__("There is no job with this id.")


class Conflict(Exception):
    """The request does not suit the state that the job is in."""


class NotYours(Conflict):
    def __init__(self) -> None:
        super().__init__("This control run is shared with you, but only its owner can change it.")


class TooManyJobs(Exception):
    pass


class Store:
    """To its caller, another owner's job is one that does not exist, unless it is shared."""

    def __init__(
        self, database: Database, notify: Callable[[int], None], caller: Caller = OPERATOR
    ) -> None:
        """`notify(n)` tells the workers of n new units, once those are committed."""
        self.database, self._notify, self.caller = database, notify, caller
        self._own = jobs.c.owner == caller.owner
        self._visible = [] if caller.admin else [or_(self._own, jobs.c.shared)]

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

    def get(self, job_id: str) -> JobDetail:
        with self.database.reading() as connection:
            return self._detail(connection, job_id)

    def page(
        self, limit: int, offset: int, status: Status | None = None, search: str = ""
    ) -> JobPage:
        """Each word of `search` must be in the job's name or model, or begin its id."""
        matching = [jobs.c.status == status] * bool(status) + searching.conditions(search)
        return self._page(matching, limit, offset)

    def controls_of(self, model: str) -> list[JobSummary]:
        """List the newest control runs of a model that have a result."""
        own = [jobs.c.kind == "control", jobs.c.model == model, jobs.c.status == Status.SUCCEEDED]
        return self._page(own, _OFFERED_CONTROLS, 0).items

    def _page(self, wanted: Sequence[ColumnElement[bool]], limit: int, offset: int) -> JobPage:
        matching = [IS_NO_WORLD, ~IS_A_TIMING, *self._visible, *wanted]
        query = select(*_SUMMARY).where(*matching).order_by(jobs.c.number.desc())
        with self.database.reading() as connection:
            rows = connection.execute(query.limit(limit).offset(offset)).all()
            count = select(func.count()).select_from(jobs).where(*matching)
            total = connection.execute(count).scalar_one()
            items = [JobSummary(**_summary(connection, row)) for row in rows]
        return JobPage(items=items, total=total, limit=limit, offset=offset)

    def counts(self) -> dict[Status, int]:
        with self.database.reading() as connection:
            counted = select(jobs.c.status, func.count()).where(IS_NO_WORLD)
            rows = connection.execute(counted.group_by(jobs.c.status))
            return dict.fromkeys(Status, 0) | {Status(status): count for status, count in rows}

    def share(self, job_id: str, shared: bool = True) -> JobDetail:
        """Let every caller find, read and use a control run, or make it private again."""
        with self.database.writing() as connection:
            self._locked(connection, job_id)
            if self._row(connection, job_id, jobs.c.kind).kind != "control":
                raise Conflict("Only a control run can be shared.")
            connection.execute(update(jobs).where(jobs.c.id == job_id).values(shared=shared))
            return self._detail(connection, job_id)

    def convergence(self, job_id: str) -> list[ConvergencePoint]:
        """How the estimate has changed over the repeats pooled so far."""
        with self.database.reading() as connection:
            columns = jobs.c.spec, jobs.c.pool, jobs.c.method, jobs.c.method_version
            row = self._row(connection, job_id, *columns)
        if versions.why_outdated(row.method, row.method_version):
            return []
        pool = Pool.model_validate_json(row.pool)
        try:
            return estimator_for(reopen(row.spec, pool)).convergence(pool)
        except JobRefused:  # its model is no longer installed
            return []

    def result(self, job_id: str) -> BaseResult:
        """The latest result. While a finished job is being extended, that is its earlier one."""
        content = self.result_json(job_id)
        found = with_maps(parse_result(content), maps.load(job_id, content))
        return with_handle(found, Handle(job_id))

    def result_to_export(self, job_id: str, suffix: str) -> BaseResult:
        """A NetCDF file holds the result's maps, so it is refused if they cannot be found."""
        result = self.result(job_id)
        parts: Sequence[BaseResult] = getattr(result, "worlds", [result])
        if suffix == "nc" and any(each.has_maps and maps_of(each) is None for each in parts):
            raise Conflict(_MAPS_ARE_MISSING)
        return result

    def has_an_ensemble(self, job_id: str) -> bool:
        job = self.get(job_id)
        return job.has_result and (job.kind == "control" or files_of(job_id).about() is not None)

    def write_ensemble(self, job_id: str, path: Path, suffix: str) -> Path:
        from tailrace.output.members import write_ensemble  # late: netCDF4 is slow to load

        if suffix != "nc":
            raise refusal("format", "must be nc for an ensemble")
        self.result_json(job_id)
        if not self.has_an_ensemble(job_id):
            raise Conflict("The job kept no ensemble. A cheap model needs paths.ensemble for one.")
        try:
            return write_ensemble(job_id, path)
        except JobFailed as failure:
            raise Conflict(str(failure)) from None

    def awaited_by(self, job_id: str) -> str | None:
        """The id of the control run that a job is waiting for, if it is."""
        with self.database.reading() as connection:
            return awaited_in(self._row(connection, job_id, jobs.c.pool).pool)

    def maps(self, job_id: str) -> bytes:
        if (found := maps.load(job_id, content := self.result_json(job_id))) is not None:
            return found
        if parse_result(content).has_maps:
            raise Conflict(_MAPS_ARE_MISSING)
        raise Conflict("The job has no maps. They need paths.fields, and a path to the event.")

    def result_json(self, job_id: str) -> str:
        with self.database.reading() as connection:
            row = self._row(connection, job_id, jobs.c.status, jobs.c.error, SHOWN_RESULT)
        if row.shown_result:
            return str(row.shown_result)
        if row.status == Status.FAILED:
            raise Conflict(f"The job failed. {row.error}")
        if row.status == Status.CANCELLED:
            raise Conflict(
                "The job was cancelled. Its status has the estimate so far; resume it to continue."
            )
        raise Conflict(f"The job is still {row.status}. Its status has the estimate so far.")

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
        with self.database.writing() as connection, _as_a_conflict():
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

    def restarts(self, job_id: str) -> Path:
        """The folder of the restart files that a job kept."""
        folder = storage().fetch(restarts_folder(job_id, self.result_json(job_id)))
        if not folder.is_dir():
            raise Conflict(
                "The job kept no restart files. "
                "They need paths.restarts, and a path that reached the event."
            )
        return folder

    def logs(self, job_id: str) -> Iterator[str]:
        """Those of its latest failed segments."""
        self.get(job_id)
        return logs.read(self.database, job_id)

    def carry_on(self, job_id: str, further: Extension) -> JobDetail:
        accepts = bool(further.accept_changed_model)
        if further.stop:
            return self.extend(job_id, further.stop, accept_changed_model=accepts)
        with self._carrying_on(job_id) as (connection, job):
            queued = extensions.lengthen(connection, job, further.length or 0)
            extensions.accept_a_change(connection, job, accepts)
            detail = self._detail(connection, job_id)
        self._notify(queued)
        return detail

    def extend(self, job_id: str, stop: Stop, *, accept_changed_model: bool = False) -> JobDetail:
        """Carry on under new stopping rules, which count the work already done."""
        with self._carrying_on(job_id) as (connection, job):
            if job.pieces:
                raise refusal("stop", "a control run has no stopping rules; give a longer length")
            if job.is_single_task and not job.has_worlds:
                raise Conflict("Only a probability job can be extended. Submit this one again.")
            queued = extensions.extend(connection, job, stop)
            extensions.accept_a_change(connection, job, accept_changed_model)
            detail = self._detail(connection, job_id)
        self._notify(queued)
        if detail.status == Status.SUCCEEDED:  # it has gone back to its earlier result
            tidy_with_worlds(self.database, job_id)
            remove_replaced(self.database, job_id)
        return detail

    @contextmanager
    def _carrying_on(self, job_id: str) -> Iterator[tuple[Connection, LockedJob]]:
        with self.database.writing() as connection, _as_a_conflict():
            job = self._locked(connection, job_id)
            if not job.unfinished:
                self._check_room(connection, 1)
            yield connection, job

    def dependents(self, job_id: str) -> Dependents:
        """Only a control run has any, since a storyline holds all that it needs of its source."""
        using = select(jobs.c.id, jobs.c.owner).where(control_files.needed_by(job_id), IS_NO_WORLD)
        with self.database.reading() as connection:
            is_control = self._row(connection, job_id, jobs.c.kind).kind == "control"
            rows = connection.execute(using.order_by(jobs.c.number)).all() if is_control else []
        own = [row.id for row in rows if self.caller.admin or row.owner == self.caller.owner]
        return Dependents(total=len(rows), ids=own)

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

    def _row(self, connection: Connection, job_id: str, *columns: Any) -> Row[*tuple[Any, ...]]:
        query = select(*columns).where(jobs.c.id == job_id, *self._visible)
        row = connection.execute(query).first()
        if row is None:
            raise NoSuchJob
        return row

    def _detail(self, connection: Connection, job_id: str) -> JobDetail:
        row = self._row(connection, job_id, *_SUMMARY, jobs.c.spec)
        return JobDetail(**_summary(connection, row), job=json.loads(row.spec))


@contextmanager
def _as_a_conflict() -> Iterator[None]:
    try:
        yield
    except CannotContinue as reason:
        raise Conflict(str(reason)) from None


def _digest(asked: Sequence[BaseJob]) -> str:
    canonical = "".join(json.dumps(job.model_dump(), sort_keys=True) for job in asked)
    return hashlib.sha256(canonical.encode()).hexdigest()


def _nth_key(key: str, n: int, owner: str | None) -> str:
    """The stored key of a request's nth job. No header holds a tab, so keys cannot collide."""
    digest = hashlib.sha256(key.encode()).hexdigest()
    if key.startswith(TIMING):
        return f"{TIMING}{digest}{owner or ''}"
    return f"{n}\t{digest}{owner or ''}" if n or owner else key


def _summary(connection: Connection, row: Row[*tuple[Any, ...]]) -> dict[str, Any]:
    stored = {key: getattr(row, key) for key in JobSummary.model_fields}
    for key in ("created_at", "started_at", "finished_at"):
        stored[key] = stored[key] and datetime.fromtimestamp(stored[key], UTC)
    if row.kind in KINDS and KINDS[row.kind].has_worlds and row.status != Status.SUCCEEDED:
        return stored | {"progress": progress_of(connection, row.id)}
    return stored | {"progress": Progress.model_validate_json(row.progress)}
