"""The last piece of a job's work: rebuilding its kept paths, and making its result."""

from typing import Any

from tailrace.estimates.paths.composite import event_paths
from tailrace.estimates.pool import Pool
from tailrace.events.study import Study
from tailrace.instantons.traces import traces
from tailrace.running import report
from tailrace.running.restarts import RestartWriter
from tailrace.schema.base import Caveat
from tailrace.schema.result import Result, StoppedBy
from tailrace.simulation.simulator import ProgressCallback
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
    try:
        steps = 0
        if path_statistics.candidates:
            more["paths"], steps = event_paths(
                study, path_statistics, study.model.simulator(on_progress)
            )
        if study.model.traits:  # whose paths came from recorded segments
            steps = 0
        if restart_writer is not None and study.paths.restarts:
            more["restarts"], steps = restart_writer.keep(
                study, path_statistics.extremes, on_progress
            )
        more["cost"] = result.cost.model_copy(update={"replayed_steps": steps})
    except JobFailed as failure:  # no reason to lose the answer
        message = f"The paths to the event could not be rebuilt; the rest stands. {failure}"
        more["warnings"] = [*result.warnings, Caveat(code="paths_not_rebuilt", message=message)]
    return result.model_copy(update=more)
