"""One process's loop: claim a unit, run it while a thread keeps the lease alive, and commit.

A unit can take hours. Meanwhile a *secondary* thread runs units of newly started jobs that no idle
worker has claimed, so that a small job never waits for a huge one.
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
from tailrace.simulation.segmented import in_segments
from tailrace.util.storage import Storage, storage
from tailrace_workers.db.database import Database
from tailrace_workers.execution.attempts import Attempt
from tailrace_workers.execution.batches import Batches
from tailrace_workers.execution.repeat_attempts import RepeatAttempt
from tailrace_workers.execution.replay import Replays
from tailrace_workers.execution.sampler_attempts import SamplerAttempt
from tailrace_workers.execution.segment_attempts import SegmentAttempt
from tailrace_workers.execution.task_attempts import TaskAttempt
from tailrace_workers.jobs import presence
from tailrace_workers.scheduling.batch_leases import BatchLeases
from tailrace_workers.scheduling.leases import Lease, LeaseLost, TaskLease, UnitFilter
from tailrace_workers.storage.cleaning import tidy_folders
from tailrace_workers.storage.records import tidy

log = logging.getLogger(__name__)

_LONG_SECONDS = 2.0  # a unit that has run so long may run for much longer
_SECONDARY_SECONDS = 20.0  # a job that needs more was not small after all
_TIDY_SECONDS = 600


class Worker:
    def __init__(
        self,
        database: Database,
        lease_seconds: float,
        notify: Callable[[int], None],
        only_job_id: str | None = None,
        only_models: Collection[str] | None = None,
        takes_batches: bool = True,
    ) -> None:
        self.leases, self._replays = BatchLeases(database, lease_seconds), Replays(database)
        self._batches = Batches(self.leases, notify, lambda: self.unit_filter)
        self._look_for_batches = self._batches.look if takes_batches else lambda: None
        self._database, self._lease_seconds = database, lease_seconds
        self._notify, self._only_job_id, self._only_models = notify, only_job_id, only_models
        self._id = presence.new_worker_id()
        self._attempts: dict[bool, tuple[Attempt[Any], float]] = {}  # keyed by `secondary`
        self._stopping, self._stopped = threading.Event(), threading.Event()
        self._heartbeats = threading.Thread(
            target=self._send_heartbeats, name="heartbeat", daemon=True
        )
        self._tidy_at = 0.0
        self._secondary: threading.Thread | None = None

    @property
    def unit_filter(self) -> UnitFilter:
        """Recomputed each time, so that a newly installed model is accepted at once."""
        if self._only_job_id is not None:
            return UnitFilter(self._only_job_id)
        only = self._only_models
        return UnitFilter(models=[name for name in model_names() if only is None or name in only])

    def start(self) -> None:
        with contextlib.suppress(DBAPIError):
            self._announce()
        self._heartbeats.start()

    def stop(self, drain_seconds: float = 0.0) -> None:
        """Callable from any thread. A unit that does not finish in time is queued again."""
        self._stopping.set()
        self._batches.stop()
        give_up_at = time.monotonic() + drain_seconds
        while self._attempts and time.monotonic() < give_up_at:
            time.sleep(0.02)
        for attempt, _ in [*self._attempts.values()]:
            attempt.abandon(fault=None)
        self._stopped.set()
        self._heartbeats.join()
        with contextlib.suppress(DBAPIError):
            presence.withdraw(self._database, self._id)

    def work_once(self, secondary: bool = False) -> bool:
        """Run one unit, if there is one."""
        if self._stopping.is_set():
            return False
        if not (lease := self.leases.claim(replace(self.unit_filter, neglected=secondary))):
            return False
        attempt = self.attempt(lease)
        self._attempts[secondary] = attempt, time.monotonic()
        try:
            if self._stopping.is_set():  # since the claim began
                attempt.abandon(fault=None)
            else:
                attempt.run()
        except LeaseLost:
            pass
        except Exception as error:
            attempt.recover_from(error)
        else:
            if isinstance(attempt, SamplerAttempt):
                self._look_for_batches()
            return True
        finally:
            del self._attempts[secondary]
        tidy(self._database, lease.job_id)
        return True

    def attempt(self, lease: Lease | TaskLease) -> Attempt[Any]:
        if isinstance(lease, TaskLease):
            return TaskAttempt(lease, self.leases, self._notify)
        if lease.segments:
            return SegmentAttempt(lease, self.leases, self._notify)
        if in_segments(lease.study.model) and not lease.stopped_by:
            return SamplerAttempt(lease, self.leases, self._notify, self._replays)
        return RepeatAttempt(lease, self.leases, self._notify)

    def _announce(self) -> None:
        models = None if self._only_job_id else [*(self.unit_filter.models or ())]
        presence.announce(self._database, self._id, self._only_job_id, self._lease_seconds, models)

    def _held_for(self, secondary: bool) -> float:
        held = self._attempts.get(secondary)
        return time.monotonic() - held[1] if held else 0.0

    def _send_heartbeats(self) -> None:
        lease = self._lease_seconds
        while not self._stopped.wait(min(lease / 4, max(1.0, lease / 10))):
            try:
                for attempt, _ in [*self._attempts.values()]:
                    attempt.heartbeat()
                for attempt in [*self._batches.attempts.values()]:
                    attempt.heartbeat()
                self._announce()
                self._look_for_batches()
                self._tidy_own_home()
                self._serve_young_jobs()
            except Exception as error:
                log.warning("A heartbeat failed and will be tried again: %s", error)

    def _tidy_own_home(self) -> None:
        """With a bucket, the API may not see what a crash left on this machine."""
        if time.monotonic() > self._tidy_at and storage().is_remote:
            self._tidy_at = time.monotonic() + _TIDY_SECONDS
            threading.Thread(target=self._tidy, name="tidying", daemon=True).start()

    def _tidy(self) -> None:
        with contextlib.suppress(DBAPIError):
            tidy_folders(self._database, Storage())

    def _serve_young_jobs(self) -> None:
        if self._held_for(secondary=True) > _SECONDARY_SECONDS and (
            held := self._attempts.get(True)
        ):
            held[0].abandon(fault=None)
        if self._only_job_id or (self._secondary and self._secondary.is_alive()):
            return
        tied_up = self._held_for(secondary=False) > _LONG_SECONDS
        if tied_up and self.leases.any_queued(replace(self.unit_filter, neglected=True)):
            self._secondary = threading.Thread(
                target=self._work_secondary, name="secondary", daemon=True
            )
            self._secondary.start()

    def _work_secondary(self) -> None:
        with contextlib.suppress(DBAPIError):
            while self._held_for(secondary=False) > _LONG_SECONDS and self.work_once(
                secondary=True
            ):
                pass
