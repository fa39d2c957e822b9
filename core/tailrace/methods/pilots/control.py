"""A control run as a pilot's ordinary runs."""

import math

import numpy as np

from tailrace.ensembles import series
from tailrace.events.compiling import compile_event
from tailrace.events.stationary import for_windows, is_in_long_runs, windows_of
from tailrace.events.study import Study
from tailrace.methods.pilots.ordinary import MOST_SAMPLES, Survey
from tailrace.methods.pilots.seasons import survey_along
from tailrace.schema.event import LevelEvent
from tailrace.simulation.simulator import AGE
from tailrace.util.arrays import Floats

_FEWEST_RUNS = 4  # a control with fewer is cut up, so that its pieces can be compared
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


def _cut(values: Floats, length: int) -> Floats:
    """Each row into rows of that length."""
    return values[:, : values.shape[1] // length * length].reshape(-1, length, *values.shape[2:])
