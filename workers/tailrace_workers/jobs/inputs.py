"""What a job takes from the store: a control run, an upload, or another job's kept path."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeVar

from sqlalchemy import Connection, select

from tailrace.controls.job import ControlJob
from tailrace.estimates.return_levels import paths_of
from tailrace.running.asking.job import EnsembleJob
from tailrace.running.attribution.job import AttributionJob
from tailrace.running.counting.sources import NO_SUCH_ENSEMBLE
from tailrace.running.kept import kept_paths
from tailrace.running.kinds import KINDS, parse_job
from tailrace.running.preparing.starts import configured, described
from tailrace.schema.base import BaseJob
from tailrace.schema.job import Job, ModelSpec
from tailrace.schema.result import Result
from tailrace.series.job import SeriesJob
from tailrace.simulation.catalog import find_family
from tailrace.simulation.controls import HEADER, NO_SUCH_CONTROL
from tailrace.simulation.given_states import file_of
from tailrace.simulation.segments.state_files import chunks_of
from tailrace.util.errors import JobRefused, refusal
from tailrace.util.folders import control_folder
from tailrace.util.storage import storage
from tailrace_workers.db import earlier
from tailrace_workers.db.database import Database
from tailrace_workers.db.schema import jobs
from tailrace_workers.db.tokens import OPERATOR, Caller
from tailrace_workers.storage import control_files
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


def check_ensemble(database: Database, caller: Caller, job: BaseJob) -> None:
    """A job's ensemble is its owner's alone. A control run's is for whoever can use that."""
    if not isinstance(job, EnsembleJob):
        return
    query = select(*jobs.c["owner", "shared", "kind"]).where(jobs.c.id == job.ensemble)
    with database.reading() as connection:
        row = connection.execute(query).first()
    if row is None:  # as `tailrace.run` leaves a control run
        has_files = storage().files(control_folder(job.ensemble) / HEADER)
        is_allowed = bool(has_files) and not control_files.is_deleted(database, job.ensemble)
    else:
        is_for_all = row.shared or (row.kind == "control" and row.owner is None)
        is_allowed = caller.admin or row.owner == caller.owner or is_for_all
    if not is_allowed:
        raise refusal("ensemble", NO_SUCH_ENSEMBLE)


def check_controls(database: Database, caller: Caller, job: BaseJob) -> None:
    """A caller can use a control run of their own, a shared one, or one of the operator's."""
    named = [("model", each.control_id) for each in _models(job)]
    for section, control in [("data", job.data.control)] if isinstance(job, SeriesJob) else named:
        if control and not caller.admin:
            with database.reading() as connection:
                private = jobs.c.id == control, ~jobs.c.shared
                owner = connection.scalar(select(jobs.c.owner).where(*private))
            if owner not in (None, caller.owner):
                raise refusal(f"{section}.control", NO_SUCH_CONTROL)


def check_not_deleted(database: Database, caller: Caller, job: BaseJob) -> None:
    """A deleted control run serves only the storylines that follow from its caller's jobs."""
    named = [("model", each.control_id, each) for each in _models(job)]
    of_a_series = [("data", job.data.control, None)] if isinstance(job, SeriesJob) else []
    for section, control, model in [*named, *of_a_series]:
        if control and control_files.is_deleted(database, control):
            follows_a_path = model and (start := named[0][2].given_state) and start.job
            using = select(jobs.c.owner).where(control_files.needed_by(control)).distinct()
            with database.reading() as connection:
                owners = connection.scalars(using).all()
            if not (follows_a_path and (caller.admin or caller.owner in owners)):
                raise refusal(f"{section}.control", NO_SUCH_CONTROL)


def hold_controls(connection: Connection, job: BaseJob) -> None:
    """Refuse a job whose control run has been deleted since it was checked."""
    for control in sorted(control_files.named_in(job.model_dump_json())):
        if not control_files.hold(connection, control):
            section = "data" if isinstance(job, SeriesJob) else "model"
            raise refusal(f"{section}.control", NO_SUCH_CONTROL)


def finds_the_same_origin(database: Database, caller: Caller, job: BaseJob) -> bool:
    """Say whether a storyline's source still gives its state. It may be deleted or extended."""
    if not isinstance(job, Job | AttributionJob) or not (start := job.model.given_state):
        return True
    model = job.model.model_copy(update={"start": start.model_copy(update={"origin": None})})
    try:
        again = with_origin(database, caller, job.model_copy(update={"model": model}))
    except JobRefused:
        return False
    return next(_models(again)).given_state == start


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
    described(configured(find_family(job.model.name), job.model))
    if start.upload:
        return job
    with IncomingFile(owner) as incoming:
        for chunk in chunks_of(file_of(start), start.part):
            incoming.write(chunk)
        kept = start.uploaded_as(incoming.keep().id)
    return job.model_copy(update={"model": job.model.model_copy(update={"start": kept})})


def stored_path(
    database: Database, caller: Caller, job_id: str, place: int, field: str
) -> StoredPath:
    with database.reading() as connection:
        query = select(jobs, earlier.SHOWN_RESULT).where(jobs.c.id == job_id)
        row = connection.execute(query).first()
    if row is None or not (caller.admin or row.owner == caller.owner):
        raise refusal(field, "there is no job with this id")
    if KINDS[row.kind].has_worlds:
        raise refusal(
            field, f"name one of its worlds: {job_id}00 is the reference, and 01 comes next"
        )
    if not KINDS[row.kind].is_pooled or not row.shown_result:
        raise refusal(field, "must be a probability job that has succeeded")
    result = Result.model_validate_json(row.shown_result)
    if result.job.model.control_keys:  # other control runs may be equal to its own
        model = result.job.model.model_copy(
            update={"control": json.loads(row.spec)["model"]["control"]}
        )
        result = result.model_copy(update={"job": result.job.model_copy(update={"model": model})})
    kept = kept_paths.kept_path(paths_of(*earlier.shown_paths(row), result), result, place, field)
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
