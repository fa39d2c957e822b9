"""The last piece of a job's work: rebuilding its kept paths, and making its result."""

import math
from itertools import accumulate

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
from tailrace.schema.result import Cost, Result, StoppedBy, amended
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
    result = amended(result, instantons=[*traces(study)])
    try:
        result = _with_paths(result, study, kept, on_progress)
        if restart_writer and study.paths.restarts:
            result = _with_restarts(result, study, kept.extremes, restart_writer, on_progress)
    except JobFailed as failure:
        result = without(
            result, "paths_not_rebuilt", "The paths to the event could not be rebuilt", failure
        )
    if not (study.fields and kept.candidates):
        return result
    mapper = Mapper(study, field_files, on_progress)
    try:
        about, maps = mapper.maps(kept, _steps_left(study, result.cost))
    except JobFailed as failure:
        return without(result, "maps_not_made", "The maps could not be made", failure)
    result = amended(result, *warnings_about(about), replayed=mapper.steps, fields=about)
    return with_maps(result, packed(maps))


def without(result: Result, code: str, what: str, failure: JobFailed) -> Result:
    """Warn of a part that failed, which is no reason to lose the answer."""
    return amended(result, Caveat(code=code, message=f"{what}; the rest stands. {failure}"))


def _with_blow_up(
    result: Result, study: Study, found: PathStatistics, on_progress: ProgressCallback
) -> Result:
    if not (paths := found.suspects(study.compiled)):
        return result
    simulator, left = study.model.simulator(on_progress), _steps_left(study, result.cost)
    try:
        warnings, steps = blow_up.look_at(study, paths[-1], simulator, left)
    except JobFailed as failure:
        return without(
            result, "paths_not_rebuilt", "The most extreme path could not be rebuilt", failure
        )
    return amended(result, *warnings, replayed=0 if in_segments(study.model) else steps)


def _steps_left(study: Study, cost: Cost) -> float:
    spent = cost.steps + cost.spinup_steps + cost.replayed_steps
    return (study.stop.total_steps or math.inf) - spent


def _with_paths(
    result: Result, study: Study, kept: PathStatistics, on_progress: ProgressCallback
) -> Result:
    """A program's kept paths come from its recorded segments, and so cost nothing."""
    simulator, keep = study.model.simulator(on_progress), study.kept_paths
    is_free, left = in_segments(study.model), _steps_left(study, result.cost)
    if left < math.inf and not is_free:
        left *= KEPT_PATHS_SHARE if study.fields else 1  # the rest is for the maps
        keep = _affordable(study, kept.candidates[:keep], simulator, left)
    if not (kept.candidates and keep):
        return result
    paths, steps = event_paths(study, kept, simulator, keep)
    return amended(result, replayed=0 if is_free else steps, paths=paths)


def _with_restarts(
    result: Result,
    study: Study,
    extremes: list[Candidate],
    writer: RestartWriter,
    on_progress: ProgressCallback,
) -> Result:
    count = _affordable(
        study, extremes, study.model.simulator(on_progress), _steps_left(study, result.cost)
    )
    restarts, steps = writer.keep(study, extremes[:count], on_progress)
    if count < len(extremes):
        message = "Some restart files were left out, since stop.total_steps was spent."
        result = amended(result, Caveat(code="paths_not_rebuilt", message=message))
    return amended(result, replayed=steps, restarts=restarts)


def _affordable(study: Study, paths: list[Candidate], simulator: Simulator, steps: float) -> int:
    """How many of the paths can be run again in so many steps."""
    costs = accumulate(replay_steps(study, each, spinup_of(simulator)) for each in paths)
    return sum(cost <= steps for cost in costs)
