"""A question to an ensemble, from its job to its result."""

import json
import math
import time
from dataclasses import replace

import numpy as np

from tailrace.checks import drift
from tailrace.estimates.pool import Pool
from tailrace.estimates.return_levels import paths_of
from tailrace.events.dated import with_period_in_model_time
from tailrace.events.study import Study
from tailrace.methods.base import BEYOND_A_PERIOD
from tailrace.methods.fitting import at_level, fit_study
from tailrace.running.asking.job import EnsembleJob, EnsembleResult
from tailrace.running.asking.paths import with_paths
from tailrace.running.concluding import report as reporting
from tailrace.running.counting.recount import Recount, Rows, pooled, with_memory
from tailrace.running.counting.sources import Opened, open_ensemble
from tailrace.running.preparing.starts import configured
from tailrace.schema.base import Caveat, Check, Report, maps_of, with_maps
from tailrace.schema.job import PathOptions, Stop
from tailrace.schema.result import Result
from tailrace.simulation.catalog import find_family
from tailrace.util.errors import refusal, unknown

_COSTLY_MAPS = 100  # paths, by default
_STEP = Check(
    name="step",
    outcome="not_tested",
    sentence="The answer is for the ensemble's own time step, which was not tested on this event.",
)
_NOT_ALLOWED_FOR = "Segments of the ensemble failed, and a retry drew other paths. The estimate "
_NOT_ALLOWED_FOR += "may be too low, and its interval does not allow for that."


def check(job: EnsembleJob, thorough: bool) -> EnsembleJob:
    study = _study(job, _opened(job))
    filled = {"model": study.model.spec, "paths": study.paths, "event": study.job.event}
    return job.model_copy(update=filled | {"seed": study.seed})


def run(job: EnsembleJob, report: Report) -> EnsembleResult:
    began, source = time.monotonic(), _opened(job)
    study = _study(job, source)
    checks = [_STEP, *study.provenance.checks]
    if study.control and all(each.name != "spinup" for each in checks):
        checks.append(drift.of_the_control(study))
    first, seen = source.tree(0, study.observed), Rows()
    spreads = np.array([np.nanstd(first.column(each)) for each in study.observed])
    study = with_memory(study, first)
    del first
    pool = pooled(study, source, seen, report)
    if aim := _aim(study, pool):
        study = at_level(study, aim[0]).with_compiled(rarest=aim[1] / BEYOND_A_PERIOD)
        pool = pooled(study, source, seen, report)
    result = reporting.result(study, pool, "repeats", 0.0)
    kept = paths_of(pool.path_statistics, aim and json.dumps({"level": aim[0]}), result)
    note = "running paths again"
    result = with_paths(result, study, kept, seen, spreads, lambda _: report(0.9, note))
    cost = result.cost.model_copy(update={"seconds": round(time.monotonic() - began, 3)})
    parts = dict(result) | {
        "job": job,
        "checks": checks,
        "cost": cost,
        "warnings": _warnings(result),
    }
    return with_maps(EnsembleResult(**parts, source=source.about.source), maps_of(result))


def _opened(job: EnsembleJob) -> Opened:
    """A job notes how much of a control run it took, so that its growth changes no digit."""
    is_a_control = job.model.control == job.ensemble
    return open_ensemble(job.ensemble, job.model.control_length if is_a_control else None)


def _study(job: EnsembleJob, source: Opened) -> Study:
    about = source.about
    if job.model.name not in ("", about.model.name):
        raise refusal("model", f"is that of the ensemble, {about.model.name}; remove it")
    model = configured(source.family or find_family(about.model.name), about.model)
    paths = job.paths or PathOptions()
    usual = {"keep": 0, "mapped": _COSTLY_MAPS if paths.fields and model.costly else None}
    paths = paths.model_copy(update={k: v for k, v in usual.items() if getattr(paths, k) is None})
    method = Recount(
        horizon=about.horizon,
        runs=about.starts,
        perturbation=about.perturbation,
        calibration=about.calibration,
    )
    event, stop = with_period_in_model_time(job.event, model), Stop(repeats=about.source.repeats)
    own = {"seed": job.seed or 0, "event": event, "model": model.spec, "paths": paths}
    study = fit_study(job.model_copy(update=own | {"method": method}), event, method, stop, model)
    for name in sorted({*study.observed} - {*about.observables}):
        known = unknown("observable", name, about.observables)
        raise refusal("event", f"the ensemble did not keep {name}; in it, {known}")
    return replace(study, provenance=about.provenance)


def _aim(study: Study, pool: Pool) -> tuple[float, float] | None:
    """Find a level near that of a return period, and the chance that goes with the period."""
    event, sums = study.compiled, pool.curves["level"]
    if not (period := getattr(study.event, "period", None)):
        return None
    if event.year:
        chance = event.year * study.model.dt / period
    else:
        chance = -math.expm1(-(event.exposure or 0) / period)
    commoner = np.flatnonzero(np.array(sums.total) > chance * pool.repeats)
    return event.level_at(float(sums.margins[commoner.max(initial=0)])), chance


def _warnings(result: Result) -> list[Caveat]:
    return [
        Caveat(code=each.code, message=_NOT_ALLOWED_FOR) if each.code == "paths_redrawn" else each
        for each in result.warnings
    ]
