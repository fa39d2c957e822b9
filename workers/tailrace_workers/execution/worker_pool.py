"""A pool of local workers that runs one stored job, with no broker."""

import contextlib
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator

from sqlalchemy.exc import DBAPIError

from tailrace.output.progress_bar import Show
from tailrace.running.kinds import KINDS
from tailrace.running.status import UNFINISHED
from tailrace.util.errors import JobFailed, ServiceError
from tailrace_workers.db.database import Database
from tailrace_workers.execution.worker import Worker
from tailrace_workers.jobs.errors import Conflict, NoSuchJob, TooManyJobs
from tailrace_workers.jobs.store import Store
from tailrace_workers.scheduling import sweeper
from tailrace_workers.settings import Settings, read_settings
from tailrace_workers.storage import homes
from tailrace_workers.storage.records import tidy_with_worlds

_POLL_SECONDS = 0.05

# A helper takes about a second to start, which a short job would not repay.
_HELP_AFTER_SECONDS = 0.3


def notify_nobody(times: int) -> None:
    """Local workers poll the database, so they need no notification."""


@contextlib.contextmanager
def opened(settings: Settings, check: Callable[[Database], None] = homes.check) -> Iterator[Store]:
    """Open the local store, and raise its errors as a service's client would.

    `check` refuses a database that does not go with the home folder.
    """
    database = Database(settings.database_url)
    try:
        check(database)
        yield Store(database, notify_nobody)
    except (NoSuchJob, TooManyJobs, Conflict) as error:
        raise ServiceError(str(error)) from None
    except DBAPIError as error:
        raise JobFailed(f"The database gave an error: {error.orig}") from None
    finally:
        database.close()


def work_through(settings: Settings, store: Store, job_id: str, processes: int, show: Show) -> None:
    """Work on a stored job until it ends. An interruption cancels it."""
    try:
        with _supervised(settings, store.database, job_id, processes - 1, show):
            _work(settings, store.database, job_id)
    except KeyboardInterrupt:
        _cancel(store, job_id)
        kept = f"Finished work is kept: `tailrace resume {job_id}` carries on."
        raise KeyboardInterrupt(kept) from None
    tidy_with_worlds(store.database, job_id)  # after helpers that were killed in mid-segment


@contextlib.contextmanager
def _supervised(
    settings: Settings, database: Database, job_id: str, most_helpers: int, show: Show
) -> Iterator[None]:
    """Meanwhile show progress, start helper processes, and take back the work of any that die."""
    store, over = Store(database, notify_nobody), threading.Event()
    helpers: list[subprocess.Popen[bytes]] = []
    outages = sweeper.Outages(settings.lease_seconds)

    def supervise() -> None:
        while not over.wait(2 * _POLL_SECONDS):
            with contextlib.suppress(DBAPIError, NoSuchJob):  # the working thread reports these
                job = store.get(job_id)
                show(job.status, job.progress)
                sweeper.expire_leases(database, outages)
                shared = KINDS[job.kind].can_be_extended and job.status in UNFINISHED
                if shared and job.progress.seconds > _HELP_AFTER_SECONDS:
                    helpers.extend(
                        _start_helper(job_id) for _ in range(most_helpers - len(helpers))
                    )

    supervisor = threading.Thread(target=supervise, name="supervisor", daemon=True)
    supervisor.start()
    try:
        yield
    finally:
        over.set()
        supervisor.join()
        for helper in helpers:
            helper.kill()
            helper.communicate()


def _work(settings: Settings, database: Database, job_id: str, helps: bool = False) -> None:
    """A helper is killed at the end, so it takes no batch jobs, which it could not cancel."""
    worker = Worker(
        database, settings.lease_seconds, notify_nobody, job_id, takes_batches=not helps
    )
    store = Store(database, notify_nobody)
    worker.start()
    try:
        sweeper.top_up(database, job_id)
        pause = 0.0
        while (worked := worker.work_once()) or store.get(job_id).status in UNFINISHED:
            pause = 0.0 if worked else min(1.5 * pause + 0.002, _POLL_SECONDS)
            time.sleep(pause)
    except KeyboardInterrupt:
        _cancel(store, job_id)  # first, so that its batch jobs are not left to be adopted
        raise
    finally:
        worker.stop()


def _cancel(store: Store, job_id: str) -> None:
    with contextlib.suppress(Conflict):
        store.cancel(job_id)


def _start_helper(job_id: str) -> subprocess.Popen[bytes]:
    # In a session of its own, so that Ctrl-C reaches only the process that cleans up.
    command = [sys.executable, "-P", "-m", __name__, job_id]
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True
    )


def _help(job_id: str) -> None:
    def exit_with_parent() -> None:
        os.read(0, 1)  # returns when the pipe closes
        os._exit(0)

    threading.Thread(target=exit_with_parent, daemon=True).start()
    settings = read_settings()
    with contextlib.suppress(NoSuchJob):
        _work(settings, Database(settings.database_url), job_id, helps=True)


if __name__ == "__main__":
    _help(sys.argv[1])
