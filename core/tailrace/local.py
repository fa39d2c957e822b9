"""Running a job in this process, with no server or database."""

import math
import os
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tailrace.catalog import family_of
from tailrace.conclusion import conclude
from tailrace.documents import read_job
from tailrace.errors import JobFailed, refusal
from tailrace.estimates.pool import Pool
from tailrace.estimates.stopping import Standing, absorb, step_limit
from tailrace.job import Job
from tailrace.kinds import AnyJob, kind_of, parse_job, task_for
from tailrace.planning import next_span
from tailrace.repeats import run_repeats, warm_up
from tailrace.result import Result
from tailrace.segments.direct import DirectBooks
from tailrace.segments.model import on_books, segmented
from tailrace.segments.restarts import Keeper
from tailrace.study import Study, prepare, settled


class _OutOfTime(Exception):
    pass


def run(
    job: Mapping[str, Any] | str | os.PathLike[str] | AnyJob,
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
    if kind_of(job) != "probability" and not isinstance(whole := parse_job(job), Job):
        if model is not None:
            raise refusal("model", f"a class of your own is not for a job of the kind {whole.kind}")
        return task_for(whole, thorough=True).run(lambda share, note: None)
    study = _study(job, model)
    if study.model.traits is None:
        return _work(study, _Clock(study), None)
    if study.paths.restarts and (restarts is None or any(Path(restarts).glob("*"))):
        raise refusal("paths.restarts", "needs somewhere to go; pass a new folder as restarts=")
    with tempfile.TemporaryDirectory(prefix="tailrace-") as folder:
        clock = _Clock(study)
        books = DirectBooks(segmented(study).program, Path(folder), clock.watch)
        keeper = None if restarts is None else Keeper(books, Path(restarts).absolute())
        return _work(on_books(study, books), clock, keeper)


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

    def watch(self, steps: int) -> None:
        if time.monotonic() - self._began >= self._limit:
            raise _OutOfTime


def _work(study: Study, clock: _Clock, keeper: Keeper | None) -> Result:
    warm_up(study, clock.watch)
    clock.start()
    standing, pace = Standing(Pool()), None
    while not standing.over:
        pool, batch_began = standing.pool, time.monotonic()
        span = next_span(study, pool, pace, taken=(), workers=1)
        assert span is not None
        try:
            batch = run_repeats(study, span, step_limit(study, pool), clock.watch, pool.gleanings)
        except _OutOfTime:
            standing = Standing(pool, "seconds")
        else:
            standing = absorb(study, pool, batch)
            pace = None if batch.choice else (time.monotonic() - batch_began) / len(span)
            study = settled(study, batch.choice)
    if standing.stopped_by is None:
        raise JobFailed(standing.failure)
    return conclude(study, standing.pool, standing.stopped_by, clock.stop(), clock.watch, keeper)
