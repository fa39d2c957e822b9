"""One job's units of work: queueing them in its lane, listing them and dropping them.

Every change needs the job's lock, so a queue is reached only through a `LockedJob`.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Protocol

from sqlalchemy import ColumnElement, Connection, Row, delete, func, insert, or_, select

from tailrace.estimates.pool import Pool
from tailrace.events.study import Study
from tailrace.running.status import UNFINISHED, Status
from tailrace.simulation.segments.segment import Segment
from tailrace_workers.db.schema import jobs, units, workers
from tailrace_workers.db.worlds import rows_of, whole_of
from tailrace_workers.jobs import fair_scheduling, presence
from tailrace_workers.jobs.spans import spans_to_queue

NOTIFY_AGAIN_SECONDS = 1.0


class QueuedJob(Protocol):
    """What decides who may run a job's units, and when."""

    id: str
    owner: str | None
    model: str | None
    seconds: float
    pace: float | None
    now: float

    @property
    def is_costly(self) -> bool: ...


class UnitQueue:
    """A method that returns a number returns how many units it queued."""

    def __init__(self, connection: Connection, job: QueuedJob) -> None:
        self._connection, self._job = connection, job
        self._ours = units.c.job_id == job.id

    @cached_property
    def worker_count(self) -> int:
        """The number of workers that could take these units."""
        job = self._job
        theirs = or_(workers.c.only_job_id.is_(None), workers.c.only_job_id == whole_of(job.id))
        present = select(func.count()).where(
            workers.c.due_at > job.now, theirs, presence.has(job.model)
        )
        return max(self._connection.execute(present).scalar_one(), 1)

    def idle_workers(self) -> int:
        return max(self.worker_count - presence.count_busy(self._connection), 0)

    @property
    def lane(self) -> str:
        job = self._job
        return fair_scheduling.lane_of(job.id, job.owner, job.seconds, job.is_costly)

    def next_turn(self, turns: int = 1) -> int:
        return fair_scheduling.next_turn(self._connection, self.lane, self._job.seconds, turns)

    def add(self, span: range) -> None:
        row = self._new_unit(span) | {"lane": self.lane, "turn": self.next_turn()}
        self._connection.execute(insert(units), row)

    def add_repeats(self, study: Study, pool: Pool, existing: Sequence[Row[Any]]) -> int:
        """Queue as many as keep the workers busy, beside the `existing` spans."""
        pending = select(func.count()).where(self._ours, units.c.segment.is_not(None))
        spans = spans_to_queue(
            study,
            pool,
            self._job.pace,
            existing,
            self.worker_count,
            lambda: self._connection.execute(pending).scalar_one(),
        )
        for span in spans:
            self.add(span)
        return len(spans)

    def add_segments(
        self, repeat: int, groups: Sequence[Sequence[Segment]], as_batch_jobs: bool
    ) -> None:
        lane = fair_scheduling.batch_lane_of(self._job.id) if as_batch_jobs else self.lane
        common = self._new_unit(range(repeat, repeat)) | {"lane": lane}
        rows = [
            common | {"segment": segment.model_dump_json(), "turn": turn}
            for turn, group in enumerate(groups, self.next_turn(len(groups)))
            for segment in group
        ]
        self._connection.execute(insert(units), rows)

    def add_pieces(self, left: Sequence[int]) -> int:
        """Queue a unit for each piece of a task that is left, or else one to make its result."""
        queued = {unit.first for unit in self.spans(units.c.first)}
        new = [piece + 1 for piece in left if piece + 1 not in queued] if left or queued else [0]
        for first in new:
            self.add(range(first, first + 1))
        return len(new)

    def add_round(self, has_begun: bool) -> int:
        """Queue the planning of an attribution's next round, unless a world's end will.

        One that is resumed gets a round at once, since only that marks it as running.
        """
        found = rows_of(self._connection, self._job.id, jobs.c.status).values()
        is_awaited = has_begun and any(row.status in UNFINISHED for row in found)
        if self.spans(units.c.first) or is_awaited:
            return 0
        self._connection.execute(insert(units), self._round_of(self._job.id))
        return 1

    def add_round_of_its_attribution(self) -> None:
        """Queue that planning ahead of all else, for a world that has ended."""
        self._connection.execute(insert(units), self._round_of(whole_of(self._job.id)))

    def _round_of(self, job_id: str) -> dict[str, Any]:
        lane = fair_scheduling.lane_of(job_id, self._job.owner, 0, costly=False)
        return self._new_unit(range(1)) | {"job_id": job_id, "lane": lane, "turn": 0}

    def spans(self, *columns: Any, where: Sequence[ColumnElement[bool]] = ()) -> list[Row[Any]]:
        """List the units that are ranges of repeats, in order."""
        query = select(*columns).where(self._ours, units.c.size > 0, *where).order_by(units.c.first)
        return list(self._connection.execute(query))

    def drop(self, *conditions: ColumnElement[bool]) -> None:
        self._connection.execute(delete(units).where(self._ours, *conditions))

    def drop_open(self) -> None:
        """Keep only complete outcomes, which are reused if the job is extended."""
        self.drop(or_(units.c.status != Status.SUCCEEDED, units.c.halted))

    def _new_unit(self, span: range) -> dict[str, Any]:
        return {
            "job_id": self._job.id,
            "model": self._job.model,
            "first": span.start,
            "size": len(span),
            "segment": None,
            "status": Status.QUEUED,
            "attempts": 0,
            "due_at": self._job.now + NOTIFY_AGAIN_SECONDS,
            "steps": 0,
            "halted": False,
        }
