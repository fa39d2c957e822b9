"""One process's loop: claim a unit, run it while a thread keeps the lease alive, and commit."""

import contextlib
import logging
import threading
from collections.abc import Callable
from typing import Any

from sqlalchemy.exc import DBAPIError

from tailrace_workers import presence
from tailrace_workers.attempts import Attempt
from tailrace_workers.database import Database
from tailrace_workers.leases import Lease, LeaseLost, TaskLease
from tailrace_workers.records import tidy
from tailrace_workers.repeat_attempts import RepeatAttempt
from tailrace_workers.replay import Replays
from tailrace_workers.segment_leases import SegmentLeases
from tailrace_workers.task_attempts import TaskAttempt

log = logging.getLogger(__name__)


class Worker:
    def __init__(
        self,
        database: Database,
        lease_seconds: float,
        ring: Callable[[int], None],
        only_job_id: str | None = None,
    ) -> None:
        self.leases, self._replays = SegmentLeases(database, lease_seconds), Replays(database)
        self._database, self._lease_seconds = database, lease_seconds
        self._ring, self._only_job_id = ring, only_job_id
        self._id = presence.new_worker_id()
        self._attempt: Attempt[Any] | None = None
        self._stopping = threading.Event()
        self._heart = threading.Thread(target=self._beat, name="heartbeat", daemon=True)

    def start(self) -> None:
        with contextlib.suppress(DBAPIError):
            self._announce()
        self._heart.start()

    def stop(self) -> None:
        """From any thread. A unit in hand is given back, so that nobody waits out its lease."""
        self._stopping.set()
        if attempt := self._attempt:
            attempt.abandon(fault=None)
        self._heart.join()
        with contextlib.suppress(DBAPIError):
            presence.withdraw(self._database, self._id)

    def work_once(self) -> bool:
        """Run one unit, if there is one."""
        lease = None if self._stopping.is_set() else self.leases.claim(self._only_job_id)
        if lease is None:
            return False
        attempt = self._attempt = self.attempt(lease)
        try:
            if self._stopping.is_set():  # since the claim began
                attempt.abandon(fault=None)
            else:
                attempt.run()
        except LeaseLost:
            tidy(self._database, lease.job_id)
        except Exception as error:
            log.exception("Job %s: a unit went wrong", lease.job_id)
            attempt.abandon(f"there was an error: {type(error).__name__}: {error}"[:500] + ". ")
        self._attempt = None
        return True

    def attempt(self, lease: Lease | TaskLease) -> Attempt[Any]:
        if isinstance(lease, TaskLease):
            return TaskAttempt(lease, self.leases, self._ring)
        return RepeatAttempt(lease, self.leases, self._ring, self._replays)

    def _announce(self) -> None:
        presence.announce(self._database, self._id, self._only_job_id, self._lease_seconds)

    def _beat(self) -> None:
        while not self._stopping.wait(min(1.0, self._lease_seconds / 4)):
            try:
                if attempt := self._attempt:
                    attempt.heartbeat()
                self._announce()
            except Exception as error:
                log.warning("A heartbeat failed and will be tried again: %s", error)
