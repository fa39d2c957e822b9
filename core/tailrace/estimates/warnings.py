"""The warnings of a result: each says what happened, and what to do about it."""

import math

from tailrace.estimates.estimator import Estimator, Warnings
from tailrace.estimates.pool import Pool
from tailrace.events.study import Study
from tailrace.schema.base import Caveat
from tailrace.schema.result import BUDGETS, Estimate, StoppedBy

_NOTICEABLE = 0.05


def warnings_of(
    estimator: Estimator, pool: Pool, chance: Estimate, stopped_by: StoppedBy
) -> list[Caveat]:
    study = estimator.study
    found = [*_ending(study, pool, stopped_by), *_of_the_event(study)]
    if pool.repeats and not study.certain:
        found += [*_sameness(study, pool), *_horizon(study, pool)]
        found += estimator.warnings(pool, chance)
    return [Caveat(code=code, message=text) for code, text in found]


def _ending(study: Study, pool: Pool, stopped_by: StoppedBy) -> Warnings:
    stop = study.stop
    advice = f"Extend the job, or run it again, with a larger stop.{stopped_by}."
    if pool.repeats == 0:
        beyond = " beyond the pilot's count" * bool(study.direct_counts[1])
        yield (
            "cut_short",
            f"The budget of {stopped_by} ran out before one repeat had finished, so there is no "
            f"estimate{beyond}. {advice} Fewer replicas make a repeat cheaper; for a "
            "transition, check that paths can end.",
        )
        return
    if stopped_by in BUDGETS and (stop.relative_error or stop.repeats):
        goal = f"{stop.repeats:,} repeats" if stop.repeats else ""
        if stop.relative_error:
            goal = f"a relative error of {stop.relative_error:g}"
        yield "cut_short", f"The budget of {stopped_by} ran out before {goal}. {advice}"


def _of_the_event(study: Study) -> Warnings:
    if study.compiled.decided_at_start:
        yield (
            "hit_at_start",
            "The event already holds at the start, so it is certain. Check the level, and whether "
            "you meant above or below.",
        )
    elif study.certain:
        yield (
            "nothing_random",
            "The model has no noise and its start is fixed, so every path is the same. Add noise, "
            "or use start: stationary.",
        )
    elif study.compiled.exposure is not None and not study.model.stationary:
        yield (
            "start_not_stationary",
            "The return time assumes a stationary start, and this one is not; the probability "
            "is unaffected. For a return time, use start: stationary, or stationary: true in a "
            "model.yaml.",
        )


def _sameness(study: Study, pool: Pool) -> Warnings:
    """Only a run can show that a program's start is fixed, or that it ignores its seed."""
    seen = pool.curves["level"]
    if study.model.traits and pool.repeats * study.replicas > 1 and seen.low == seen.high:
        yield (
            "nothing_random",
            "Every path reached the very same level, so the interval may mean nothing. Have the "
            "program use its seed, or give it a spinup; `tailrace check` tests that.",
        )


def _horizon(study: Study, pool: Pool) -> Warnings:
    """A return time counts every hit as a new event, even one under way at the start."""
    if study.compiled.exposure is None or study.event.horizon is None or not pool.total:
        return
    chance, at_once = pool.total / pool.repeats, float(pool.mean("at_once"))
    if chance >= 1:
        return
    share = math.log1p(-min(at_once, chance)) / math.log1p(-chance)
    if share > _NOTICEABLE:
        yield (
            "short_horizon",
            f"{share:.0%} of the events were already under way at the start, so the return "
            "time is too short by at least that share; the probability is unaffected. Use a "
            "horizon many times the correlation time, and many times any window.",
        )
