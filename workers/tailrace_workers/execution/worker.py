"""One process's loop: claim a unit, run it while a thread keeps the lease alive, and commit.

A unit can take hours. Meanwhile a second thread runs any young job that no idle worker has come
for, so that a small job never waits for a huge one.
"""

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

from sqlalchemy.exc import DBAPIError

from tailrace.simulation.catalog import model_names
from tailrace_workers.db.database import Database
from tailrace_workers.execution.attempts import Attempt
from tailrace_workers.execution.repeat_attempts import RepeatAttempt
from tailrace_workers.execution.replay import Replays
from tailrace_workers.execution.task_attempts import TaskAttempt
from tailrace_workers.jobs import presence
from tailrace_workers.scheduling.leases import Among, Lease, LeaseLost, TaskLease
from tailrace_workers.scheduling.segment_leases import SegmentLeases
from tailrace_workers.storage.records import tidy

log = logging.getLogger(__name__)

_LONG_SECONDS = 2.0  # a unit that has run so long may run for much longer
_ASIDE_SECONDS = 20.0  # a job that needs more was not small after all


class Worker:
    def __init__(
        self,
        database: Database,
        lease_seconds: float,
        ring: Callable[[int], None],
        only_job_id: str | None = None,
        only_models: Collection[str] | None = None,
    ) -> None:
        self.leases, self._replays = SegmentLeases(database, lease_seconds), Replays(database)
        self._database, self._lease_seconds = database, lease_seconds
        self._ring, self._only_job_id, self._only_models = ring, only_job_id, only_models
        self._id = presence.new_worker_id()
        self._in_hand: dict[bool, tuple[Attempt[Any], float]] = {}  # by whether it is run aside
        self._stopping, self._stopped = threading.Event(), threading.Event()
        self._heart = threading.Thread(target=self._beat, name="heartbeat", daemon=True)
        self._aside: threading.Thread | None = None

    @property
    def takes(self) -> Among:
        """A model that is added to the folder is taken from then on."""
        if self._only_job_id is not None:
            return Among(self._only_job_id)
        only = self._only_models
        return Among(models=[name for name in model_names() if only is None or name in only])

    def start(self) -> None:
        with contextlib.suppress(DBAPIError):
            self._announce()
        self._heart.start()

    def stop(self, drain_seconds: float = 0.0) -> None:
        """From any thread. A unit that does not end in time is given back."""
        self._stopping.set()
        give_up_at = time.monotonic() + drain_seconds
        while self._in_hand and time.monotonic() < give_up_at:
            time.sleep(0.02)
        for attempt, _ in [*self._in_hand.values()]:
            attempt.abandon(fault=None)
        self._stopped.set()
        self._heart.join()
        with contextlib.suppress(DBAPIError):
            presence.withdraw(self._database, self._id)

    def work_once(self, aside: bool = False) -> bool:
        """Run one unit, if there is one."""
        if self._stopping.is_set() or not (
            lease := self.leases.claim(replace(self.takes, neglected=aside))
        ):
            return False
        attempt = self.attempt(lease)
        self._in_hand[aside] = attempt, time.monotonic()
        try:
            if self._stopping.is_set():  # since the claim began
                attempt.abandon(fault=None)
            else:
                attempt.run()
        except LeaseLost:
            pass
        except Exception as error:
            log.exception("Job %s: a unit went wrong", lease.job_id)
            attempt.abandon(f"there was an error: {type(error).__name__}: {error}"[:500] + ". ")
        else:
            return True
        finally:
            del self._in_hand[aside]
        tidy(self._database, lease.job_id)
        return True

    def attempt(self, lease: Lease | TaskLease) -> Attempt[Any]:
        if isinstance(lease, TaskLease):
            return TaskAttempt(lease, self.leases, self._ring)
        return RepeatAttempt(lease, self.leases, self._ring, self._replays)

    def _announce(self) -> None:
        models = None if self._only_job_id else [*(self.takes.models or ())]
        presence.announce(self._database, self._id, self._only_job_id, self._lease_seconds, models)

    def _held_for(self, aside: bool) -> float:
        held = self._in_hand.get(aside)
        return time.monotonic() - held[1] if held else 0.0

    def _beat(self) -> None:
        lease = self._lease_seconds
        while not self._stopped.wait(min(lease / 4, max(1.0, lease / 10))):
            try:
                for attempt, _ in [*self._in_hand.values()]:
                    attempt.heartbeat()
                self._announce()
                self._see_to_young_jobs()
            except Exception as error:
                log.warning("A heartbeat failed and will be tried again: %s", error)

    def _see_to_young_jobs(self) -> None:
        if self._held_for(aside=True) > _ASIDE_SECONDS and (held := self._in_hand.get(True)):
            held[0].abandon(fault=None)
        if self._only_job_id or (self._aside and self._aside.is_alive()):
            return
        tied_up = self._held_for(aside=False) > _LONG_SECONDS
        if tied_up and self.leases.any_queued(replace(self.takes, neglected=True)):
            self._aside = threading.Thread(target=self._work_aside, name="aside", daemon=True)
            self._aside.start()

    def _work_aside(self) -> None:
        with contextlib.suppress(DBAPIError):
            while self._held_for(aside=False) > _LONG_SECONDS and self.work_once(aside=True):
                pass
