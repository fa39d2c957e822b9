"""One attempt at a unit: running it while its lease is renewed, and committing the outcome."""

import contextlib
import logging
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, TypeVar

from sqlalchemy.exc import DBAPIError

from tailrace.util.errors import StorageError, StorageRefused
from tailrace.util.storage import storage
from tailrace_workers.db.outages import patiently
from tailrace_workers.scheduling.leases import MAX_ATTEMPTS, Claim, LeaseLost
from tailrace_workers.scheduling.segment_leases import SegmentLeases

log = logging.getLogger(__name__)

_COMMIT_RETRY_SECONDS = 300

LeaseType = TypeVar("LeaseType", bound=Claim)
Written = TypeVar("Written")


class Attempt(ABC, Generic[LeaseType]):
    def __init__(
        self, lease: LeaseType, leases: SegmentLeases, notify: Callable[[int], None]
    ) -> None:
        self.lease, self._leases, self._notify = lease, leases, notify
        self._lost = False
        self._reported_at: float | None = None  # None while compiling, which is not charged
        self._reporting = threading.Lock()

    @abstractmethod
    def run(self) -> None: ...

    @abstractmethod
    def heartbeat(self) -> None:
        """Renew the lease and report progress. It is called from another thread."""

    def abandon(self, fault: str | None, tries: int = MAX_ATTEMPTS) -> None:
        self._lost = True
        with contextlib.suppress(LeaseLost, DBAPIError):
            self._leases.give_back(self.lease, fault, tries)

    def recover_from(self, error: Exception) -> None:
        """Give the work back. An outage of the bucket is waited out, and uses up no attempt.

        A refusal does, since a bucket that works can still refuse one file for ever.
        """
        if isinstance(error, StorageError) and not isinstance(error, StorageRefused):
            log.warning("Job %s: its work waits for the bucket. %s", self.lease.job_id, error)
            with contextlib.suppress(StorageError):
                self._patiently(storage().check)
                time.sleep(1)
                self.abandon(fault=None)
                return
        log.error("Job %s: a unit raised an error", self.lease.job_id, exc_info=error)
        self.abandon(f"there was an error: {type(error).__name__}: {error}"[:500] + ". ")

    def _busy(self) -> float:
        return 0.0 if self._reported_at is None else time.monotonic() - self._reported_at

    def _patiently(self, write: Callable[[], Written]) -> Written:
        """Retry while the bucket is down, so that finished work is not lost."""
        task = f"Job {self.lease.job_id}: cannot store its files"
        return patiently(StorageError, _COMMIT_RETRY_SECONDS, task, lambda: self._lost)(write)

    def _commit(self, write: Callable[[float], int]) -> None:
        """Retry while the database is down, so that finished work is not lost."""
        task = f"Job {self.lease.job_id}: cannot commit"
        with self._reporting:
            self._notify(patiently(DBAPIError, _COMMIT_RETRY_SECONDS, task)(write, self._busy()))
            self._reported_at = self._reported_at and time.monotonic()
