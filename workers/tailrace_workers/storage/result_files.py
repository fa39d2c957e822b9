"""The files that go with a result: its maps and its restart files."""

import contextlib
import json
from pathlib import Path

from sqlalchemy import select
from sqlalchemy.exc import DBAPIError

from tailrace.running.status import UNFINISHED
from tailrace.util.errors import StorageError
from tailrace.util.folders import job_folder
from tailrace.util.storage import storage
from tailrace_workers.db.database import Database
from tailrace_workers.db.schema import jobs
from tailrace_workers.db.worlds import rows_of
from tailrace_workers.storage import maps
from tailrace_workers.storage.records import RESTARTS


def restarts_folder(job_id: str, result_json: str) -> Path:
    return job_folder(job_id) / f"{RESTARTS}{json.loads(result_json).get('repeats')}"


def remove_replaced(database: Database, job_id: str) -> None:
    """Remove the files of the results that a job and its worlds no longer have."""
    with contextlib.suppress(OSError, DBAPIError, StorageError):  # they go with the job at last
        with database.reading() as connection:
            ids = [job_id, *(row.id for row in rows_of(connection, job_id).values())]
        for each in ids:
            _remove_replaced(database, each)


def _remove_replaced(database: Database, job_id: str) -> None:
    entries = storage().entries(job_folder(job_id))  # first, so that none is newer than the query
    if not (found := {each for each in entries if each.name.startswith((maps.MAPS, RESTARTS))}):
        return
    ended = jobs.c.id == job_id, jobs.c.status.not_in(UNFINISHED)
    with database.reading() as connection:
        row = connection.execute(select(*jobs.c["result", "earlier_result"]).where(*ended)).first()
    if row:
        for result in filter(None, row):
            found -= {maps.file_of(job_id, result), restarts_folder(job_id, result)}
        storage().remove(found)
