"""The files of a deleted control run stay for as long as any job needs them."""

import re
from collections.abc import Iterable
from pathlib import Path

from sqlalchemy import ColumnElement, Connection, or_, select

from tailrace.running.status import Status
from tailrace.simulation.controls import DELETED, HEADER
from tailrace.util.folders import control_folder
from tailrace.util.storage import storage
from tailrace_workers.db.database import Database
from tailrace_workers.db.schema import jobs


def named_in(spec: str) -> set[str]:
    """Return the control runs of a stored job, with those of the paths that it starts from."""
    return set(re.findall(r'"control":"([0-9a-f]+)"', spec))


def needed_by(control_id: str) -> ColumnElement[bool]:
    """Select the jobs that may read it again. A series that has its result never does."""
    may_run = or_(jobs.c.kind != "series", jobs.c.status != Status.SUCCEEDED)
    return jobs.c.spec.contains(f'"control":"{control_id}"') & may_run


def missing(spec: str) -> list[str]:
    return [each for each in named_in(spec) if not storage().files(control_folder(each) / HEADER)]


def hold(connection: Connection, control_id: str) -> bool:
    """Keep its files until the transaction ends, if it still has them, for a job to be stored.

    They go only after its own row and the rows of all the jobs that need it, so one lock will do.
    """
    for keeps_it in (jobs.c.id == control_id, needed_by(control_id)):
        query = select(jobs.c.number).where(keeps_it).limit(1).with_for_update(read=True)
        if connection.scalar(query):
            return True
    folder = control_folder(control_id)  # as `tailrace.run` makes one, with no row
    return not storage().files(folder / DELETED) and bool(storage().files(folder / HEADER))


def remove(folders: list[Path]) -> None:
    """The header goes first, so that what is half removed is never taken for a control run."""
    storage().remove(each / HEADER for each in folders)
    storage().remove(folders)


def mark_deleted(control_id: str) -> None:
    storage().write(control_folder(control_id) / DELETED, b"")


def is_deleted(database: Database, control_id: str) -> bool:
    with database.reading() as connection:
        if connection.scalar(select(jobs.c.number).where(jobs.c.id == control_id)):
            return False
    return bool(storage().files(control_folder(control_id) / DELETED))


def unneeded(database: Database, control_ids: Iterable[str]) -> list[Path]:
    """Return the folders of those that have been deleted, and that no job needs."""
    deleted = [each for each in sorted(control_ids) if is_deleted(database, each)]
    with database.reading() as connection:
        return [
            control_folder(each)
            for each in deleted
            if not connection.scalar(select(jobs.c.number).where(needed_by(each)).limit(1))
        ]
