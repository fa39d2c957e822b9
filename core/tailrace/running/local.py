"""Running a job in this process, with no server or database."""

import math
import os
import tempfile
import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from tailrace.checks.identity import Stored
from tailrace.controls import keys
from tailrace.controls import task as control_task
from tailrace.ensembles.files import EnsembleFiles, temporary
from tailrace.estimates.paths.frames import prune_fields
from tailrace.estimates.pool import Pool
from tailrace.events.study import Study, with_segment_store
from tailrace.running.attribution import conclusion as attribution
from tailrace.running.attribution import worlds
from tailrace.running.attribution.job import AttributionJob
from tailrace.running.attribution.result import AttributionResult
from tailrace.running.attribution.rounds import Ledger, next_round
from tailrace.running.concluding.conclusion import conclude
from tailrace.running.kept.restarts import RestartWriter
from tailrace.running.kinds import KINDS, accepting, filled, kind_of, parse_job, wanted_control
from tailrace.running.preparing.preparation import prepare, settled
from tailrace.running.preparing.starts import described
from tailrace.running.sampling import identity
from tailrace.running.sampling.batching import next_span
from tailrace.running.sampling.keeping import refuse_too_large
from tailrace.running.sampling.repeats import run_repeats, warm_up
from tailrace.running.sampling.stopping import PoolStatus, absorb, allowance, rule_met
from tailrace.schema.base import BaseJob, Handle, with_handle
from tailrace.schema.documents import read_job
from tailrace.schema.provenance import Provenance
from tailrace.schema.result import Result
from tailrace.simulation.catalog import ModelFamily, digest_on_disk, family_of, find_family
from tailrace.simulation.segmented import fingerprint_of, in_segments, segmented
from tailrace.simulation.segments.local import LocalSegmentStore
from tailrace.simulation.simulator import ignore_progress
from tailrace.util.errors import JobFailed, refusal
from tailrace.util.files import remove


class _OutOfTime(Exception):
    pass


def run(
    job: Mapping[str, Any] | str | os.PathLike[str] | BaseJob,
    *,
    model: Any = None,
    restarts: str | os.PathLike[str] | None = None,
    accept_changed_model: bool = False,
) -> Any:
    """Run a job, given as a dict, the path of a YAML or JSON file, or a `Job`, on one core.

    The result is that of the job's kind. `model` is a class of your own, to use in place of an
    installed model. `restarts` is a new folder for the files that `paths.restarts` asks for.
    `accept_changed_model` lets the job use a control run although the model has changed since.

    Raises `JobRefused` before any work if the job makes no sense, and `JobFailed` if the model
    breaks down.
    """
    job = accepting(read_job(job), accept_changed_model)
    family = None if model is None else _family(job, model)
    if kind_of(job) != "probability" and (task := KINDS[(job := parse_job(job)).kind].task):
        if model is not None and job.kind != "ensemble":
            raise refusal("model", f"a class of your own is not for a job of the kind {job.kind}")
        return task.run(task.check(job, thorough=True), lambda share, note: None)
    if wanted := wanted_control(job := parse_job(job)):
        if model is not None:
            raise refusal("model.control", "needs an installed model, and not a class of your own")
        job = filled(job)
        found = next(keys.equal_to(wanted), None)
        made = found or control_task.run(wanted, lambda share, note: None).id
        job = keys.with_id(job, made, wanted)
    folder = None if restarts is None else Path(restarts).absolute()
    with ExitStack() as scratch:
        if isinstance(job, AttributionJob):
            family = family or find_family(job.model.name)  # one for all the worlds
            return _attribute(worlds.check(job, family), family, folder, scratch)
        refuse_too_large(study := prepare(job, family))
        return _Run(study, family, folder, scratch).finish()


def _family(job: Any, model: Any) -> ModelFamily:
    name = getattr(model, "__name__", type(model).__name__)
    if isinstance(job, dict) and isinstance(job.setdefault("model", {}), Mapping):
        job["model"] = {"name": name, **job["model"]}
    return family_of(model, name)


def _attribute(
    job: AttributionJob, family: ModelFamily | None, restarts: Path | None, scratch: ExitStack
) -> AttributionResult:
    runs, results = dict[int, _Run](), worlds.Results()
    jobs, ledger = next_round(job, results, Ledger(), family)
    while jobs:
        for world, own in jobs.items():
            study = prepare(own, family)
            if world in runs:
                runs[world].extend(study)
            else:
                runs[world] = _Run(study, family, restarts and restarts / f"world-{world}", scratch)
            try:
                results[world] = runs[world].finish()
            except JobFailed as failure:
                raise JobFailed(f"For {worlds.label(job, world)}: {failure}") from None
        jobs, ledger = next_round(job, results, ledger, family)
    for each in runs.values():
        each.vouch()
    return attribution.conclude(job, results, ledger)


class _Clock:
    def __init__(self) -> None:
        self.seconds, self._began, self._limit = 0.0, math.inf, math.inf

    def start(self, limit: float | None) -> None:
        self._began, self._limit = time.monotonic(), (limit or math.inf) - self.seconds

    def stop(self) -> float:
        self.seconds, self._began = self.seconds + time.monotonic() - self._began, math.inf
        return self.seconds

    def check(self, steps: int) -> None:
        if time.monotonic() - self._began >= self._limit:
            raise _OutOfTime


class _Run:
    """A probability job, which can be carried on under new stopping rules."""

    def __init__(
        self, study: Study, family: ModelFamily | None, restarts: Path | None, scratch: ExitStack
    ) -> None:
        self._pool, self._clock, self._provenance = Pool(), _Clock(), Provenance()
        self._store: LocalSegmentStore | None = None
        self._writer: RestartWriter | None = None
        if in_segments(study.model):
            if study.paths.restarts and (restarts is None or any(restarts.glob("*"))):
                advice = "needs somewhere to go; pass a new folder as restarts="
                raise refusal("paths.restarts", advice)
            described(study.model)  # which refuses a file that holds no one state
            folder = scratch.enter_context(tempfile.TemporaryDirectory(prefix="tailrace-"))
            self._provenance = identity.vouched(
                study, Provenance(), Path(folder, "model"), self._clock.check, family=family
            )
            program = segmented(study.model).program
            self._store = LocalSegmentStore(program, Path(folder), self._clock.check)
            self._writer = RestartWriter(self._store, restarts) if restarts else None
        self._study = self._with_store(study)
        self._handle = Handle()
        self._files: EnsembleFiles | None = None
        if study.compiled.kept:
            self._handle, self._files = temporary(family)

    def _with_store(self, study: Study) -> Study:
        return with_segment_store(study, self._store) if self._store else study

    def extend(self, study: Study) -> None:
        self._study = settled(self._with_store(study), self._pool.choice)
        if self._writer and study.paths.restarts:  # they will be chosen again
            remove(self._writer.folder)

    def vouch(self) -> None:
        """Raises `JobFailed` if the model was edited as the job ran, and its segments show it."""
        study, store = self._study, self._store
        own = fingerprint_of(study.model)
        if not (store and own and own.folder) or own.is_imported:
            return
        if self._provenance.covers(digest_on_disk(study.model.spec.name)):
            return
        stored = Stored(store.earliest, study.model.observables)
        with tempfile.TemporaryDirectory(prefix="tailrace-") as folder:
            self._provenance = identity.vouched(
                prepare(study.job),
                self._provenance,
                Path(folder, "model"),
                ignore_progress,
                stored=lambda: stored,
            )

    def finish(self) -> Result:
        study, clock, store = self._study, self._clock, self._store
        warm_up(study, clock.check)
        clock.start(study.stop.seconds)
        status, pace = PoolStatus(self._pool, rule_met(study, self._pool)), None
        while not status.over:
            pool, batch_began = status.pool, time.monotonic()
            span = next_span(study, pool, pace, taken=(), workers=1)
            assert span is not None
            if store:
                prune_fields(study, [pool.path_statistics], pool.repeats, store.field_files)
                store.begin(span.start, study.stored_fields)
            try:
                batch = run_repeats(
                    study,
                    span,
                    allowance(study, pool),
                    clock.check,
                    pool.path_statistics,
                    self._files,
                )
            except _OutOfTime:
                status = PoolStatus(pool, "seconds")
            else:
                status = absorb(study, pool, batch)
                pace = None if batch.choice else (time.monotonic() - batch_began) / len(span)
                study = settled(study, batch.choice)
        if status.stopped_by is None:
            raise JobFailed(status.failure)
        self._pool, field_files = status.pool, store.field_files if store else None
        self.vouch()
        result = conclude(
            replace(study, provenance=self._provenance),
            self._pool,
            status.stopped_by,
            clock.stop(),
            clock.check,
            self._writer,
            field_files,
            self._files,
        )
        return with_handle(result, self._handle)
