"""One attempt at a unit of a probability job: some repeats, or the result."""

import contextlib
import logging
import math
import time
from collections.abc import Callable
from dataclasses import replace

from sqlalchemy.exc import DBAPIError

from tailrace.ensembles.files import files_of
from tailrace.estimates.paths.frames import prune_fields
from tailrace.events.study import with_segment_store
from tailrace.running.concluding.conclusion import conclude
from tailrace.running.kept.restarts import RestartWriter
from tailrace.running.sampling.repeats import run_repeats, warm_up
from tailrace.running.sampling.stopping import allowance
from tailrace.schema.result import StoppedBy
from tailrace.simulation.catalog import digest_on_disk
from tailrace.simulation.segmented import fingerprint_of, in_segments
from tailrace.simulation.segments.field_files import FOLDER, FieldFiles
from tailrace.simulation.segments.running import SCRATCH
from tailrace.util.errors import JobFailed
from tailrace.util.folders import job_folder
from tailrace.util.storage import storage
from tailrace_workers.execution.attempts import Attempt
from tailrace_workers.execution.vouching import vouch
from tailrace_workers.scheduling.leases import Lease, LeaseLost
from tailrace_workers.scheduling.segment_leases import SegmentLeases
from tailrace_workers.storage import maps
from tailrace_workers.storage.records import RESTARTS, FinishedSegmentStore, tidy
from tailrace_workers.storage.result_files import remove_replaced

log = logging.getLogger(__name__)


class RepeatAttempt(Attempt[Lease]):
    def __init__(self, lease: Lease, leases: SegmentLeases, notify: Callable[[int], None]) -> None:
        super().__init__(lease, leases, notify)
        self._steps, self._deadline = 0, math.inf
        self._provenance = lease.provenance

    def run(self) -> None:
        self._vouch()
        if self.lease.stopped_by:
            self._conclude(self.lease.stopped_by)
        else:
            self._run_repeats()

    def heartbeat(self) -> None:
        with self._reporting:
            if self._lost:
                return
            try:
                queued, seconds, wanted = self._renew()
            except LeaseLost:
                self._lost = True
                return
            self._notify(queued)
            self._lost |= not wanted
            if seconds is not None:
                self._start_clock(seconds)

    def _renew(self) -> tuple[int, float | None, bool]:
        """Give the units queued, the job's seconds if its clock runs, and whether to go on."""
        queued, seconds, wanted = self._leases.renew(self.lease, self._steps, self._busy())
        return queued, None if self._reported_at is None else seconds, wanted

    def _vouch(self) -> None:
        """Raises `LeaseLost` unless what this attempt runs, or has run, belongs in the job."""
        lease, own = self.lease, fingerprint_of(self.lease.study.model)
        if own is None:
            return
        now = digest_on_disk(lease.study.model.spec.name) if own.folder else own.digest
        if self._provenance.covers(own.digest) and self._provenance.covers(now):
            return
        try:
            self._provenance = vouch(self._leases, lease, lease.job_id, self._on_progress)
        except JobFailed as failure:
            cause = failure
            self._commit(lambda busy: self._leases.fail(lease, cause))
            raise LeaseLost from None
        if own.digest and not self._provenance.covers(own.digest):
            self.abandon(fault=None)
            raise LeaseLost

    def _run_repeats(self) -> None:
        lease, study, pool = self.lease, self.lease.study, self.lease.pool
        warm_up(study, self._on_progress)
        began = self._start_clock(lease.seconds)
        batch = run_repeats(
            study,
            lease.span,
            allowance(study, pool),
            self._on_progress,
            pool.path_statistics,
            files_of(lease.job_id),
        )
        pace = None if study.needs_pilot else (time.monotonic() - began) / len(lease.span)
        self._commit(lambda busy: self._leases.commit(lease, batch, busy, pace))

    @property
    def _field_files(self) -> FieldFiles:
        return FieldFiles(job_folder(self.lease.job_id) / FOLDER)

    def _prune_fields(self) -> None:
        lease = self.lease
        prune_fields(lease.study, lease.kept_paths, lease.pool.repeats, self._field_files)

    def _conclude(self, stopped_by: StoppedBy) -> None:
        lease, writer = self.lease, None
        study = replace(lease.study, provenance=self._provenance)
        folder, database = job_folder(lease.job_id), self._leases.database
        if in_segments(study.model):
            recorded = FinishedSegmentStore(database, lease.job_id, len(study.model.observables))
            writer = RestartWriter(recorded, folder / (lease.token + SCRATCH))
            study = with_segment_store(study, writer.segment_store)
        began = time.monotonic()
        result = conclude(
            study,
            lease.pool,
            stopped_by,
            lease.seconds,
            self._on_progress,
            writer,
            self._field_files,
            files_of(lease.job_id),
        )
        if in_segments(study.model):  # whose paths may have been run again, for their restart files
            seconds = round(result.cost.seconds + time.monotonic() - began, 3)
            cost = result.cost.model_copy(update={"seconds": seconds})
            result = result.model_copy(update={"cost": cost})
        maps.save(lease.job_id, result)
        restarts = folder / f"{RESTARTS}{result.repeats}"
        if writer and result.restarts:
            if not restarts.exists():
                writer.folder.rename(restarts)
            storage().put(restarts)
        if writer:  # first, since `tailrace run` ends its helpers once the job has
            self._prune_fields()
        self._commit(lambda busy: self._leases.finish(lease, result))
        remove_replaced(database, lease.job_id)
        tidy(database, lease.job_id)

    def _start_clock(self, job_seconds: float) -> float:
        moment = self._reported_at = time.monotonic()
        self._deadline = moment + (self.lease.study.stop.seconds or math.inf) - job_seconds
        return moment

    def _on_progress(self, steps: int) -> None:
        self._steps += steps
        if time.monotonic() >= self._deadline:
            self._deadline = math.inf  # until the next heartbeat that gets through
            with contextlib.suppress(DBAPIError):
                self.heartbeat()
        if self._lost:
            raise LeaseLost
