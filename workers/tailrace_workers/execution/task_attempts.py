"""One attempt at a task, such as an instanton or a series, a piece of a control run, or a round
of an attribution.
"""

import json
import time

from tailrace.controls.identity import record_of
from tailrace.running.attribution import worlds
from tailrace.running.attribution.conclusion import conclude
from tailrace.running.attribution.job import AttributionJob
from tailrace.running.kinds import KINDS, parse_job
from tailrace.running.status import Status
from tailrace.schema.base import BaseResult
from tailrace.schema.provenance import Provenance
from tailrace.simulation.segmented import fingerprint_of
from tailrace.util.errors import JobFailed, JobRefused
from tailrace.util.folders import control_folder
from tailrace_workers.db.schema import jobs
from tailrace_workers.db.worlds import rows_of
from tailrace_workers.execution.attempts import Attempt
from tailrace_workers.execution.vouching import vouch
from tailrace_workers.scheduling.leases import LeaseLost, TaskLease
from tailrace_workers.storage import maps
from tailrace_workers.storage.result_files import remove_replaced


class TaskAttempt(Attempt[TaskLease]):
    _progress = 0.0, "starting"

    def run(self) -> None:
        lease, self._reported_at = self.lease, time.monotonic()
        try:
            job = parse_job(json.loads(lease.spec))
            task, pieces = KINDS[job.kind].task, KINDS[job.kind].pieces
            if isinstance(job, AttributionJob):
                records = self._vouch_for_worlds(job)
                if isinstance(outcome := self._leases.next_round(lease), int):
                    self._notify(outcome)
                    return
                results, ledger = outcome
                results |= {world: each.stamped(results[world]) for world, each in records.items()}
                result: BaseResult = conclude(job, results, ledger)
            elif pieces and lease.piece is not None:
                pieces.run_piece(job, lease.job_id, lease.piece, self._report)
                fingerprint = record_of(control_folder(lease.job_id)).fingerprint
                self._commit(lambda busy: self._leases.commit_piece(lease, busy, fingerprint))
                return
            elif pieces:
                result = pieces.conclude(job, lease.job_id, lease.seconds)
            else:
                assert task
                result = task.run(task.check(job, thorough=False), self._report)
        except (JobRefused, JobFailed) as error:
            cause = error
            self._commit(lambda busy: self._leases.fail(lease, cause))
        else:
            maps.save(lease.job_id, result)
            self._commit(lambda busy: self._leases.finish(lease, result, busy))
            remove_replaced(self._leases.database, lease.job_id)

    def heartbeat(self) -> None:
        with self._reporting:
            try:
                self._leases.report(self.lease, *self._progress, self._busy())
            except LeaseLost:
                self._lost = True
            self._reported_at = time.monotonic()

    def _vouch_for_worlds(self, job: AttributionJob) -> dict[int, Provenance]:
        """Those that have their result are not run again, but must be of the same model too."""
        with self._leases.database.reading() as connection:
            rows = rows_of(connection, self.lease.job_id, jobs.c.status)
        if not fingerprint_of(worlds.model_of(job)):
            return {}
        return {
            world: vouch(self._leases, self.lease, row.id, lambda _: self._report(*self._progress))
            for world, row in rows.items()
            if row.status == Status.SUCCEEDED
        }

    def _report(self, fraction: float, note: str) -> None:
        self._progress = fraction, note
        if self._lost:
            raise LeaseLost
