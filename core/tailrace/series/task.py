"""A series job, from its file to its result."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from tailrace.schema.base import Report
from tailrace.series import reading
from tailrace.series.analysis.assembling import analyse
from tailrace.series.analysis.fitting import check_fittable
from tailrace.series.analysis.sample import Sample, lists_only_exceedances, sample_of, with_defaults
from tailrace.series.analysis.trend import drift_of
from tailrace.series.job import Data, SeriesJob
from tailrace.series.reading import Loaded
from tailrace.series.result import SeriesResult, Understood
from tailrace.simulation.controls import open_control
from tailrace.util.errors import refusal
from tailrace.util.storage import uploaded

_last_read: dict[Any, Loaded] = {}  # so that checking a job and then running it reads once


def check(job: SeriesJob, thorough: bool) -> SeriesJob:
    job = with_defaults(job)
    if job.data.control and job.fit and not job.fit.block:
        control = open_control(job.data.control, None, "data.control")
        season = None if control.year else control.header.model.season  # which has its dates
        fit = job.fit.model_copy(update={"block": season and season.length})
        job = job.model_copy(update={"fit": fit})
    if thorough or job.data.control or reading.is_quick(_path(job.data)):
        drift_of(sample := _sample(_load_for(job), job))
        return sample.job
    reading.check_head(_path(job.data), job.data, _covariate(job))
    return job


def run(job: SeriesJob, report: Report) -> SeriesResult:
    job = with_defaults(job)
    loaded = _load_for(job, lambda share: report(0.6 * share, "reading"))
    _last_read.clear()
    report(0.6, "fitting")
    return analyse(loaded, _sample(loaded, job), report)


def understood(job: SeriesJob) -> Understood | None:
    """How a file is interpreted, or None if it is too large to read quickly."""
    is_quick = not job.data.control and reading.is_quick(_path(job.data))
    return _load(job.data, _covariate(job)).understood if is_quick else None


def _covariate(job: SeriesJob) -> str | None:
    return None if not job.fit or job.fit.covariate is None else str(job.fit.covariate)


def _path(data: Data) -> Path:
    if data.upload is None:
        return Path(data.file or "")
    if not (path := uploaded(data.upload)).exists():
        raise refusal("data.upload", "there is no such upload; send the file again")
    return path


def _load(
    data: Data, covariate: str | None, progress: Callable[[float], None] = lambda share: None
) -> Loaded:
    if data.control:
        return reading.load_control(
            open_control(data.control, None, "data.control"), data, covariate
        )
    path = _path(data)
    key = reading.identity(path), data.model_dump_json(), covariate
    if (loaded := _last_read.get(key)) is None:
        _last_read.clear()
        loaded = _last_read[key] = reading.load(path, data, progress, covariate)
    return loaded


def _load_for(job: SeriesJob, progress: Callable[[float], None] = lambda share: None) -> Loaded:
    loaded = _load(job.data, _covariate(job), progress)
    if not (job.data.sampling or job.data.control) and lists_only_exceedances(loaded.record, job):
        return _load(job.data.model_copy(update={"sampling": "events"}), _covariate(job), progress)
    return loaded


def _sample(loaded: Loaded, job: SeriesJob) -> Sample:
    if job.fit and (trouble := loaded.record.cut_off.get(job.fit.sign)):
        raise refusal("data.flagged", trouble)
    with reading.with_causes(loaded.warnings):
        sample = sample_of(loaded.record, job)
        if sample.fit.distribution != "none" and not sample.runs_dry:
            check_fittable(sample)
    return sample
