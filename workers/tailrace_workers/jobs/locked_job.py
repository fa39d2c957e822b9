"""One job's rows, under its lock: pooling its finished units, and ending the job.

Every change to a job goes through here. The job's row is locked before any of its units', so
transactions cannot deadlock.
"""

import json
import logging
import math
from collections.abc import Sequence
from functools import cache, cached_property, lru_cache
from typing import Any

from sqlalchemy import Connection, Row, Select, bindparam, insert, select, update

from tailrace.estimates.batch import Batch
from tailrace.estimates.paths.statistics import PathStatistics
from tailrace.estimates.pool import Pool
from tailrace.events.study import Study
from tailrace.output.renderers import headline_of
from tailrace.running.attribution.result import AttributionResult
from tailrace.running.concluding import report
from tailrace.running.kinds import KINDS, filled, parse_job
from tailrace.running.preparing.preparation import reopen
from tailrace.running.sampling.stopping import PoolStatus, absorb, rule_met
from tailrace.running.status import UNFINISHED, Status
from tailrace.schema.base import BaseJob, BaseResult
from tailrace.schema.job import Job
from tailrace.schema.progress import Progress
from tailrace.schema.provenance import Provenance
from tailrace.schema.result import BUDGETS, Result, StoppedBy
from tailrace.simulation.segmented import fingerprint_of, in_segments, segmented
from tailrace.simulation.segments.program import ProgramTraits
from tailrace.util.errors import JobRefused
from tailrace_workers.db import earlier
from tailrace_workers.db.database import clock_of, now
from tailrace_workers.db.schema import jobs, units
from tailrace_workers.db.worlds import whole_of
from tailrace_workers.jobs import versions
from tailrace_workers.jobs.errors import CannotContinue
from tailrace_workers.jobs.paces import Paces
from tailrace_workers.jobs.unit_queue import UnitQueue
from tailrace_workers.storage.records import Records

log = logging.getLogger(__name__)

# Until its control run has ended, a job is not filled in, and has this in place of a pool.
_AWAITS = '{"awaits":"%s"}'
_CLAIM_SECONDS = 0.05  # a gap this short between two units was spent on the job too


def awaited_in(pool: str) -> str | None:
    before, _, after = _AWAITS.partition("%s")
    return pool.removeprefix(before).removesuffix(after) if pool.startswith(before) else None


@lru_cache(maxsize=8)
def _parsed(pool: str) -> Pool:
    return Pool.model_validate_json(pool)


@lru_cache(maxsize=64)
def _provenance(stored: str | None) -> Provenance:
    return Provenance.model_validate_json(stored or "{}")


@cache
def _locking(dialect: str) -> Select[Any]:
    """The clock is read outside the subquery, so after any wait for the lock."""
    job = select(jobs).where(jobs.c.id == bindparam("id")).with_for_update(key_share=True)
    return select(job.subquery(), clock_of(dialect).label("now"))


class LockedJob:
    def __init__(self, connection: Connection, row: Row[Any]) -> None:
        self._connection = connection
        self.id: str = row.id
        self.status = Status(row.status)
        self.spec: str = row.spec
        self.owner: str | None = row.owner
        self.model: str | None = row.model if KINDS[row.kind].needs_model else None
        self.is_single_task: bool = not KINDS[row.kind].is_pooled
        self.has_worlds = KINDS[row.kind].has_worlds
        self.pieces = KINDS[row.kind].pieces
        self.records = Records(connection, row.id)
        self.seconds: float = row.seconds
        self.pace: float | None = row.pace
        self.start_pace: float | None = row.start_pace
        self.batch_states: str | None = row.batch_states
        self.stopped_by: StoppedBy | None = row.stopped_by
        self.earlier_state: str | None = row.earlier_state
        self.now: float = row.now
        self.why_outdated = versions.why_outdated(row.method, row.method_version)
        self.awaited = awaited_in(row.pool)
        self._row = row
        self.queue = UnitQueue(connection, self)

    @classmethod
    def lock(cls, connection: Connection, job_id: str) -> "LockedJob | None":
        row = connection.execute(_locking(connection.dialect.name), {"id": job_id}).first()
        return None if row is None else cls(connection, row)

    @property
    def unfinished(self) -> bool:
        return self.status in UNFINISHED

    @property
    def progress(self) -> Progress:
        return Progress.model_validate_json(self._row.progress)

    @property
    def job(self) -> BaseJob:
        return parse_job(json.loads(self.spec))

    @property
    def stored_pool(self) -> str:
        return str(self._row.pool)

    @cached_property
    def pool(self) -> Pool:
        return _parsed(self._row.pool)

    @property
    def provenance(self) -> Provenance:
        return _provenance(self._row.provenance)

    @property
    def kept_paths(self) -> list[PathStatistics]:
        """The paths of its pool, and those of its earlier result if it is being extended."""
        before = [earlier.paths_in(self.earlier_state)] if self.earlier_state else []
        return [self.pool.path_statistics, *before]

    @property
    def is_costly(self) -> bool:
        return bool(self.pieces if self.is_single_task else in_segments(self.study().model))

    @property
    def traits(self) -> ProgramTraits:
        return segmented(self.study().model).traits

    @property
    def paces(self) -> Paces:
        return Paces(self.start_pace, self.pace, self.traits.segment_steps)

    def study(self) -> Study:
        if self.awaited:
            raise CannotContinue(
                f"The job has not begun. It waits for the control run {self.awaited}."
            )
        if self.why_outdated:  # first, since its pool may be of another form
            raise CannotContinue(self.why_outdated)
        try:
            return reopen(self.spec, self.pool)
        except JobRefused as refused:
            raise CannotContinue(f"The job cannot be run here: {refused}") from None

    def write(self, **values: Any) -> None:
        self.status = values.get("status", self.status)
        self._connection.execute(update(jobs).where(jobs.c.id == self.id).values(**values))

    def begin(self) -> None:
        if self.status == Status.QUEUED:
            self.write(status=Status.RUNNING, started_at=self._row.started_at or self.now)
            log.info("Job %s: running", self.id)

    def add_busy_time(self, busy_seconds: float) -> None:
        """Add a worker's busy time to the job's, less any overlap with other workers'."""
        since = self.now - self._row.ticked_at
        self.seconds += max(0.0, since if since < busy_seconds + _CLAIM_SECONDS else busy_seconds)
        self.write(seconds=self.seconds, ticked_at=self.now)

    def advance(self) -> int:
        """Pool finished units in order, then queue more. Returns the number queued."""
        if self.awaited:
            return self._await_control(self.awaited)
        if self.has_worlds:
            return self.queue.add_round(self.status == Status.RUNNING)
        if self.is_single_task:
            return self._advance_task()
        try:
            study = self.study()
        except CannotContinue as reason:
            self.end(Status.FAILED, error=str(reason))
            return 0
        if self.stopped_by:
            return 0
        before, outcome = self.pool, self._pool_finished_units(study)
        if (self.pool.repeats, self.pool.choice) != (before.repeats, before.choice):
            study = self.study()
            self.write(pool=self.pool.model_dump_json(), **versions.columns_for(study.method))
            if in_segments(study.model):
                kept = [
                    path
                    for each in self.kept_paths
                    for path in (*each.candidates, *each.extremes, *each.suspects(study.compiled))
                ]
                # Some must stay, to be run again if the model changes.
                needed = {each.repeat for each in kept} or {self.pool.repeats - 1}
                self.records.forget(self.pool.repeats, needed)
        stopped_by = outcome.stopped_by
        if not outcome.over and self.seconds >= (study.stop.seconds or math.inf):
            stopped_by = "seconds"

        if stopped_by:
            self.stopped_by = stopped_by
            self.write(stopped_by=stopped_by)
            self._write_progress(study)
            self.queue.drop_open()
            self.queue.add(range(self.pool.repeats, self.pool.repeats))
            return 1
        if outcome.failure:
            self._write_progress(study)
            self.end(Status.FAILED, error=outcome.failure)
            return 0
        columns = [column for column in units.c if column.key != "outcome"]
        existing = self.queue.spans(*columns)
        unpooled = [u for u in existing if u.first >= self.pool.repeats or study.needs_pilot]
        self._write_progress(study, unpooled)
        return self.queue.add_repeats(study, self.pool, existing)

    def reopen(self, longer: BaseJob) -> int:
        """Carry on as that job, from the work that is finished. Returns the units queued."""
        self.queue.drop_open()  # which carry the old budget or length
        self.write(
            spec=longer.model_dump_json(),
            status=self.status if self.unfinished else Status.QUEUED,
            finished_at=None,
            stopped_by=None,
            result=None,
            error=None,
        )
        return _advanced(self._connection, self.id)

    def _await_control(self, control_id: str) -> int:
        query = select(jobs.c.status, jobs.c.error).where(jobs.c.id == control_id)
        control = self._connection.execute(query).first()
        if control and control.status in UNFINISHED:
            stage = {"stage": f"Waiting for the control run {control_id}"}
            self.write(progress=self.progress.model_copy(update=stage).model_dump_json())
            return 0
        try:
            if control and control.status != Status.SUCCEEDED:
                cause = control.error or "It was cancelled."
                raise CannotContinue(f"Its control run {control_id} did not finish. {cause}")
            job = filled(self.job)
        except (CannotContinue, JobRefused) as reason:
            self.end(Status.FAILED, error=str(reason))
            return 0
        self.write(**_columns_of(job))
        return _advanced(self._connection, self.id)

    def _advance_task(self) -> int:
        left = []
        if self.pieces:
            try:
                job = self.job
                left = self.pieces.pieces_left(job, self.id)
                fraction, note = self.pieces.progress(job, self.id)
            except JobRefused as refused:
                self.end(Status.FAILED, error=f"The job cannot be run here: {refused}")
                return 0
            progress = Progress.of_a_task(fraction, self.seconds, note).at_an_even_pace()
            self.write(progress=progress.model_dump_json())
        return self.queue.add_pieces(left)

    def close_repeat(self, repeat: int, resumable: bool) -> None:
        """A repeat that a budget or a fault halted keeps its checkpoints, so it can be resumed."""
        self.queue.drop(units.c.first == repeat, units.c.segment.is_not(None))
        if not resumable:
            self.records.free(repeat)

    def succeed(self, result: BaseResult) -> None:
        if isinstance(result, Result):
            done = self._pooled(result)
        else:
            done = Progress.of_a_task(1.0, self.seconds, headline_of(result))
            self.write(name=result.job.title)  # a large file's column is known only now
        if isinstance(result, AttributionResult):
            done = done.model_copy(
                update={"steps": result.cost.steps, "seconds": result.cost.seconds}
            )
        self.write(model_fingerprint=result.model_fingerprint)
        self.end(Status.SUCCEEDED, result=result.model_dump_json(), progress=done.model_dump_json())
        if self.earlier_state and whole_of(self.id) == self.id:
            earlier.forget(self._connection, self.id)

    def _pooled(self, result: Result) -> Progress:
        if result.stopped_by not in BUDGETS:
            self.records.free()  # of repeats that were begun and not needed
        return Progress(
            fraction=1.0,
            repeats=result.repeats,
            steps=result.cost.steps,
            seconds=result.cost.seconds,
            estimate=result.probability if result.repeats and not result.return_level else None,
            note=headline_of(result) if result.return_level else None,
            seconds_left=0.0,
        )

    def end(self, status: Status, **values: Any) -> None:
        self.write(status=status, finished_at=self.now, batch_states=None, **values)
        self.queue.drop_open()
        if whole_of(self.id) != self.id and status != Status.CANCELLED:
            self.queue.add_round_of_its_attribution()
        if self.pieces:  # a job's lock is never taken before that of its control run
            waiting = jobs.c.status == Status.QUEUED, jobs.c.pool == _AWAITS % self.id
            for job_id in self._connection.scalars(select(jobs.c.id).where(*waiting)).all():
                if (job := LockedJob.lock(self._connection, job_id)) and job.unfinished:
                    job.advance()
        cause = f": {values['error']!r:.300}" if values.get("error") else ""
        log.info("Job %s: %s after %.1f s%s", self.id, status, self.seconds, cause)

    def _write_progress(self, study: Study, unpooled: Sequence[Row[Any]] = ()) -> None:
        under_way = report.UnderWay(
            steps=sum(unit.steps for unit in unpooled),
            repeats=sum(unit.fraction or 0.0 for unit in unpooled),
            margin=max((unit.margin for unit in unpooled if unit.margin is not None), default=None),
        )
        progress = report.progress(study, self.pool, self.seconds, under_way)
        if self.stopped_by:
            last = {"stage": "Rebuilding the paths to the event", "seconds_left": None}
            progress = progress.model_copy(update=last)
        elif (own := fingerprint_of(study.model)) and own.digest not in [
            None,
            *self.provenance.fingerprints,
        ]:
            progress = progress.model_copy(update={"stage": "Testing the model"})
        elif self.batch_states:
            stage = f"{progress.stage}. Batch jobs: {self.batch_states}"
            progress = progress.model_copy(update={"stage": stage})
        self.write(progress=progress.model_dump_json(), pace=self.pace)

    def _pool_finished_units(self, study: Study) -> PoolStatus:
        outcome = PoolStatus(self.pool, rule_met(study, self.pool))
        while not outcome.over:
            next_in_order = (units.c.first <= self.pool.repeats, units.c.status == Status.SUCCEEDED)
            found = self.queue.spans(units.c.number, units.c.outcome, where=next_in_order)
            if not found:
                break
            batch = Batch.from_bytes(found[0].outcome)
            outcome = absorb(study, self.pool, batch)
            self.pool = outcome.pool
            if self.pool.repeats == batch.end:
                self.queue.drop(units.c.number == found[0].number)
        return outcome


def insert_job(
    connection: Connection,
    job_id: str,
    owner: str | None,
    job: BaseJob,
    key: str | None = None,
    digest: str = "",
    awaited: str | None = None,
) -> int:
    """Store a filled job, and queue its first work. Returns the number of units queued.

    If a control run is `awaited`, the job is filled in once that has ended.
    """
    moment = now(connection)
    columns = _columns_of(job) | ({"pool": _AWAITS % awaited} if awaited else {})
    connection.execute(
        insert(jobs).values(
            id=job_id,
            owner=owner,
            idempotency_key=key,
            request_digest=digest,
            name=job.title,
            kind=job.kind,
            model=job.subject,
            status=Status.QUEUED,
            created_at=moment,
            seconds=0.0,
            ticked_at=moment,
            **columns,
        )
    )
    return _advanced(connection, job_id)


def _columns_of(job: BaseJob) -> dict[str, Any]:
    """Those of a job that has done no work."""
    return versions.columns_for(job.method if isinstance(job, Job) else None) | {
        "progress": Progress.of_a_task(0.0, 0.0, None).model_dump_json(),
        "spec": job.model_dump_json(),
        "pool": Pool().model_dump_json(),
    }


def _advanced(connection: Connection, job_id: str) -> int:
    job = LockedJob.lock(connection, job_id)
    assert job
    return job.advance()
