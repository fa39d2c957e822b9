"""What a user can read of stored jobs: their lists, their results and their files."""

import json
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, func, or_, select

from tailrace.ensembles.files import files_of
from tailrace.estimates.pool import Pool
from tailrace.methods.base import estimator_for
from tailrace.running.kinds import KINDS, parse_result
from tailrace.running.preparing.preparation import reopen
from tailrace.running.status import (
    Dependents,
    JobDetail,
    JobPage,
    JobSummary,
    Status,
)
from tailrace.schema.base import BaseResult, Handle, maps_of, with_handle, with_maps
from tailrace.schema.progress import Progress
from tailrace.schema.result import ConvergencePoint
from tailrace.util.errors import JobFailed, JobRefused, refusal
from tailrace.util.storage import storage
from tailrace_workers.db.database import Database
from tailrace_workers.db.earlier import HAS_RESULT, SHOWN_RESULT
from tailrace_workers.db.schema import IS_A_TIMING, jobs
from tailrace_workers.db.tokens import Caller
from tailrace_workers.db.worlds import IS_NO_WORLD
from tailrace_workers.jobs import searching, versions
from tailrace_workers.jobs.attributions import progress_of
from tailrace_workers.jobs.errors import Conflict, NoSuchJob
from tailrace_workers.jobs.locked_job import awaited_in
from tailrace_workers.storage import control_files, logs, maps
from tailrace_workers.storage.result_files import restarts_folder

_MAPS_ARE_MISSING = (
    "The file with this result's maps is missing. Check that TAILRACE_HOME and "
    "TAILRACE_STORAGE_URL are as the job had them, or restore a back-up."
)
_OFFERED_CONTROLS = 10
_SUMMARY = [*(jobs.c[key] for key in JobSummary.model_fields if key in jobs.c), HAS_RESULT]


class Reader:
    """To its caller, another owner's job is one that does not exist, unless it is shared."""

    def __init__(self, database: Database, caller: Caller) -> None:
        self.database, self.caller = database, caller
        self._own = jobs.c.owner == caller.owner
        self._visible = [] if caller.admin else [or_(self._own, jobs.c.shared)]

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

    def maps(self, job_id: str) -> bytes:
        if (found := maps.load(job_id, content := self.result_json(job_id))) is not None:
            return found
        if parse_result(content).has_maps:
            raise Conflict(_MAPS_ARE_MISSING)
        raise Conflict("The job has no maps. They need paths.fields, and a path to the event.")

    def restarts(self, job_id: str) -> Path:
        """The folder of the restart files that a job kept."""
        folder = storage().fetch(restarts_folder(job_id, self.result_json(job_id)))
        if not folder.is_dir():
            raise Conflict(
                "The job kept no restart files. "
                "They need paths.restarts, and a path that reached the event."
            )
        return folder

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

    def logs(self, job_id: str) -> Iterator[str]:
        """Those of its latest failed segments."""
        self.get(job_id)
        return logs.read(self.database, job_id)

    def dependents(self, job_id: str) -> Dependents:
        """Only a control run has any, since a storyline holds all that it needs of its source."""
        using = select(jobs.c.id, jobs.c.owner).where(control_files.needed_by(job_id), IS_NO_WORLD)
        with self.database.reading() as connection:
            is_control = self._row(connection, job_id, jobs.c.kind).kind == "control"
            rows = connection.execute(using.order_by(jobs.c.number)).all() if is_control else []
        own = [row.id for row in rows if self.caller.admin or row.owner == self.caller.owner]
        return Dependents(total=len(rows), ids=own)

    def _row(self, connection: Connection, job_id: str, *columns: Any) -> Row[*tuple[Any, ...]]:
        query = select(*columns).where(jobs.c.id == job_id, *self._visible)
        row = connection.execute(query).first()
        if row is None:
            raise NoSuchJob
        return row

    def _detail(self, connection: Connection, job_id: str) -> JobDetail:
        row = self._row(connection, job_id, *_SUMMARY, jobs.c.spec)
        return JobDetail(**_summary(connection, row), job=json.loads(row.spec))


def _summary(connection: Connection, row: Row[*tuple[Any, ...]]) -> dict[str, Any]:
    stored = {key: getattr(row, key) for key in JobSummary.model_fields}
    for key in ("created_at", "started_at", "finished_at"):
        stored[key] = stored[key] and datetime.fromtimestamp(stored[key], UTC)
    if row.kind in KINDS and KINDS[row.kind].has_worlds and row.status != Status.SUCCEEDED:
        return stored | {"progress": progress_of(connection, row.id)}
    return stored | {"progress": Progress.model_validate_json(row.progress)}
