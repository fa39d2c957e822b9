"""When a job ends. The rules are tried after every repeat, in index order."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tailrace.estimates.batch import Batch
from tailrace.estimates.intervals import standard_error
from tailrace.estimates.pool import Pool, running
from tailrace.job import Direct
from tailrace.result import StoppedBy
from tailrace.study import DEFAULT_STEPS, Study

# Fewer than these can look precise by chance, so they never meet `relative_error`.
MIN_REPEATS = 30
REPEATS_PER_SPREAD = 100  # more, for each unit of variance / mean**2 between repeats
MIN_DIRECT_PATHS = 100
MIN_DIRECT_HITS = 10


@dataclass(frozen=True)
class Standing:
    """The pool, and what ended the job if anything has."""

    pool: Pool
    stopped_by: StoppedBy | None = None
    failure: str | None = None

    @property
    def over(self) -> bool:
        return self.stopped_by is not None or self.failure is not None


def absorb(study: Study, pool: Pool, batch: Batch) -> Standing:
    """Pool the repeats of `batch` that come next, up to the first at which a rule is met.

    A repeat that would pass the budget of steps is left out. The repeats that fit a budget are
    exchangeable, so their mean is unbiased; adding the one that crosses it would favour long ones.
    """
    assert batch.first <= pool.repeats <= batch.end
    rows = batch.rows[pool.repeats - batch.first :]
    fitting = rows[running(pool.steps, rows["steps"]) <= (study.stop.steps or math.inf)]
    repeats = pool.repeats + 1 + np.arange(len(fitting))
    total = running(pool.total, fitting["estimate"])
    squares = running(pool.squares, fitting["estimate"] ** 2)
    done = _precise(study, repeats, total, squares) | (repeats >= (study.stop.repeats or math.inf))
    pool = pool.plus(fitting[: done.argmax() + 1] if done.any() else fitting)
    if rule := rule_met(study, pool):
        return Standing(pool, rule)
    if len(fitting) < len(rows) or batch.out_of_steps:
        return Standing(pool, "steps")
    return Standing(pool, failure=batch.failure)


def rule_met(study: Study, pool: Pool) -> StoppedBy | None:
    if pool.repeats and _precise(study, pool.repeats, pool.total, pool.squares):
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
    return max(DEFAULT_STEPS, 100 * study.replicas * study.question.path_steps)


def repeats_expected(study: Study, pool: Pool) -> float:
    """A guess at how many repeats will have been pooled at the end, leaving the clock aside."""
    stop, guesses = study.stop, [float(study.stop.repeats or math.inf)]
    if stop.steps and pool.steps:
        guesses.append(pool.repeats * stop.steps / pool.steps)
    if stop.relative_error:
        guesses.append(_repeats_for_precision(study, pool, stop.relative_error))
    return min(guesses)


def _repeats_for_precision(study: Study, pool: Pool, target: float) -> float:
    least = _least_repeats(study)
    if study.certain or pool.repeats < least:
        return least
    if not pool.total:
        return math.inf
    error = float(standard_error(study, pool.repeats, pool.total, pool.squares))
    spread = pool.repeats * (error * pool.repeats / pool.total) ** 2
    if not isinstance(study.method, Direct):
        least += round(REPEATS_PER_SPREAD * spread)
    return max(spread / target / target, least, pool.repeats + 1)


def _least_repeats(study: Study) -> int:
    if study.certain:
        return 1
    if isinstance(study.method, Direct):
        return math.ceil(MIN_DIRECT_PATHS / study.replicas)
    return MIN_REPEATS


def _precise(study: Study, repeats: Any, total: Any, squares: Any) -> Any:
    target = study.stop.relative_error
    if target is None or study.certain:
        return np.full(np.shape(repeats), target is not None)
    with np.errstate(all="ignore"):  # no hits give NaN, which meets nothing
        relative = standard_error(study, repeats, total, squares) * repeats / total
    if isinstance(study.method, Direct):
        enough = (repeats >= _least_repeats(study)) & (
            total * study.replicas > MIN_DIRECT_HITS - 0.5
        )
    else:
        enough = repeats >= MIN_REPEATS + REPEATS_PER_SPREAD * repeats * relative**2
    return enough & (relative <= target)
