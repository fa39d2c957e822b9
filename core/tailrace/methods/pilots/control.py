"""A control run as ordinary runs: a pilot's data, and the direct curve to draw beside a job's."""

import math
from dataclasses import replace

import numpy as np

from tailrace.ensembles import series
from tailrace.estimates import intervals
from tailrace.estimates.batch import rows_from
from tailrace.estimates.columns import columns_of
from tailrace.estimates.paths.collecting import PathCollector
from tailrace.estimates.pool import Pool
from tailrace.events.compiling import compile_event
from tailrace.events.stationary import for_windows, is_in_long_runs, windows_of
from tailrace.events.study import Study
from tailrace.methods.base import estimator_for
from tailrace.methods.ergodic import MAX_SAMPLES, Ergodic
from tailrace.methods.fitting import with_method
from tailrace.methods.pilots.ordinary import MOST_SAMPLES, Survey
from tailrace.methods.pilots.seasons import SeasonalSurvey, survey_along
from tailrace.samplers.long_runs import counted
from tailrace.schema.event import LevelEvent
from tailrace.schema.job import PathOptions, Stop
from tailrace.schema.result import ControlCurve, CurvePoint
from tailrace.simulation.simulator import AGE
from tailrace.util.arrays import Floats
from tailrace.util.errors import JobRefused
from tailrace.util.formatting import time_at

_FEWEST_RUNS = 4  # a control with fewer is cut up, so that its pieces can be compared
_POINTS = 60  # of a curve of seasons
_FEWEST_WINDOWS = 3  # in a run


def samples_of(study: Study, first: int = 0) -> Floats | None:
    """Give the excess over the level from a step on, as [run, sample], if the control shows it."""
    control, compiled = study.control, compile_event(study.event, study.model)
    if control is None or not is_in_long_runs(study.event, compiled, study.model):
        return None
    params = study.model.spec.params
    names = compiled.names - {*params, AGE.name}
    if not names or not names <= {*control.observables}:
        return None
    windows, every = windows_of(study.event, compiled, study.model), control.header.row_steps
    traced = for_windows(compiled, windows, 0, study.model.dt).monitor.trace
    rows = np.stack([control.values(each, params)[:, first // every :] for each in traced], axis=2)
    return series.squeezed(series.in_samples(rows, windows.stride // every))


def survey_of(study: Study) -> Survey | None:
    """Of all the control run. None if there is none, or if it cannot show this event."""
    if (samples := samples_of(study)) is None:
        return None
    assert isinstance(study.event, LevelEvent)
    windows = windows_of(study.event, compile_event(study.event, study.model), study.model)
    if windows.seasons:
        assert study.control
        return survey_along(samples, windows, study.control.first_age)
    samples = _cut(samples, max(samples.shape[1] // math.ceil(_FEWEST_RUNS / len(samples)), 1))
    if samples.shape[1] < _FEWEST_WINDOWS * windows.width + 4 or not np.isfinite(samples).all():
        return None
    return Survey(samples, windows)


def within_limits(survey: Survey) -> Survey:
    """As much of it as a pilot can use."""
    return Survey(survey.samples[:, : MOST_SAMPLES // len(survey.samples)], survey.windows)


def control_curve(study: Study) -> ControlCurve | None:
    """Counted as `ergodic` counts its own runs."""
    if (survey := survey_of(study)) is None or not survey.varies:
        return None
    assert study.control
    if isinstance(survey, SeasonalSurvey):
        assert survey.margins is not None
        return _of_seasons(study, survey.margins, study.control.length)
    windows, (runs, length) = survey.windows, survey.own.shape
    length = length // math.ceil(runs * length / MAX_SAMPLES) // windows.unit * windows.unit
    sample_time = windows.stride * study.model.dt
    method = Ergodic(
        name="ergodic",
        replicas=runs,
        duration=time_at(length, sample_time),
        separation=time_at(windows.separation(within_limits(survey).memory), sample_time),
    )
    job = study.job.model_copy(update={"paths": PathOptions(keep=0)})
    try:
        direct = with_method(replace(study, job=job, stop=Stop(repeats=1)), method)
    except JobRefused:  # its runs are too short for the event
        return None
    pool, no_keys = Pool(), np.zeros(runs, np.uint64)
    collector = PathCollector(direct, pool.path_statistics)
    for first in range(0, survey.samples.shape[1] - length + 1, length):
        samples = survey.samples[:, first : first + length]
        found = counted(samples, direct.compiled, no_keys, no_keys, runs, direct.compiled.interval)
        collector.look_at(found, pool.repeats)
        pool = pool.plus(rows_from(columns_of(direct, found, [])))
    pool = pool.model_copy(update={"path_statistics": collector.path_statistics})
    estimator = estimator_for(direct)
    chance = estimator.probability(pool)
    shown = estimator.as_reported(
        pool, {"probability": chance, "curve": estimator.curve(pool, chance)}
    )
    return ControlCurve(
        length=study.control.length,
        probability=shown["probability"],
        return_time=shown["return_time"],
        curve=shown["curve"],
    )


def _of_seasons(study: Study, margins: Floats, length: float) -> ControlCurve:
    """Each season is taken for an independent trial."""
    event, count, curve = compile_event(study.event, study.model), margins.size, []
    seen = margins[np.isfinite(margins)]
    for margin in np.linspace(seen.min(), seen.max(), _POINTS, False) if seen.size else ():
        if (chance := intervals.binomial(int((margins > margin).sum()), count)).estimate:
            curve.append(CurvePoint.of(event.level_at(margin), chance))
    chance = intervals.binomial(int((margins > 0).sum()), count)
    return ControlCurve(length=length, probability=chance, return_time=None, curve=curve)


def _cut(values: Floats, length: int) -> Floats:
    """Each row into rows of that length."""
    return values[:, : values.shape[1] // length * length].reshape(-1, length, *values.shape[2:])
