"""A stored attribution, under its lock: taking it from round to round, and its progress."""

import json
from collections.abc import Iterator

from sqlalchemy import Connection, delete, select

from tailrace.running.attribution import worlds as planned
from tailrace.running.attribution.job import AttributionJob
from tailrace.running.attribution.rounds import Ledger, next_round
from tailrace.running.attribution.worlds import Results
from tailrace.running.kinds import filled
from tailrace.running.status import UNFINISHED, Status
from tailrace.schema.base import with_maps
from tailrace.schema.job import Stop
from tailrace.schema.progress import Progress
from tailrace.schema.result import Result
from tailrace.schema.stored import as_stored
from tailrace.util.errors import JobFailed, JobRefused
from tailrace_workers.db import worlds
from tailrace_workers.db.schema import jobs
from tailrace_workers.jobs.errors import CannotContinue
from tailrace_workers.jobs.locked_job import LockedJob, insert_job
from tailrace_workers.storage import maps

_FIRST_ROUNDS = 0.55  # about their share of the work


class Attribution:
    def __init__(self, connection: Connection, locked: LockedJob) -> None:
        self._connection, self._locked = connection, locked
        self.job = as_stored(AttributionJob, json.loads(locked.spec))
        self.ledger = Ledger.model_validate_json(locked.stored_pool)

    def worlds(self) -> Iterator[tuple[int, LockedJob]]:
        for world, row in worlds.rows_of(self._connection, self._locked.id).items():
            if locked := LockedJob.lock(self._connection, row.id):
                yield world, locked

    def step(self) -> int | Results:
        """The number of units queued; or the worlds' results, if nothing is left to run."""
        rows = worlds.rows_of(self._connection, self._locked.id, jobs.c.status, jobs.c.error)
        for world, row in rows.items():
            if row.status in (Status.FAILED, Status.CANCELLED):
                cause = row.error or "It was cancelled."
                return self._fail(f"For {planned.label(self.job, world)}: {cause}")
        if any(row.status in UNFINISHED for row in rows.values()):
            return 0
        stored = worlds.rows_of(self._connection, self._locked.id, jobs.c.result)
        results = {world: Result.model_validate_json(row.result) for world, row in stored.items()}
        try:
            self._check_worlds()
            wanted, self.ledger = next_round(self.job, results, self.ledger)
            complete = {world: filled(job) for world, job in wanted.items()}
        except (JobRefused, JobFailed, CannotContinue) as error:
            return self._fail(str(error))
        if not wanted:
            return {
                world: with_maps(each, maps.load(stored[world].id, stored[world].result))
                for world, each in results.items()
            }
        self._locked.write(pool=self.ledger.model_dump_json())
        queued = 0
        for world, job in complete.items():
            world_id = worlds.world_id(self._locked.id, world)
            if begun := LockedJob.lock(self._connection, world_id):
                queued += begun.reopen(job)
            else:
                queued += insert_job(self._connection, world_id, self._locked.owner, job)
        return queued

    def _check_worlds(self) -> None:
        """Raises `CannotContinue`, before any world gives up its result to go on."""
        for _, world in self.worlds():
            world.study()

    def _fail(self, cause: str) -> int:
        self._locked.end(Status.FAILED, error=cause)
        self.halt()
        return 0

    def halt(self) -> None:
        for _, world in self.worlds():
            if world.unfinished:
                world.end(Status.CANCELLED)

    def resume(self) -> int:
        """Carry on the worlds that did not finish."""
        self._check_worlds()
        halted = (
            each for _, each in self.worlds() if each.status in (Status.FAILED, Status.CANCELLED)
        )
        return sum(each.reopen(each.job) for each in halted)

    def extend(self, stop: Stop) -> int:
        """The new rules take effect once the present round has ended."""
        self._check_worlds()
        spent = progress_of(self._connection, self._locked.id)
        model = planned.model_of(self.job)
        stop = planned.with_shared_budget(self.job, stop, model, spent.steps, spent.seconds)
        self._locked.write(pool=self.ledger.reopened().model_dump_json())
        return self.resume() + self._locked.reopen(self.job.model_copy(update={"stop": stop}))

    def delete_worlds(self) -> None:
        ids = [each.id for _, each in self.worlds()]
        self._connection.execute(delete(jobs).where(jobs.c.id.in_(ids)))


def progress_of(connection: Connection, job_id: str) -> Progress:
    """Made when it is read, since a world cannot write to its attribution."""
    own = connection.execute(select(jobs.c.spec, jobs.c.pool).where(jobs.c.id == job_id)).first()
    if own is None:  # deleted this very moment
        return Progress.of_a_task(0.0, 0.0, None)
    job = as_stored(AttributionJob, json.loads(own.spec))
    ledger = Ledger.model_validate_json(own.pool)
    rows = worlds.rows_of(connection, job_id, jobs.c.status, jobs.c.progress)
    each = {world: Progress.model_validate_json(row.progress) for world, row in rows.items()}
    running = [world for world, row in rows.items() if row.status in UNFINISHED]
    steps, seconds = (sum(getattr(p, key) for p in each.values()) for key in ("steps", "seconds"))
    count = len(planned.distinct(job))
    fraction = sum(p.fraction for p in each.values()) / max(count, len(each))
    rule = job.stop
    if ledger.is_measuring and rule and (rule.relative_error or rule.seconds):
        fraction *= _FIRST_ROUNDS
    if rule and rule.budget and not rule.relative_error:
        fraction = steps / rule.budget
    fraction = min(fraction, 0.99)
    stage = "Measuring each world" if ledger.is_measuring else "Narrowing the ratios"
    labels = [planned.label(job, world) for world in running]
    named = "; ".join(labels) if len(labels) < 3 else f"{len(labels)} are running"
    return Progress(
        fraction=fraction,
        repeats=sum(p.repeats for p in each.values()),
        steps=steps,
        seconds=round(seconds, 3),
        estimate=None,
        stage=f"{stage}: {named}" if running else "Planning the next round",
    ).at_an_even_pace()
