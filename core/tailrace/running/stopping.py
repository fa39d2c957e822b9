"""When a job ends. The rules are tried after every repeat, in index order."""

import math
from dataclasses import dataclass

import numpy as np

from tailrace.estimates.batch import Batch
from tailrace.estimates.pool import Pool, running
from tailrace.events.study import Study
from tailrace.methods.base import estimator_for
from tailrace.running.preparation import DEFAULT_STEPS
from tailrace.schema.result import Choice, StoppedBy


@dataclass(frozen=True)
class PoolStatus:
    """The pool, and what ended the job if anything has."""

    pool: Pool
    stopped_by: StoppedBy | None = None
    failure: str | None = None

    @property
    def over(self) -> bool:
        return self.stopped_by is not None or self.failure is not None


def absorb(study: Study, pool: Pool, batch: Batch) -> PoolStatus:
    """Pool the repeats of `batch` that come next, up to the first at which a rule is met.

    A repeat that would pass the budget of steps is left out. The repeats that fit a budget are
    exchangeable, so their mean is unbiased; adding the one that crosses it would favour long ones.
    """
    if batch.choice:
        choice = Choice.model_validate_json(batch.choice)
        spent = {"steps": choice.steps, "spinup_steps": choice.spinup_steps}
        return PoolStatus(Pool(choice=batch.choice, pilot_steps=choice.steps, **spent))
    assert batch.first <= pool.repeats <= batch.end
    stop, first = study.stop, pool.repeats
    rows = batch.rows[first - batch.first :]
    fitting = rows[running(pool.steps, rows["steps"]) <= (stop.steps or math.inf)]
    done = first + 1 + np.arange(len(fitting)) >= (stop.repeats or math.inf)
    if stop.relative_error and len(fitting):
        done |= study.certain or estimator_for(study).precise_after_each(
            pool, fitting, stop.relative_error
        )
    pool = pool.plus(fitting[: done.argmax() + 1] if done.any() else fitting)
    path_statistics = pool.path_statistics.plus(
        batch.path_statistics, range(first, pool.repeats), study.paths
    )
    pool = pool.model_copy(update={"path_statistics": path_statistics})
    if rule := rule_met(study, pool):
        return PoolStatus(pool, rule)
    if len(fitting) < len(rows) or batch.out_of_steps:
        return PoolStatus(pool, "steps")
    return PoolStatus(pool, failure=batch.failure)


def rule_met(study: Study, pool: Pool) -> StoppedBy | None:
    target = study.stop.relative_error
    if target and pool.repeats and (study.certain or estimator_for(study).is_precise(pool, target)):
        return "relative_error"
    if pool.repeats >= (study.stop.repeats or math.inf):
        return "repeats"
    if pool.steps >= (study.stop.steps or math.inf):
        return "steps"
    return None


def step_limit(study: Study, pool: Pool) -> int:
    """The most that the next repeat may take. Even with no budget, an endless one is cut off."""
    if study.stop.steps:
        return study.stop.steps - pool.steps
    if study.stop.seconds:
        return 2**62
    path_steps = sum(each.path_steps for each in [study.compiled, *study.other_horizons])
    return max(DEFAULT_STEPS, 100 * study.replicas * path_steps)


def repeats_expected(study: Study, pool: Pool) -> float:
    """A guess at how many repeats will have been pooled at the end, leaving the clock aside."""
    stop, guesses = study.stop, [float(study.stop.repeats or math.inf)]
    if stop.steps and (counted := pool.steps - pool.pilot_steps):
        guesses.append(pool.repeats * (stop.steps - pool.pilot_steps) / counted)
    if stop.relative_error:
        needed = estimator_for(study).repeats_needed(pool, stop.relative_error)
        guesses.append(1 if study.certain else max(needed, pool.repeats + 1))
    return min(guesses)
