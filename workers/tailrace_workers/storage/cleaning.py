"""Removing expired jobs, and files that a crash left behind."""

import contextlib
import logging
from pathlib import Path

from sqlalchemy import ColumnElement, delete, select

from tailrace.running.kinds import KINDS
from tailrace.running.status import UNFINISHED
from tailrace.simulation.segments.running import SCRATCH
from tailrace.util.files import remove
from tailrace.util.folders import control_folder, job_folder, uploads_folder
from tailrace.util.storage import Storage, storage
from tailrace_workers.db.database import Database, now
from tailrace_workers.db.schema import IS_A_TIMING, jobs
from tailrace_workers.db.worlds import IS_NO_WORLD, with_its_worlds
from tailrace_workers.storage import control_files, homes, uploads
from tailrace_workers.storage.records import tidy, tidy_with_worlds

log = logging.getLogger(__name__)

_DAY = 24 * 3600
_TIMINGS_DAYS = 1
_IS_SHARED = jobs.c.kind.in_([name for name, kind in KINDS.items() if kind.pieces])


def _expiry_conditions(database: Database, keep_days: float) -> tuple[ColumnElement[bool], ...]:
    with database.reading() as connection:
        before = now(connection) - keep_days * _DAY
    return jobs.c.status.not_in(UNFINISHED), jobs.c.finished_at < before, ~_IS_SHARED, IS_NO_WORLD


def expired(database: Database, keep_days: float | None) -> list[str]:
    if keep_days is None:
        return []
    query = select(jobs.c.id).where(*_expiry_conditions(database, keep_days))
    with database.reading() as connection:
        return list(connection.scalars(query))


def clean(database: Database, keep_days: float | None, orphans: bool = False) -> int:
    """Returns the number of jobs removed.

    `orphans` also removes the folders of jobs that this database does not have. Only
    `tailrace clean` asks for it.
    """
    removed = 0
    _remove_unread_timings(database)
    for job_id in expired(database, keep_days):
        still = _expiry_conditions(database, keep_days or 0)  # it may have been extended since
        with database.writing() as connection:
            gone = connection.execute(delete(jobs).where(jobs.c.id == job_id, *still)).rowcount
            if gone:
                connection.execute(delete(jobs).where(with_its_worlds(jobs.c.id, job_id)))
        if gone:
            log.info("Job %s: removed, %g days after it ended", job_id, keep_days)
            tidy_with_worlds(database, job_id)
        removed += gone
    tidy_folders(database, storage())
    with contextlib.suppress(OSError):
        for path in leftovers(database, orphans):
            if path.parent == uploads_folder():
                uploads.remove_unless_sent_again(path)
            elif path.parent == control_folder(""):
                control_files.remove([path])
            else:
                storage().remove([path])
    return removed


def _remove_unread_timings(database: Database) -> None:
    """Those of plans that nobody came back for."""
    unread = IS_A_TIMING, *_expiry_conditions(database, _TIMINGS_DAYS)
    with database.writing() as connection:
        ids = connection.scalars(select(jobs.c.id).where(*unread)).all()
        connection.execute(delete(jobs).where(*unread))
    for job_id in ids:
        tidy(database, job_id)


def leftovers(database: Database, orphans: bool) -> list[Path]:
    """Return the uploads, the deleted control runs and the job folders that no job needs."""
    controls = [each.name for each in storage().entries(control_folder(""))]
    found = {*uploads.unused(database), *control_files.unneeded(database, controls)}
    if orphans:
        found |= homes.unknown_folders(database, storage())
    return sorted(found - homes.spared())


def tidy_folders(database: Database, listed_by: Storage) -> None:
    folders: list[str] = []
    with contextlib.suppress(OSError):
        folders = [each.name for each in listed_by.entries(job_folder(""))]
    with database.reading() as connection:
        known = set(connection.scalars(select(jobs.c.id))) if folders else set()
    for job_id in folders:
        if job_id in known:
            tidy(database, job_id)
    _tidy_controls(database)


def _tidy_controls(database: Database) -> None:
    """Remove what crashed attempts left in the folders of control runs that have ended."""
    ended = select(jobs.c.id).where(_IS_SHARED, jobs.c.status.not_in(UNFINISHED))
    # Listed first, so that none is newer than the query.
    found = [*control_folder("").glob(f"*/*{SCRATCH}")]
    with database.reading() as connection:
        ids = set(connection.scalars(ended)) if found else set()
    for scratch in found:
        if scratch.parent.name in ids:
            remove(scratch)
