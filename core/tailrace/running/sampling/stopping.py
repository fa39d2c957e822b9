"""When a job ends. The rules are tried after every repeat, in index order."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tailrace.checks import drift
from tailrace.estimates.batch import Batch
from tailrace.estimates.pool import Pool, running
from tailrace.events.study import Study
from tailrace.methods.base import estimator_for, method_of
from tailrace.running.preparing.preparation import DEFAULT_STEPS
from tailrace.schema.result import Choice, StoppedBy
from tailrace.simulation.model import declared_by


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
        return PoolStatus(
            Pool(
                choice=batch.choice,
                pilot_steps=choice.steps,
                pilot_spinup_steps=choice.spinup_steps,
                **spent,
            )
        )
    assert batch.first <= pool.repeats <= batch.end
    stop, first = study.stop, pool.repeats
    rows = batch.rows[first - batch.first :]
    steps = running(pool.steps, rows["steps"])
    in_all = steps + running(pool.spinup_steps, rows["spinup_steps"])
    fits = (steps <= (stop.steps or math.inf)) & (in_all <= (study.total_budget or math.inf))
    fitting, repeats = rows[fits], first + 1 + np.arange(fits.sum())
    done = (repeats >= (stop.repeats or math.inf)) | _has_no_room(
        study, pool, repeats, in_all[fits]
    )
    if stop.relative_error and len(fitting):
        done |= study.certain or estimator_for(study).precise_after_each(
            pool, fitting, stop.relative_error
        )
    pool = pool.plus(fitting[: done.argmax() + 1] if done.any() else fitting)
    path_statistics = pool.path_statistics.plus(
        batch.path_statistics, range(first, pool.repeats), study.paths
    )
    pool = pool.model_copy(update={"path_statistics": path_statistics})
    if drift.applies_to(study) and (failure := drift.refusal_by(study, pool.sum(drift.COLUMN))):
        return PoolStatus(pool, failure=failure)
    if rule := rule_met(study, pool):
        return PoolStatus(pool, rule)
    if len(fitting) < len(rows) or batch.out_of_steps:
        left = allowance(study, pool)
        return PoolStatus(pool, "steps" if left.steps <= left.in_all else "total_steps")
    return PoolStatus(pool, failure=batch.failure)


def rule_met(study: Study, pool: Pool) -> StoppedBy | None:
    target = study.stop.relative_error
    if target and pool.repeats and (study.certain or estimator_for(study).is_precise(pool, target)):
        return "relative_error"
    if pool.repeats >= (study.stop.repeats or math.inf):
        return "repeats"
    if pool.steps >= (study.stop.steps or math.inf):
        return "steps"
    if _has_no_room(study, pool, pool.repeats, pool.steps + pool.spinup_steps):
        return "total_steps"
    return None


def _has_no_room(study: Study, pool: Pool, repeats: Any, spent: Any) -> Any:
    """Whether `total_steps` is too nearly spent to begin another repeat; element by element."""
    each = (spent - pool.pilot_steps - pool.pilot_spinup_steps) / np.maximum(repeats, 1)
    each = np.maximum(each, method_of(study).planned_steps(study) * np.sign(repeats))
    return spent + 0.9 * each >= (study.total_budget or math.inf)


def steps_cut_off(study: Study, pool: Pool, stopped_by: StoppedBy) -> int:
    """Those of a repeat that a budget ended, which were paid for too."""
    if stopped_by == "total_steps" and rule_met(study, pool):
        return 0
    return int(max(min(allowance(study, pool)), 0)) if stopped_by.endswith("steps") else 0


class Allowance(NamedTuple):
    steps: float
    in_all: float = math.inf  # with spin-up


def allowance(study: Study, pool: Pool) -> Allowance:
    """The most that the next repeats may take. Even with no budget, an endless one is cut off."""
    in_all = (study.total_budget or math.inf) - pool.steps - pool.spinup_steps
    if study.stop.budget or study.stop.seconds:
        return Allowance((study.stop.steps or math.inf) - pool.steps, in_all)
    path_steps = sum(each.path_steps for each in [study.compiled, *study.other_horizons])
    return Allowance(max(DEFAULT_STEPS, 100 * study.replicas * path_steps), in_all)


def steps_of_a_repeat(study: Study, pool: Pool, steps: int = 0, way: float | None = None) -> float:
    """With spin-up. Until one is pooled it is a guess, from one that has come so far."""
    if pool.repeats:
        spent = pool.steps + pool.spinup_steps - pool.pilot_steps - pool.pilot_spinup_steps
        return max(spent / pool.repeats, 1)
    return _foreseen_steps(study, declared_by(study.model).spinup_steps, steps, way)


def _foreseen_steps(study: Study, spinup: int, steps: int = 0, way: float | None = None) -> float:
    method, direct = method_of(study), study.replicas * (study.compiled.path_steps + spinup)
    return method.planned_steps(study) or max(method.expected_steps(direct, steps, way), 1)


def repeats_expected(study: Study, pool: Pool) -> float:
    """A guess at how many repeats will have been pooled at the end, leaving the clock aside."""
    stop, guesses = study.stop, [float(study.stop.repeats or math.inf)]
    if stop.steps and (counted := pool.steps - pool.pilot_steps):
        guesses.append(pool.repeats * (stop.steps - pool.pilot_steps) / counted)
    elif stop.steps and study.model.costly and not study.needs_pilot:
        guesses.append(math.floor((stop.steps - pool.steps) / _foreseen_steps(study, 0) + 0.1))
    if study.total_budget and not study.needs_pilot:
        left = study.total_budget - pool.pilot_steps - pool.pilot_spinup_steps
        guesses.append(math.floor(left / steps_of_a_repeat(study, pool) + 0.1))
    if stop.relative_error:
        needed = estimator_for(study).repeats_needed(pool, stop.relative_error)
        guesses.append(1 if study.certain else max(needed, pool.repeats + 1))
    return min(guesses)
