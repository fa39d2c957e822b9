"""The Celery worker. Its one task carries no data: it means "look in the database"."""

import contextlib
import logging
import math
import os
import signal
import threading
import time
import warnings
from functools import cache, partial
from importlib import import_module
from typing import Any

import psutil
from celery import signals
from celery.exceptions import CPendingDeprecationWarning
from sqlalchemy.exc import DBAPIError
from threadpoolctl import threadpool_limits

from tailrace.util.errors import StorageError
from tailrace_workers.db.database import open_with_retries
from tailrace_workers.scheduling.broker import TASK, Notifier, celery_app, checked_url
from tailrace_workers.settings import read_settings

log = logging.getLogger(__name__)

# Celery's pool reserves SIGTERM. SIGURG is ignored by a process that has no handler for it.
_DRAIN_SIGNAL = signal.SIGURG
# Short units are taken one after another, which spares each the trip through the broker.
_SECONDS_PER_MESSAGE = 0.5

app = celery_app(checked_url(read_settings().broker_url), include=[__name__])


@cache
def _this_process() -> Any:
    # Imported late: the worker's main process only hands out messages, and needs no numba.
    from tailrace.running.sampling.repeats import load_common_code
    from tailrace_workers.execution.worker import Worker

    settings = read_settings()
    notifier = Notifier(checked_url(settings.broker_url))
    load_common_code()
    import_module("scipy.linalg")
    threadpool_limits(1)  # permanently: threads that each set and restored it would race
    # A process that gave up would stay alive, and the sweeper would never hear of it.
    database = open_with_retries(settings.database_url, math.inf)
    worker = Worker(
        database, settings.lease_seconds, notifier.notify, only_models=settings.only_models()
    )
    worker.start()
    return worker, notifier


@signals.worker_process_init.connect
def _begin(**_: Any) -> None:
    settings = read_settings()
    logging.getLogger("tailrace_workers").setLevel(settings.log_level.upper())
    threading.Thread(target=_exit_with_parent, args=[os.getppid()], daemon=True).start()
    drain = partial(_this_process()[0].stop, settings.drain_seconds)
    signal.signal(_DRAIN_SIGNAL, lambda *_: threading.Thread(target=drain).start())


def _exit_with_parent(parent: int) -> None:
    """An orphan gets no more messages, but would go on counting as a worker."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


@signals.worker_shutting_down.connect
def _drain_pool(**_: Any) -> None:
    """Celery would wait for the running units, which can take hours."""
    for child in psutil.Process().children():
        with contextlib.suppress(psutil.Error):
            child.send_signal(_DRAIN_SIGNAL)


@signals.worker_process_shutdown.connect
def _end(**_: Any) -> None:
    if _this_process.cache_info().currsize:
        _this_process()[0].stop()


def _worked(worker: Any) -> bool:
    try:
        return bool(worker.work_once())
    except (DBAPIError, StorageError) as error:
        cause = getattr(error, "orig", error)
        log.warning("No work can be claimed; the sweeper will notify again: %s", cause)
        return False


@app.task(name=TASK)
def work() -> None:
    worker, notifier = _this_process()
    until = time.monotonic() + _SECONDS_PER_MESSAGE
    while _worked(worker):
        if time.monotonic() > until:
            # Sending a new message drains the queue even if every other message was lost.
            notifier.notify(int(worker.leases.any_queued(worker.unit_filter)))
            break


def run_workers(count: int) -> None:
    # The warning about root concerns pickled messages, which are switched off.
    warnings.filterwarnings("ignore", message="You're running the worker with superuser")
    warnings.filterwarnings("ignore", category=CPendingDeprecationWarning)
    # Not by Celery's command line, which obeys variables as common as APP and BROKER_URL.
    alone = {"without_mingle": True, "without_gossip": True, "without_heartbeat": True}
    app.Worker(concurrency=count, loglevel="WARNING", quiet=True, **alone).start()
