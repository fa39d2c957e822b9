"""One try at a unit: running it while its lease is kept alive, and committing what came of it."""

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

_COMMIT_PATIENCE_SECONDS = 300

Held = TypeVar("Held", bound=Claim)


class Attempt(ABC, Generic[Held]):
    def __init__(self, lease: Held, leases: SegmentLeases, ring: Callable[[int], None]) -> None:
        self.lease, self._leases, self._ring = lease, leases, ring
        self._lost = False
        self._reported_at: float | None = None  # None while compiling, which is not charged
        self._reporting = threading.Lock()

    @abstractmethod
    def run(self) -> None: ...

    @abstractmethod
    def heartbeat(self) -> None:
        """From another thread."""

    def abandon(self, fault: str | None, tries: int = MAX_ATTEMPTS) -> None:
        self._lost = True
        with contextlib.suppress(LeaseLost, DBAPIError):
            self._leases.give_back(self.lease, fault, tries)

    def _busy(self) -> float:
        return 0.0 if self._reported_at is None else time.monotonic() - self._reported_at

    def _commit(self, write: Callable[[float], int]) -> None:
        """Finished work is worth holding on to while the database restarts."""
        give_up_at = time.monotonic() + _COMMIT_PATIENCE_SECONDS
        with self._reporting:
            busy = self._busy()
            while True:
                try:
                    return self._ring(write(busy))
                except DBAPIError as error:
                    if time.monotonic() > give_up_at:
                        raise
                    log.warning("Job %s: cannot commit yet: %s", self.lease.job_id, error.orig)
                    time.sleep(1)
