"""One attempt at a unit of a probability job: some repeats, a segment, or the result."""

import contextlib
import logging
import math
import time
from collections.abc import Callable

from sqlalchemy.exc import DBAPIError

from tailrace.estimates.batch import Batch
from tailrace.estimates.paths.frames import prune_fields
from tailrace.events.study import with_segment_store
from tailrace.running.conclusion import conclude
from tailrace.running.planning import share_of_repeat
from tailrace.running.repeats import run_repeats, warm_up
from tailrace.running.restarts import RestartWriter
from tailrace.running.stopping import allowance
from tailrace.schema.result import StoppedBy
from tailrace.simulation.segmented import segmented
from tailrace.simulation.segments import checkpoints
from tailrace.simulation.segments.field_files import FOLDER, FieldFiles
from tailrace.simulation.segments.program import SegmentFailed
from tailrace.simulation.segments.running import SCRATCH, TRIES, run_segment
from tailrace.simulation.segments.segment import Segment
from tailrace.util.folders import job_folder
from tailrace_workers.execution.attempts import Attempt
from tailrace_workers.execution.replay import FinishedSegmentStore, Replays
from tailrace_workers.scheduling.leases import Lease, LeaseLost
from tailrace_workers.scheduling.segment_leases import SegmentLeases
from tailrace_workers.storage import maps
from tailrace_workers.storage.records import RESTARTS, tidy

log = logging.getLogger(__name__)


class RepeatAttempt(Attempt[Lease]):
    def __init__(
        self, lease: Lease, leases: SegmentLeases, notify: Callable[[int], None], replays: Replays
    ) -> None:
        super().__init__(lease, leases, notify)
        self._replays, self._steps, self._deadline = replays, 0, math.inf

    def run(self) -> None:
        lease = self.lease
        if lease.segment:
            self._run_segment(lease.segment)
        elif lease.stopped_by:
            self._conclude(lease.stopped_by)
        elif lease.study.model.traits:
            self._replay()
        else:
            self._run_repeats()

    def heartbeat(self) -> None:
        with self._reporting:
            if self._lost:
                return
            try:
                queued, seconds, wanted = self._leases.renew(self.lease, self._steps, self._busy())
            except LeaseLost:
                self._lost = True
                return
            self._notify(queued)
            self._lost |= not wanted
            if self._reported_at is not None:
                self._start_clock(seconds)

    def _run_repeats(self) -> None:
        lease, study, pool = self.lease, self.lease.study, self.lease.pool
        warm_up(study, self._on_progress)
        began = self._start_clock(lease.seconds)
        batch = run_repeats(
            study, lease.span, allowance(study, pool), self._on_progress, pool.path_statistics
        )
        pace = None if study.needs_pilot else (time.monotonic() - began) / len(lease.span)
        self._commit(lambda busy: self._leases.commit(lease, batch, busy, pace))

    def _replay(self) -> None:
        lease, leases = self.lease, self._leases
        replay, reached = self._replays.resume(
            lease, self._on_progress, lambda: self._start_clock(lease.seconds)
        )
        if isinstance(reached, Batch):
            self._commit(lambda busy: leases.commit(lease, reached, busy, None))
            self._prune_fields()
        else:
            steps = replay.asked_steps - sum(each.steps for each in reached.segments if each.parent)
            share = share_of_repeat(lease.study, lease.pool, replay.steps, reached.way)
            self._commit(
                lambda busy: leases.suspend(lease, reached, replay.seen, steps, share, busy)
            )
        tidy(leases.database, lease.job_id)

    def _run_segment(self, segment: Segment) -> None:
        lease, target = self.lease, job_folder(self.lease.job_id) / self.lease.token
        began = self._start_clock(lease.seconds)
        try:
            if segment.parent and lease.parent is None:
                raise checkpoints.Damaged
            program = segmented(lease.study.model).program
            outcome = run_segment(
                program,
                segment,
                lease.parent,
                target,
                self._on_progress,
                True,
                fields=lease.study.fields,
            )
            size = self._field_files.write(lease.span.start, segment.id, outcome.fields)
        except checkpoints.Damaged:
            log.warning("Job %s: a checkpoint is lost or damaged; it will be remade", lease.job_id)
            self._commit(lambda busy: self._leases.report_damage(lease))
        except SegmentFailed as failure:
            self.abandon(f"this happened. {failure}\n", TRIES)
        else:
            pace = time.monotonic() - began
            self._commit(lambda busy: self._leases.record(lease, outcome, pace, busy, size))

    @property
    def _field_files(self) -> FieldFiles:
        return FieldFiles(job_folder(self.lease.job_id) / FOLDER)

    def _prune_fields(self) -> None:
        study, pool = self.lease.study, self.lease.pool
        prune_fields(study, pool.path_statistics, pool.repeats, self._field_files)

    def _conclude(self, stopped_by: StoppedBy) -> None:
        lease, study, writer = self.lease, self.lease.study, None
        folder, database = job_folder(lease.job_id), self._leases.database
        if study.model.traits:
            recorded = FinishedSegmentStore(database, lease)
            writer = RestartWriter(recorded, folder / (lease.token + SCRATCH))
            study = with_segment_store(study, writer.segment_store)
        result = conclude(
            study,
            lease.pool,
            stopped_by,
            lease.seconds,
            self._on_progress,
            writer,
            self._field_files,
        )
        maps.save(lease.job_id, result)
        restarts = folder / f"{RESTARTS}{result.repeats}"
        if writer and result.restarts and not restarts.exists():
            writer.folder.rename(restarts)
        self._commit(lambda busy: self._leases.finish(lease, result))
        for older in set(folder.glob(f"{RESTARTS}*")) - {restarts}:
            checkpoints.remove(older)
        maps.remove_older(lease.job_id, result)
        if study.model.traits:
            self._prune_fields()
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
