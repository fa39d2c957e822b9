"""The last piece of a job's work: rebuilding its kept paths, and making its result."""

from typing import Any

from tailrace.answers import Caveat
from tailrace.errors import JobFailed
from tailrace.estimates import report
from tailrace.estimates.pool import Pool
from tailrace.instantons.traces import traces
from tailrace.paths.composite import event_paths
from tailrace.result import Result, StoppedBy
from tailrace.segments.restarts import Keeper
from tailrace.simulator import Pulse
from tailrace.study import Study


def conclude(
    study: Study,
    pool: Pool,
    stopped_by: StoppedBy,
    seconds: float,
    pulse: Pulse,
    keeper: Keeper | None = None,
) -> Result:
    result, gleanings = report.result(study, pool, stopped_by, seconds), pool.gleanings
    more: dict[str, Any] = {"instantons": [*traces(study)]}
    try:
        steps = 0
        if gleanings.candidates:
            more["paths"], steps = event_paths(study, gleanings, study.model.simulator(pulse))
        if study.model.traits:  # whose paths came from the books
            steps = 0
        if keeper is not None and study.paths.restarts:
            more["restarts"], steps = keeper.keep(study, gleanings.extremes, pulse)
        more["cost"] = result.cost.model_copy(update={"replayed_steps": steps})
    except JobFailed as failure:  # no reason to lose the answer
        message = f"The paths to the event could not be rebuilt; the rest stands. {failure}"
        more["warnings"] = [*result.warnings, Caveat(code="paths_not_rebuilt", message=message)]
    return result.model_copy(update=more)
