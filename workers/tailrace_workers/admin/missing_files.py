"""Finding the jobs whose files are not where the settings say, as in a wrong home folder."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Row, select

from tailrace.running.status import Status
from tailrace.simulation.controls import HEADER
from tailrace.util.errors import SetupError
from tailrace.util.folders import control_folder, home_folder, job_folder, uploads_folder
from tailrace.util.storage import storage
from tailrace_workers.db.database import Database
from tailrace_workers.db.earlier import SHOWN_RESULT
from tailrace_workers.db.schema import jobs, segments
from tailrace_workers.storage import control_files, maps, uploads
from tailrace_workers.storage.result_files import restarts_folder


def jobs_without_files(database: Database) -> list[str]:
    """Return the jobs that lack a file. If no job's file is there at all, refuse the settings."""
    needed = _needed(database)
    listed = {folder: storage().entries(folder) for folder in {each.parent for _, each in needed}}
    missing = {(job_id, path) for job_id, path in needed if path not in listed[path.parent]}
    if missing:
        missing &= _needed(database)  # a job may have been deleted or extended meanwhile
    if missing and missing == needed:
        job_id, path = min(missing)
        raise SetupError(
            f"None of this database's files is in {home_folder()} or its bucket; the job {job_id} "
            f"lacks {path.relative_to(home_folder())}. Set TAILRACE_HOME and TAILRACE_STORAGE_URL "
            "as the service has them. If the files are lost, delete the jobs that had them."
        )
    return sorted({job_id for job_id, _ in missing})


def _needed(database: Database) -> set[tuple[str, Path]]:
    query = select(*jobs.c["id", "kind", "status", "spec"], SHOWN_RESULT)
    with database.snapshot() as connection:
        rows = connection.execute(query.execution_options(yield_per=50))
        found = {(row.id, path) for row in rows for path in _files_of(row)}
        return found | {(each, job_folder(each)) for each in _with_checkpoints(connection)}


def _files_of(row: Row[*tuple[Any, ...]]) -> Iterator[Path]:
    yield from (uploads_folder() / each for each in uploads.named_in(row.spec))
    if row.kind != "series" or row.status != Status.SUCCEEDED:
        yield from (control_folder(each) / HEADER for each in control_files.named_in(row.spec))
    if row.shown_result:
        result = json.loads(row.shown_result)
        if row.kind == "control":
            yield control_folder(row.id) / HEADER
        if result.get("fields") or result["job"].get("fields"):
            yield maps.file_of(row.id, row.shown_result)
        if result.get("restarts"):
            yield restarts_folder(row.id, row.shown_result)


def _with_checkpoints(connection: Connection) -> list[str]:
    query = select(segments.c.job_id).where(segments.c.checkpoint > "").distinct()
    return list(connection.scalars(query))
