"""Claiming the segments that run as batch jobs."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, func, select

from tailrace.running.status import Status
from tailrace_workers.db.database import lock_for_all
from tailrace_workers.db.schema import units
from tailrace_workers.jobs.errors import CannotContinue
from tailrace_workers.jobs.fair_scheduling import is_batch, shares_of
from tailrace_workers.jobs.locked_job import LockedJob
from tailrace_workers.scheduling.leases import Lease, UnitFilter, new_token
from tailrace_workers.scheduling.segment_leases import SegmentLeases


class BatchLeases(SegmentLeases):
    def claim_batches(self, unit_filter: UnitFilter, tokens: dict[str, str]) -> list[Lease]:
        """Segments to submit, with `tokens` for the jobs whose others this worker holds.

        One worker has all of a job's, so they form large arrays and need one query. The jobs on a
        model share its limit.
        """
        leases = []
        with self.database.reading() as connection:
            waiting = select(units.c.job_id).where(*unit_filter.conditions(connection)).distinct()
            job_ids = connection.scalars(waiting).all()
        for job_id in job_ids:
            token = tokens.get(job_id) or new_token()
            with self.database.writing() as connection:
                taken = self._take_batch(connection, job_id, token)
            if taken and isinstance(lease := self._lease_on(taken, token), Lease):
                leases.append(lease)
        return leases

    def _take_batch(self, connection: Connection, job_id: str, token: str) -> Sequence[Row[Any]]:
        lock_for_all(connection, b"batches")  # so that the limit holds between workers
        if (job := LockedJob.lock(connection, job_id)) is None:
            return []
        try:
            most = job.traits.batch_jobs or 1  # the launcher may have been changed since
        except CannotContinue as reason:
            job.end(Status.FAILED, error=str(reason))
            return []
        others = func.count().filter(units.c.token != token)
        counted = select(units.c.job_id, func.count(), func.count(units.c.token), others)
        counted = counted.where(is_batch(), units.c.model == job.model).group_by(units.c.job_id)
        rows = {row[0]: row[1:] for row in connection.execute(counted)}
        _, held, held_by_others = rows.get(job_id, (0, 0, 1))
        if held_by_others:
            return []
        share = shares_of(most, {key: row[0] for key, row in rows.items()})[job_id]
        room = min(max(share, 1) - held, most - sum(row[1] for row in rows.values()), 1000)
        waiting = select(units).where(
            units.c.job_id == job_id, *UnitFilter(batch=True).conditions(connection)
        )
        taken = connection.execute(waiting.order_by(units.c.number).limit(max(room, 0))).all()
        self._mark(connection, [each.number for each in taken], token)
        return taken
