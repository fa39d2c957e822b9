"""The state of the queues and the disk, for an operator's monitoring."""

import shutil
from typing import Any, NamedTuple

from sqlalchemy import func, select

from tailrace.running.status import Status
from tailrace.util.folders import home_folder
from tailrace_workers.db.database import Database, now
from tailrace_workers.db.schema import units


class Queue(NamedTuple):
    model: str
    queued: int
    running: int
    retried: int
    longest_wait: float


def queues(database: Database) -> list[Queue]:
    is_queued, is_running = (units.c.status == each for each in (Status.QUEUED, Status.RUNNING))
    counts = [func.count().filter(each) for each in (is_queued, is_running, units.c.attempts > 1)]
    query = select(units.c.model, *counts, func.min(units.c.due_at).filter(is_queued))
    with database.reading() as connection:
        moment, rows = now(connection), connection.execute(query.group_by(units.c.model)).all()
    return [
        Queue._make([model or "series", *numbers, max(moment - (due or moment), 0)])
        for model, *numbers, due in map(list[Any], rows)
    ]


def free_bytes() -> int:
    home = home_folder()
    return shutil.disk_usage(next(each for each in (home, *home.parents) if each.exists())).free
