"""What a job takes from the store: a control run, an upload, or another job's kept path."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from sqlalchemy import select

from tailrace.controls.job import ControlJob
from tailrace.estimates.paths.statistics import PathStatistics
from tailrace.estimates.return_levels import paths_of
from tailrace.running import kept_paths
from tailrace.running.attribution.job import AttributionJob
from tailrace.running.kinds import KINDS, parse_job
from tailrace.running.starts import configured
from tailrace.running.status import Status
from tailrace.schema.base import BaseJob
from tailrace.schema.job import GivenState, Job, ModelSpec
from tailrace.schema.result import Result
from tailrace.series.job import SeriesJob
from tailrace.simulation.catalog import find_family
from tailrace.simulation.controls import NO_SUCH_CONTROL
from tailrace.simulation.given_states import file_of
from tailrace.simulation.segmented import segmented
from tailrace.simulation.segments.state_files import chunks_of, unpack
from tailrace.util.errors import refusal
from tailrace_workers.db.database import Database
from tailrace_workers.db.schema import jobs
from tailrace_workers.db.tokens import OPERATOR, Caller
from tailrace_workers.storage.records import FinishedSegmentStore
from tailrace_workers.storage.uploads import IncomingFile, owner_prefix

_SEND_IT = "a service reads no path; send the file to /api/v1/uploads, and give its id as {}.upload"

AnyKind = TypeVar("AnyKind", bound=BaseJob)


class StoredPath(NamedTuple):
    kept: kept_paths.Kept
    recorded: FinishedSegmentStore


def from_outside(data: Any, caller: Caller = OPERATOR) -> BaseJob:
    return allowed(parse_job(data), caller)


def allowed(job: AnyKind, caller: Caller) -> AnyKind:
    """A job that was sent over the network may name no file, and only the caller's uploads."""
    if isinstance(job, ControlJob) and job.existing:
        raise refusal("existing", "a service reads no path; ask its operator to run this job there")
    files: list[tuple[str, Any]] = [
        ("model.start", start)
        for each in _models(job)
        if (start := each.given_state) and not start.job
    ]
    if isinstance(job, SeriesJob) and not job.data.control:
        files.append(("data", job.data))
    for field, named in files:
        if named.file is not None:
            raise refusal(f"{field}.file", _SEND_IT.format(field))
        if not (caller.admin or (named.upload or "").startswith(owner_prefix(caller.owner))):
            raise refusal(f"{field}.upload", "there is no such upload; send the file again")
    return job


def check_controls(database: Database, caller: Caller, job: BaseJob) -> None:
    """A caller can use a control run of their own, a shared one, or one of the operator's."""
    named = [("model", each.control) for each in _models(job)]
    for section, control in [("data", job.data.control)] if isinstance(job, SeriesJob) else named:
        if control and not caller.admin:
            with database.reading() as connection:
                private = jobs.c.id == control, ~jobs.c.shared
                owner = connection.scalar(select(jobs.c.owner).where(*private))
            if owner not in (None, caller.owner):
                raise refusal(f"{section}.control", NO_SUCH_CONTROL)


def with_origin(database: Database, caller: Caller, job: BaseJob) -> BaseJob:
    """A job that starts on a kept path is given all that it needs to make that state again."""
    if not isinstance(job, Job | AttributionJob) or not (start := job.model.given_state):
        return job
    if not start.job or (start.origin and start.origin.of == start.asked):
        return job
    found = stored_path(database, caller, start.job, start.path or 0, "model.start.job")
    return job.model_copy(update={"model": kept_paths.starting_on(job.model, *found)})


def with_its_file_kept(job: BaseJob, owner: str | None) -> BaseJob:
    """For a filled job. A state's file is checked, and copied so that the job can always resume."""
    if (
        not isinstance(job, Job | AttributionJob)
        or not (start := job.model.given_state)
        or start.job
    ):
        return job
    program = segmented(configured(find_family(job.model.name), job.model)).program
    with tempfile.TemporaryDirectory(prefix="tailrace-") as folder:
        unpack(file_of(start), program, Path(folder))
    if start.upload:
        return job
    with IncomingFile(owner) as incoming:
        for chunk in chunks_of(file_of(start)):
            incoming.write(chunk)
        kept = GivenState(upload=incoming.keep().id, perturbation=start.perturbation)
    return job.model_copy(update={"model": job.model.model_copy(update={"start": kept})})


def stored_path(
    database: Database, caller: Caller, job_id: str, place: int, field: str
) -> StoredPath:
    with database.reading() as connection:
        row = connection.execute(select(jobs).where(jobs.c.id == job_id)).first()
    if row is None or not (caller.admin or row.owner == caller.owner):
        raise refusal(field, "there is no job with this id")
    if KINDS[row.kind].has_worlds:
        raise refusal(
            field, f"name one of its worlds: {job_id}00 is the reference, and 01 comes next"
        )
    if not KINDS[row.kind].is_pooled or row.status != Status.SUCCEEDED:
        raise refusal(field, "must be a probability job that has succeeded")
    # Only these parts of the pool are read, since the rest may be of another version's form.
    pool, result = json.loads(row.pool), Result.model_validate_json(row.result)
    statistics = PathStatistics.model_validate_json(json.dumps(pool["gleanings"]))
    kept = kept_paths.kept_path(paths_of(statistics, pool["choice"], result), result, place, field)
    return StoredPath(
        kept, FinishedSegmentStore(database, job_id, len(kept.study.model.observables))
    )


def _models(job: BaseJob) -> Iterator[ModelSpec]:
    """Its own, and those of the paths that its start descends from."""
    model: ModelSpec | None = getattr(job, "model", None)
    while model:
        yield model
        start = model.given_state
        model = start.origin.model if start and start.origin else None
