"""Counting an event in the trees of an ensemble, as a method would in its own runs."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from tailrace.ensembles import recounting, series
from tailrace.ensembles.counting import Samples
from tailrace.ensembles.tree import Tree
from tailrace.estimates.batch import rows_from
from tailrace.estimates.columns import columns_of
from tailrace.estimates.paths.collecting import PathCollector
from tailrace.estimates.pool import Pool
from tailrace.estimates.recounts import MOMENTS, RecountEstimator
from tailrace.events.stationary import for_windows, has_windows, is_in_long_runs, windows_of
from tailrace.events.study import Study
from tailrace.events.windows import Seasons
from tailrace.methods.base import Method
from tailrace.methods.fitting import with_method
from tailrace.methods.pilots.ordinary import MOST_SAMPLES, Survey
from tailrace.running.counting.sources import Opened, of_a_control
from tailrace.samplers.branching.plan import A_SEASON
from tailrace.samplers.sample import Sample, WeightedPaths
from tailrace.samplers.windows import of_its_families, sample_of, trunk_alone
from tailrace.schema.base import Report
from tailrace.schema.job import PathOptions
from tailrace.schema.measured import Calibration
from tailrace.schema.result import ControlCurve
from tailrace.simulation.model import with_equations
from tailrace.simulation.simulator import NO_END
from tailrace.util.arrays import Flags, Floats, Ints, Keys
from tailrace.util.errors import JobFailed, JobRefused, refusal
from tailrace.util.formatting import in_time, time_at
from tailrace.util.randomness import Purpose, derive, repeat_keys

Rows = dict[tuple[bytes, int], Floats]  # the stored row of a lineage at a step


class Recount(Method):
    """Stands for the method that made the ensemble. No job can name it."""

    name: Literal["ensemble"] = "ensemble"
    horizon: int | None
    memory: int = 1  # of the event's observable, in rows
    runs: int = 1
    perturbation: float | None = None
    calibration: Calibration | None = None

    estimator = RecountEstimator
    version = 1
    samples = False
    counts_windows = True
    keeps_an_ensemble = False

    def fit(self, study: Study) -> Study:
        event, compiled, model = study.event, study.compiled, study.model
        if not has_windows(event):
            raise refusal("event.avoid", "cannot be counted in an ensemble; run a job for it")
        windows = windows_of(event, compiled, model, in_rows=True)
        if self.horizon is None:
            if not is_in_long_runs(event, compiled, model):
                raise refusal(
                    "event",
                    "this ensemble is of long runs, which show only a level that is free of t; if "
                    "the model has seasons, name one in `during`",
                )
            compiled = replace(compiled, until=NO_END)
        else:
            self._check_horizon(study)
            seasons = Seasons(compiled.opens, compiled.until, event.kind == "average")
            windows, compiled = replace(windows, seasons=seasons), replace(compiled, exposure=None)
        reach = windows.width + self.memory + (windows.span or 0)
        compiled = for_windows(compiled, windows, reach, model.dt)
        separation = A_SEASON if windows.seasons else windows.separation(self.memory)
        if self.calibration and self.calibration.mean:
            model = with_equations(model, "").scaled(self.calibration.mean, self.calibration.spread)
        return replace(study, model=model, compiled=replace(compiled, interval=separation))

    def _check_horizon(self, study: Study) -> None:
        assert self.horizon is not None
        end = in_time(f"{time_at(self.horizon, study.model.dt):g}", study.model.spec.units)
        if study.compiled.until > self.horizon:
            key = "during" if getattr(study.event, "during", None) else "horizon"
            raise refusal(f"event.{key}", f"must end by {end}, as this ensemble's paths do")
        if getattr(study.job.event, "return_period", None) and not study.compiled.year:
            raise refusal("event.return_period", "needs an ensemble of long runs; give a level")

    def sentence(self) -> str:
        return "Counted the event in an ensemble"


def with_memory(study: Study, tree: Tree) -> Study:
    """Measure that of the event's observable, along the longest ordinary runs of a steady model."""
    if (windows := study.compiled.windows) is None or windows.seasons:
        return study
    runs = np.flatnonzero(tree.is_ordinary & (2 * tree.rows > tree.rows[tree.is_ordinary].max()))
    length = min(tree.rows[runs].min(), MOST_SAMPLES // runs.size)
    own = _excesses(study, tree)[tree.first[runs, None] + np.arange(length)]
    memory = max(Survey(series.squeezed(own), windows).memory, 1)
    return with_method(study, study.method.model_copy(update={"memory": memory}))


def pooled(study: Study, source: Opened, seen: Rows, report: Report) -> Pool:
    """One tree is in memory at a time."""
    pool, repeats = Pool(), source.about.source.repeats
    for repeat, tree in enumerate(source.trees(study.observed)):
        report(0.9 * repeat / repeats, f"counting repeat {repeat + 1:,} of {repeats:,}")
        sample = _sample_in(study, tree, repeat, seen)
        collector = PathCollector(study, pool.path_statistics)
        collector.look_at(sample, repeat)
        found = pool.path_statistics.plus(
            collector.path_statistics, range(repeat, repeat + 1), study.paths
        )
        pool = pool.plus(rows_from(columns_of(study, sample, [])))
        pool = pool.model_copy(update={"path_statistics": found})
    return pool


def control_curve(study: Study) -> ControlCurve | None:
    """Count a job's event in its control run, unless that cannot show it."""
    control, names = study.control, study.observed
    if not (control and names and {*names} <= {*control.observables}):
        return None
    source, job = of_a_control(control), study.job.model_copy(update={"paths": PathOptions(keep=0)})
    try:
        own = with_method(replace(study, job=job), Recount(horizon=None))
        own = with_memory(own, source.tree(0, names))
        pool = pooled(own, source, {}, lambda *_: None)
    except (JobRefused, JobFailed):  # the event is of one path, or the runs are too short for it
        return None
    if pool.curves["level"].low == pool.curves["level"].high:
        return None
    chance = (estimator := RecountEstimator(own)).probability(pool)
    shown = {"probability": chance, "curve": estimator.curve(pool, chance)}
    shown = estimator.as_reported(pool, shown)
    return ControlCurve(length=control.length, **shown)


def _sample_in(study: Study, tree: Tree, repeat: int, seen: Rows) -> Sample:
    """The rows at which any lineages end are added to `seen`."""
    event = study.compiled
    assert event.windows
    samples, families, alone, trials = recounting.counted(tree, _excesses(study, tree), event)

    def traced(places: Ints) -> tuple[Flags, Ints, _Lineages]:
        first_start = np.append(tree.starts["step"], NO_END)
        earliest = first_start[np.searchsorted(tree.start_run, tree.run)]
        known = earliest[tree.member[places]] <= tree.steps[tree.root[places]]
        known &= bool(study.paths.sample_size)
        key = repeat_keys(study.seed, repeat, 1)
        return known, tree.steps[places[known]], _Lineages(study, tree, places[known], key, seen)

    ordinary = samples._replace(weight=alone)
    found = sample_of(samples, event, event.interval, 1, families, traced, ordinary)
    is_own, has_branches = tree.is_ordinary & ~tree.is_control, not tree.is_ordinary.all()
    stored = samples.family[tree.is_control[tree.member]].max(initial=-1) + 1 if has_branches else 0
    columns: dict[str, Any] = {
        "trials": trials / np.mean(found.inflation),
        "branches": int(has_branches),
        "own_runs": int(tree.rows[is_own].sum() * tree.every),
        "control": int(tree.is_control.any()),
        "on_the_control": int(stored > 0),
    }
    curves = found.curves or {}
    if has_branches and trials:
        curves |= trunk_alone(ordinary, event.windows, event.interval)
        counted = curves["trunk episodes" if event.windows.span is None else "trunk"]
        columns["ordinary_estimate"] = float(counted.weight[counted.margin > 0].sum())
    elif has_branches:
        curves |= _moments(tree, samples)
    columns = {key: np.array([each]) for key, each in columns.items()}
    columns |= found.columns | of_its_families(found, families, stored)
    return found._replace(columns=columns, curves=curves)


def _excesses(study: Study, tree: Tree) -> Floats:
    return recounting.excesses(tree, study.compiled, study.model.spec.params, study.model.dt)


def _moments(tree: Tree, samples: Samples) -> dict[str, WeightedPaths]:
    """Give those of the logs of a resampled population's weights, to be pooled by level."""
    weight, margin = tree.weight[tree.first], np.maximum.reduceat(samples.margin, tree.first)
    weight, margin = weight[weight > 0] * tree.unit, margin[weight > 0]
    zeros, logs = np.zeros(weight.size, np.int64), -np.log(weight)
    terms = zip(MOMENTS, (1.0 + zeros, logs, logs**2), strict=True)
    return {name: WeightedPaths(zeros, each, margin, zeros) for name, each in terms}


class _Lineages:
    def __init__(self, study: Study, tree: Tree, rows: Ints, key: Keys, seen: Rows) -> None:
        self._event, self._tree, self._rows, self._key = study.compiled, tree, rows, key
        self._seen, self._names = seen, study.observed
        lag = math.ceil(-min([0, *(study.paths.lags or ())]) / study.model.dt)
        self._shown = study.compiled.earliest + lag

    def last_keys(self, places: Ints) -> Keys:
        return derive(self._key.repeat(places.size), Purpose.KEEP, self._rows[places])

    def lineage(self, place: int) -> NDArray[Any]:
        """It begins at the last start that leaves room for all that is to be shown."""
        tree, row = self._tree, self._rows[place]
        member, step = tree.member[row], int(tree.steps[row])
        legs, starts = tree.legs_of(member), tree.starts_of(member)
        latest = min(step - self._shown, legs["step"][1:].min(initial=NO_END))
        start = starts[: max(int(np.searchsorted(starts["step"], latest, "right")), 1)][-1:]
        first = start["step"][0]
        legs = legs[legs["step"] < max(self._event.round_to_restart(step), first + 1)]
        legs = legs[max(np.searchsorted(legs["step"], first, "right") - 1, 0) :].copy()
        legs["step"][0] = first
        found = np.append(start, legs)
        self._seen[found.tobytes(), step] = np.array([tree.column(n)[row] for n in self._names])
        return found
