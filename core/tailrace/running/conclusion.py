"""The last piece of a job's work: rebuilding its kept paths, and making its result."""

import math
from itertools import accumulate
from typing import Any

from tailrace.estimates.paths.composite import event_paths, replay_steps
from tailrace.estimates.paths.statistics import Candidate
from tailrace.estimates.pool import Pool
from tailrace.events.study import Study
from tailrace.instantons.traces import traces
from tailrace.running import report
from tailrace.running.restarts import RestartWriter
from tailrace.schema.base import Caveat
from tailrace.schema.result import Result, StoppedBy
from tailrace.simulation.metering import spinup_of
from tailrace.simulation.simulator import ProgressCallback, Simulator
from tailrace.util.errors import JobFailed


def conclude(
    study: Study,
    pool: Pool,
    stopped_by: StoppedBy,
    seconds: float,
    on_progress: ProgressCallback,
    restart_writer: RestartWriter | None = None,
) -> Result:
    result, path_statistics = report.result(study, pool, stopped_by, seconds), pool.path_statistics
    more: dict[str, Any] = {"instantons": [*traces(study)]}
    cost, warnings = result.cost, result.warnings
    left = (study.stop.total_steps or math.inf) - cost.steps - cost.spinup_steps
    try:
        steps, simulator = 0, study.model.simulator(on_progress)
        keep, extremes = study.kept_paths, path_statistics.extremes
        if left < math.inf and study.model.traits:  # whose kept paths come from recorded segments
            extremes = extremes[: _affordable(study, extremes, simulator, left)]
        elif left < math.inf:
            keep = _affordable(study, path_statistics.candidates[:keep], simulator, left)
        if path_statistics.candidates and keep:
            more["paths"], steps = event_paths(study, path_statistics, simulator, keep)
        if study.model.traits:
            steps = 0
        if restart_writer is not None and study.paths.restarts:
            more["restarts"], steps = restart_writer.keep(study, extremes, on_progress)
        if len(extremes) < len(path_statistics.extremes):
            message = "Some restart files were left out, since stop.total_steps was spent."
            more["warnings"] = [*warnings, Caveat(code="paths_not_rebuilt", message=message)]
        more["cost"] = result.cost.model_copy(update={"replayed_steps": steps})
    except JobFailed as failure:  # no reason to lose the answer
        message = f"The paths to the event could not be rebuilt; the rest stands. {failure}"
        more["warnings"] = [*result.warnings, Caveat(code="paths_not_rebuilt", message=message)]
    return result.model_copy(update=more)


def _affordable(study: Study, paths: list[Candidate], simulator: Simulator, steps: float) -> int:
    """How many of the paths can be run again in so many steps."""
    costs = accumulate(replay_steps(study, each, spinup_of(simulator)) for each in paths)
    return sum(cost <= steps for cost in costs)
