"""Running a job in this process, with no server or database."""

import math
import os
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tailrace.estimates.paths.frames import prune_fields
from tailrace.estimates.pool import Pool
from tailrace.events.study import Study, with_segment_store
from tailrace.running.conclusion import conclude
from tailrace.running.kinds import KINDS, kind_of, parse_job
from tailrace.running.planning import next_span
from tailrace.running.preparation import prepare, settled
from tailrace.running.repeats import run_repeats, warm_up
from tailrace.running.restarts import RestartWriter
from tailrace.running.stopping import PoolStatus, absorb, allowance
from tailrace.schema.base import BaseJob
from tailrace.schema.documents import read_job
from tailrace.schema.result import Result
from tailrace.simulation.catalog import family_of
from tailrace.simulation.segmented import segmented
from tailrace.simulation.segments.local import LocalSegmentStore
from tailrace.util.errors import JobFailed, refusal


class _OutOfTime(Exception):
    pass


def run(
    job: Mapping[str, Any] | str | os.PathLike[str] | BaseJob,
    *,
    model: Any = None,
    restarts: str | os.PathLike[str] | None = None,
) -> Any:
    """Run a job, given as a dict, the path of a YAML or JSON file, or a `Job`, on one core.

    The result is that of the job's kind. `model` is a class of your own, to use in place of an
    installed model. `restarts` is a new folder for the files that `paths.restarts` asks for.

    Raises `JobRefused` before any work if the job makes no sense, and `JobFailed` if the model
    breaks down.
    """
    job = read_job(job)
    if kind_of(job) != "probability" and (task := KINDS[(whole := parse_job(job)).kind].task):
        if model is not None:
            raise refusal("model", f"a class of your own is not for a job of the kind {whole.kind}")
        return task.run(task.check(whole, thorough=True), lambda share, note: None)
    study = _study(job, model)
    if study.model.traits is None:
        return _work(study, _Clock(study), None, None)
    if study.paths.restarts and (restarts is None or any(Path(restarts).glob("*"))):
        raise refusal("paths.restarts", "needs somewhere to go; pass a new folder as restarts=")
    with tempfile.TemporaryDirectory(prefix="tailrace-") as folder:
        clock = _Clock(study)
        segment_store = LocalSegmentStore(segmented(study.model).program, Path(folder), clock.check)
        restart_writer = (
            None if restarts is None else RestartWriter(segment_store, Path(restarts).absolute())
        )
        return _work(with_segment_store(study, segment_store), clock, segment_store, restart_writer)


def _study(job: Any, model: Any) -> Study:
    if model is None:
        return prepare(job)
    name = getattr(model, "__name__", type(model).__name__)
    if isinstance(job, dict) and isinstance(job.setdefault("model", {}), Mapping):
        job["model"] = {"name": name, **job["model"]}
    return prepare(job, family_of(model, name))


class _Clock:
    def __init__(self, study: Study) -> None:
        self._limit, self._began = study.stop.seconds or math.inf, math.inf

    def start(self) -> None:
        self._began = time.monotonic()

    def stop(self) -> float:
        seconds, self._began = time.monotonic() - self._began, math.inf
        return seconds

    def check(self, steps: int) -> None:
        if time.monotonic() - self._began >= self._limit:
            raise _OutOfTime


def _work(
    study: Study,
    clock: _Clock,
    store: LocalSegmentStore | None,
    restart_writer: RestartWriter | None,
) -> Result:
    warm_up(study, clock.check)
    clock.start()
    status, pace = PoolStatus(Pool()), None
    while not status.over:
        pool, batch_began = status.pool, time.monotonic()
        span = next_span(study, pool, pace, taken=(), workers=1)
        assert span is not None
        if store:
            prune_fields(study, pool.path_statistics, pool.repeats, store.field_files)
            store.begin(span.start, study.fields)
        try:
            batch = run_repeats(
                study, span, allowance(study, pool), clock.check, pool.path_statistics
            )
        except _OutOfTime:
            status = PoolStatus(pool, "seconds")
        else:
            status = absorb(study, pool, batch)
            pace = None if batch.choice else (time.monotonic() - batch_began) / len(span)
            study = settled(study, batch.choice)
    if status.stopped_by is None:
        raise JobFailed(status.failure)
    return conclude(
        study,
        status.pool,
        status.stopped_by,
        clock.stop(),
        clock.check,
        restart_writer,
        store.field_files if store else None,
    )
