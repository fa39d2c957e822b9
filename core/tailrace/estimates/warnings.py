"""The warnings of a result: each says what happened, and what to do about it."""

from tailrace.estimates.estimator import Estimator, Warnings
from tailrace.estimates.first_hits import why_too_short
from tailrace.estimates.pool import Pool
from tailrace.events.study import Study
from tailrace.schema.base import Caveat
from tailrace.schema.result import BUDGETS, Estimate, StoppedBy
from tailrace.simulation.model import is_black_box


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


def _sameness(study: Study, pool: Pool) -> Warnings:
    """Only a run can show that a program's start is fixed, or that it ignores its seed."""
    seen = pool.curves["level"]
    if is_black_box(study.model) and pool.repeats * study.replicas > 1 and seen.low == seen.high:
        yield (
            "nothing_random",
            "Every path reached the very same level, so the interval may mean nothing. Have the "
            "program use its seed, or give it a spinup; `tailrace check` tests that.",
        )


def _horizon(study: Study, pool: Pool) -> Warnings:
    if reason := why_too_short(study, pool):
        yield (
            "short_horizon",
            f"The horizon is too short for a return time: {reason}. So that is given only as a "
            "lower bound; the probability is unaffected. Lengthen the horizon, or leave it out.",
        )
