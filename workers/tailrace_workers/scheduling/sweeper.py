"""The sweeper recovers from the loss of a worker, a message, or the whole broker.

Any number can run at once.
"""

import logging
import threading
import time
from collections.abc import Callable

from sqlalchemy import func, select

from tailrace.running.status import UNFINISHED, Status
from tailrace_workers.db.database import Database, now
from tailrace_workers.db.schema import jobs, units
from tailrace_workers.db.worlds import rows_of
from tailrace_workers.jobs.fair_scheduling import is_batch
from tailrace_workers.jobs.locked_job import LockedJob
from tailrace_workers.jobs.presence import count_busy, count_workers
from tailrace_workers.jobs.unit_queue import NOTIFY_AGAIN_SECONDS
from tailrace_workers.scheduling.leases import retry_or_fail
from tailrace_workers.storage.cleaning import clean
from tailrace_workers.storage.records import tidy

log = logging.getLogger(__name__)

_IS_RUNNING = units.c.status == Status.RUNNING
_CLEAN_EVERY_SECONDS = 600
_LONGEST_PAUSE_SECONDS = 3 * NOTIFY_AGAIN_SECONDS / 2  # three times that between two sweeps


class Outages:
    """Notices when the database has been out of reach, for then no worker could renew a lease."""

    def __init__(self, lease_seconds: float) -> None:
        self.lease_seconds = lease_seconds
        self._answered_at = self._settled_at = time.monotonic()

    def is_settled(self) -> bool:
        """Note that the database has just answered, and say whether it has for a whole lease."""
        moment = time.monotonic()
        if moment - self._answered_at > max(self.lease_seconds / 4, _LONGEST_PAUSE_SECONDS):
            self._settled_at = moment + self.lease_seconds
        self._answered_at = moment
        return moment >= self._settled_at


def sweep_until(
    stopping: threading.Event,
    database: Database,
    notify: Callable[[int], None],
    outages: Outages,
    keep_days: float | None = None,
) -> None:
    clean_at = 0.0
    while not stopping.wait(NOTIFY_AGAIN_SECONDS / 2):
        try:
            notify(sweep(database, outages))
            if time.monotonic() > clean_at:
                clean_at = time.monotonic() + _CLEAN_EVERY_SECONDS
                threading.Thread(target=_clean, args=(database, keep_days), daemon=True).start()
        except Exception as error:
            log.warning("The sweep failed and will be tried again: %s", error)


def _clean(database: Database, keep_days: float | None) -> None:
    try:
        clean(database, keep_days)
    except Exception as error:
        log.warning("Cleaning up failed and will be tried again: %s", error)


def sweep(database: Database, outages: Outages | None = None) -> int:
    """Expire overdue leases and find work for idle workers. Returns how many to notify."""
    expire_leases(database, outages)
    workers = count_workers(database)
    with database.reading() as connection:
        if (idle := workers - count_busy(connection)) <= 0:
            return 0
        overdue = func.count().filter(units.c.due_at <= now(connection))
        queued = select(units.c.model, overdue).where(units.c.status == Status.QUEUED, ~is_batch())
        by_model = connection.execute(queued.group_by(units.c.model)).all()
        waiting = select(units.c.job_id).where(units.c.status == Status.QUEUED)
        others = select(jobs.c.id).where(jobs.c.status.in_(UNFINISHED), jobs.c.id.not_in(waiting))
        starved = connection.scalars(others).all()
    able = [(count_workers(database, model=model), late) for model, late in by_model]
    if any(count for count, _ in able):
        # A message goes to any worker, so if only some have the model, all must be notified.
        needed = sum(late if count == workers else idle for count, late in able if count and late)
        return min(idle, needed)
    return sum(top_up(database, job_id) for job_id in starved)


def top_up(database: Database, job_id: str) -> int:
    """Queue units for workers that have come since the job was last planned."""
    with database.writing() as connection:
        ids = [job_id, *(row.id for row in rows_of(connection, job_id).values())]
        found = (LockedJob.lock(connection, each) for each in ids)
        return sum(job.advance() for job in found if job and job.unfinished)


def expire_leases(database: Database, outages: Outages | None = None) -> None:
    outages = outages or Outages(0)
    with database.reading() as connection:
        # From half a lease on, so that a lock which holds up a heartbeat is seen as an outage.
        soon = units.c.due_at < now(connection) + outages.lease_seconds / 2
        job_ids = connection.scalars(
            select(units.c.job_id).where(_IS_RUNNING, soon).distinct()
        ).all()
    outages.is_settled()
    for job_id in job_ids:
        if _expired(database, job_id, outages):
            tidy(database, job_id)


def _expired(database: Database, job_id: str, outages: Outages) -> bool:
    with database.writing() as connection:
        if not ((job := LockedJob.lock(connection, job_id)) and outages.is_settled()):
            return False
        # They may have been renewed or committed before the lock was ours.
        late = _IS_RUNNING & (units.c.job_id == job_id) & (units.c.due_at < job.now)
        if not connection.scalar(select(units.c.number).where(late).limit(1)):
            return False
        log.warning("Job %s: a worker's lease ran out; another will go on", job_id)
        fault = "the worker died or froze, perhaps for lack of memory. "
        retry_or_fail(connection, job, late, fault)
        return True
