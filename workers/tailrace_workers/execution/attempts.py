"""One attempt at a unit: running it while its lease is renewed, and committing the outcome."""

import contextlib
import logging
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, TypeVar

from sqlalchemy.exc import DBAPIError

from tailrace_workers.scheduling.leases import MAX_ATTEMPTS, Claim, LeaseLost
from tailrace_workers.scheduling.segment_leases import SegmentLeases

log = logging.getLogger(__name__)

_COMMIT_RETRY_SECONDS = 300

LeaseType = TypeVar("LeaseType", bound=Claim)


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

    def _busy(self) -> float:
        return 0.0 if self._reported_at is None else time.monotonic() - self._reported_at

    def _commit(self, write: Callable[[float], int]) -> None:
        """Retry while the database is down, so that finished work is not lost."""
        give_up_at = time.monotonic() + _COMMIT_RETRY_SECONDS
        with self._reporting:
            busy = self._busy()
            while True:
                try:
                    return self._notify(write(busy))
                except DBAPIError as error:
                    if time.monotonic() > give_up_at:
                        raise
                    log.warning("Job %s: cannot commit yet: %s", self.lease.job_id, error.orig)
                    time.sleep(1)
