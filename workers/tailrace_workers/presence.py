"""Which workers are there. It decides how many units a job keeps open, never its digits."""

from sqlalchemy import delete, func, insert, select

from tailrace_workers.database import Database, now
from tailrace_workers.schema import workers


def announce(database: Database, worker_id: str, only_job_id: str | None, seconds: float) -> None:
    with database.writing() as connection:
        moment = now(connection)
        stale = (workers.c.id == worker_id) | (workers.c.due_at < moment)
        gone = select(workers.c.id).where(stale).with_for_update(skip_locked=True)
        connection.execute(delete(workers).where(workers.c.id.in_(gone)))
        row = {"id": worker_id, "only_job_id": only_job_id, "due_at": moment + seconds}
        connection.execute(insert(workers).values(row))


def withdraw(database: Database, worker_id: str) -> None:
    with database.writing() as connection:
        connection.execute(delete(workers).where(workers.c.id == worker_id))


def count_workers(database: Database, only_job_id: str | None = None) -> int:
    """The service's workers, or those that serve one job alone."""
    with database.reading() as connection:
        present = (workers.c.due_at > now(connection)) & (workers.c.only_job_id == only_job_id)
        return connection.execute(select(func.count()).where(present)).scalar_one()
