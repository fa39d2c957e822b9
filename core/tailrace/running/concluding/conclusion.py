"""The last piece of a job's work: rebuilding its kept paths, and making its result."""

import math
from itertools import accumulate
from typing import Any

from tailrace.controls.keys import portable
from tailrace.ensembles.files import EnsembleFiles
from tailrace.estimates.paths import blow_up
from tailrace.estimates.paths.composite import event_paths, replay_steps
from tailrace.estimates.paths.maps import Mapper, warnings_about
from tailrace.estimates.paths.statistics import Candidate, PathStatistics
from tailrace.estimates.pool import Pool
from tailrace.estimates.return_levels import paths_of
from tailrace.events.study import KEPT_PATHS_SHARE, Study
from tailrace.instantons.traces import traces
from tailrace.running.concluding import report
from tailrace.running.kept.restarts import RestartWriter
from tailrace.running.preparing.starts import with_its_start
from tailrace.running.sampling import keeping
from tailrace.running.sampling.checking import with_checks
from tailrace.schema.base import Caveat, with_maps
from tailrace.schema.grids import packed
from tailrace.schema.result import Cost, Result, StoppedBy
from tailrace.simulation.metering import spinup_of
from tailrace.simulation.segmented import in_segments
from tailrace.simulation.segments.field_files import FieldFiles
from tailrace.simulation.simulator import ProgressCallback, Simulator
from tailrace.util.errors import JobFailed


def conclude(
    study: Study,
    pool: Pool,
    stopped_by: StoppedBy,
    seconds: float,
    on_progress: ProgressCallback,
    restart_writer: RestartWriter | None = None,
    field_files: FieldFiles | None = None,
    files: EnsembleFiles | None = None,
) -> Result:
    result = with_checks(report.result(study, pool, stopped_by, seconds), study, pool, on_progress)
    result = with_its_start(result, study.model, pool)
    result = _with_blow_up(result, study, pool.path_statistics, on_progress)
    kept = paths_of(pool.path_statistics, pool.choice, result)
    result = with_paths_and_maps(result, study, kept, on_progress, restart_writer, field_files)
    result = keeping.described(result, study, files) if files else result
    return result.model_copy(update={"job": portable(result.job)})


def with_paths_and_maps(
    result: Result,
    study: Study,
    kept: PathStatistics,
    on_progress: ProgressCallback,
    restart_writer: RestartWriter | None,
    field_files: FieldFiles | None,
) -> Result:
    result = _with_paths(result, study, kept, on_progress, restart_writer)
    if study.fields and kept.candidates:
        return _with_maps(result, study, kept, Mapper(study, field_files, on_progress))
    return result


def _with_blow_up(
    result: Result, study: Study, found: PathStatistics, on_progress: ProgressCallback
) -> Result:
    if not (paths := found.suspects(study.compiled)):
        return result
    simulator, left = study.model.simulator(on_progress), _steps_left(study, result.cost)
    try:
        warnings, steps = blow_up.look_at(study, paths[-1], simulator, left)
    except JobFailed as failure:  # no reason to lose the answer
        message = f"The most extreme path could not be rebuilt; the rest stands. {failure}"
        warnings, steps = [Caveat(code="paths_not_rebuilt", message=message)], 0
    replayed = result.cost.replayed_steps + (0 if in_segments(study.model) else steps)
    cost = result.cost.model_copy(update={"replayed_steps": replayed})
    return result.model_copy(update={"warnings": [*result.warnings, *warnings], "cost": cost})


def _steps_left(study: Study, cost: Cost) -> float:
    spent = cost.steps + cost.spinup_steps + cost.replayed_steps
    return (study.stop.total_steps or math.inf) - spent


def _with_maps(result: Result, study: Study, found: PathStatistics, mapper: Mapper) -> Result:
    try:
        about, maps = mapper.maps(found, _steps_left(study, result.cost))
    except JobFailed as failure:  # no reason to lose the answer
        message = f"The maps could not be made; the rest stands. {failure}"
        warnings = [*result.warnings, Caveat(code="maps_not_made", message=message)]
        return result.model_copy(update={"warnings": warnings})
    steps = result.cost.replayed_steps + mapper.steps
    more = {
        "fields": about,
        "warnings": [*result.warnings, *warnings_about(about)],
        "cost": result.cost.model_copy(update={"replayed_steps": steps}),
    }
    return with_maps(result.model_copy(update=more), packed(maps))


def _with_paths(
    result: Result,
    study: Study,
    path_statistics: PathStatistics,
    on_progress: ProgressCallback,
    restart_writer: RestartWriter | None,
) -> Result:
    more: dict[str, Any] = {"instantons": [*traces(study)]}
    left, warnings = _steps_left(study, result.cost), result.warnings
    if study.fields and not in_segments(study.model):
        left *= KEPT_PATHS_SHARE  # the rest is for the maps
    try:
        steps, simulator = 0, study.model.simulator(on_progress)
        keep, extremes = study.kept_paths, path_statistics.extremes
        if left < math.inf and in_segments(
            study.model
        ):  # whose kept paths come from recorded segments
            extremes = extremes[: _affordable(study, extremes, simulator, left)]
        elif left < math.inf:
            keep = _affordable(study, path_statistics.candidates[:keep], simulator, left)
        if path_statistics.candidates and keep:
            more["paths"], steps = event_paths(study, path_statistics, simulator, keep)
        if in_segments(study.model):
            steps = 0
        if restart_writer is not None and study.paths.restarts:
            more["restarts"], steps = restart_writer.keep(study, extremes, on_progress)
        if len(extremes) < len(path_statistics.extremes):
            message = "Some restart files were left out, since stop.total_steps was spent."
            more["warnings"] = [*warnings, Caveat(code="paths_not_rebuilt", message=message)]
        steps += result.cost.replayed_steps
        more["cost"] = result.cost.model_copy(update={"replayed_steps": steps})
    except JobFailed as failure:  # no reason to lose the answer
        message = f"The paths to the event could not be rebuilt; the rest stands. {failure}"
        more["warnings"] = [*result.warnings, Caveat(code="paths_not_rebuilt", message=message)]
    return result.model_copy(update=more)


def _affordable(study: Study, paths: list[Candidate], simulator: Simulator, steps: float) -> int:
    """How many of the paths can be run again in so many steps."""
    costs = accumulate(replay_steps(study, each, spinup_of(simulator)) for each in paths)
    return sum(cost <= steps for cost in costs)
