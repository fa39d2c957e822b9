"""Removing expired jobs, and files that a crash left behind."""

import contextlib
import logging

from sqlalchemy import ColumnElement, delete, select

from tailrace.running.status import UNFINISHED
from tailrace.simulation.segments import checkpoints
from tailrace.simulation.segments.running import SCRATCH
from tailrace.util.folders import control_folder, home_folder
from tailrace_workers.db.database import Database, now
from tailrace_workers.db.schema import jobs
from tailrace_workers.storage.records import tidy
from tailrace_workers.storage.uploads import remove_unused

log = logging.getLogger(__name__)

_DAY = 24 * 3600


def _expiry_conditions(database: Database, keep_days: float) -> tuple[ColumnElement[bool], ...]:
    with database.reading() as connection:
        before = now(connection) - keep_days * _DAY
    return jobs.c.status.not_in(UNFINISHED), jobs.c.finished_at < before, jobs.c.kind != "control"


def expired(database: Database, keep_days: float | None) -> list[str]:
    if keep_days is None:
        return []
    query = select(jobs.c.id).where(*_expiry_conditions(database, keep_days))
    with database.reading() as connection:
        return list(connection.scalars(query))


def clean(database: Database, keep_days: float | None, orphans: bool = False) -> int:
    """Returns the number of jobs removed.

    `orphans` also removes the folders of jobs that this database does not have. Those may belong
    to another database, so only `tailrace clean` asks for it.
    """
    removed = 0
    for job_id in expired(database, keep_days):
        still = _expiry_conditions(database, keep_days or 0)  # it may have been extended since
        with database.writing() as connection:
            gone = connection.execute(delete(jobs).where(jobs.c.id == job_id, *still)).rowcount
        if gone:
            log.info("Job %s: removed, %g days after it ended", job_id, keep_days)
            tidy(database, job_id)
        removed += gone
    folders: list[str] = []
    with contextlib.suppress(OSError):
        folders = [each.name for each in (home_folder() / "jobs").iterdir()]
    with database.reading() as connection:
        known = set(connection.scalars(select(jobs.c.id))) if folders else set()
    for job_id in folders:
        if orphans or job_id in known:
            tidy(database, job_id)
    remove_unused(database)
    _tidy_controls(database)
    return removed


def _tidy_controls(database: Database) -> None:
    """Remove what crashed attempts left in the folders of control runs that have ended."""
    ended = select(jobs.c.id).where(jobs.c.kind == "control", jobs.c.status.not_in(UNFINISHED))
    # Listed first, so that none is newer than the query.
    found = [*control_folder("").glob(f"*/*{SCRATCH}")]
    with database.reading() as connection:
        ids = set(connection.scalars(ended)) if found else set()
    for scratch in found:
        if scratch.parent.name in ids:
            checkpoints.remove(scratch)
