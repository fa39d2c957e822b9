"""The warnings of a result: each says what happened, and what to do about it."""

from collections.abc import Iterator

from tailrace.estimates.intervals import FEW_ANCESTORS
from tailrace.estimates.pool import SMALLEST_PROBABILITY, Pool
from tailrace.job import Cloning, Direct, Splitting
from tailrace.result import Caveat, Estimate, StoppedBy
from tailrace.study import Study

FEW_REPEATS = 10


def caveats(study: Study, pool: Pool, chance: Estimate, stopped_by: StoppedBy) -> list[Caveat]:
    found = [*_ending(study, pool, chance, stopped_by), *_question(study)]
    if not isinstance(study.method, Direct) and pool.repeats and not study.certain:
        found += _sampling(study.method, pool, chance)
        if isinstance(study.method, Cloning):
            found += _cloning(study, pool)
    return [*(Caveat(code=code, message=text) for code, text in found), *study.model.warnings]


def _ending(
    study: Study, pool: Pool, chance: Estimate, stopped_by: StoppedBy
) -> Iterator[tuple[str, str]]:
    stop = study.stop
    mend = f"Extend the job, or run it again, with a larger stop.{stopped_by}."
    if pool.repeats == 0:
        yield (
            "cut_short",
            f"The budget of {stopped_by} ran out before one repeat had finished, so there is no "
            f"estimate. {mend} Fewer replicas make a repeat cheaper; for a transition, check that "
            "paths can end.",
        )
        return
    if stopped_by in ("steps", "seconds") and (stop.relative_error or stop.repeats):
        goal = f"{stop.repeats:,} repeats" if stop.repeats else ""
        if stop.relative_error:
            goal = f"a relative error of {stop.relative_error:g}"
        yield "cut_short", f"The budget of {stopped_by} ran out before {goal}. {mend}"
    if chance.estimate == 0 and not study.certain:
        advice = "Use the method ams, or run for longer."
        if isinstance(study.method, Cloning):
            advice = "Use a larger tilt, or several."
        if isinstance(study.method, Splitting):
            advice = (
                "Check that the level can be reached and that the score rises towards it, or use "
                f"more replicas. Probabilities below {SMALLEST_PROBABILITY:g} are out of reach."
            )
        yield (
            "no_hits",
            f"No path reached the event. That does not make it impossible: it only shows that its "
            f"probability is below {chance.high:.2g}. {advice}",
        )


def _question(study: Study) -> Iterator[tuple[str, str]]:
    if study.question.decided_at_start:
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
    elif study.question.exposure is not None and study.model.first_values is not None:
        yield (
            "start_not_stationary",
            "The return time assumes a stationary start, and this one is fixed; the probability "
            "is unaffected. For a return time, use start: stationary.",
        )


def _sampling(
    method: Splitting | Cloning, pool: Pool, chance: Estimate
) -> Iterator[tuple[str, str]]:
    if chance.low is None:
        yield (
            "no_interval",
            "There is no spread to measure the error by, between repeats or between the families "
            "of one. Run 30 repeats or more, or use more replicas.",
        )
    elif 1 < pool.repeats < FEW_REPEATS and pool.total:
        yield (
            "few_repeats",
            f"The interval rests on {pool.repeats} repeats, and so few can agree by chance. Run "
            "30 or more.",
        )
    elif pool.total and pool.total**2 < 0.2 * pool.repeats * pool.squares:
        carrying = pool.total**2 / pool.squares
        yield (
            "heavy_tail",
            f"In effect {carrying:,.0f} of the {pool.repeats:,} repeats carry the estimate, so "
            "rarer and larger ones may be missing and the true value may lie above the interval. "
            "Use more replicas, or a better score or tilt.",
        )
    if pool.total and pool.ancestors < FEW_ANCESTORS:
        yield (
            "few_ancestors",
            f"The paths that reached the event descend, in effect, from {pool.ancestors:.1f} "
            f"first paths, and an error bar needs {FEW_ANCESTORS}. Use more replicas or repeats.",
        )
    if pool.extinct > 0.05 * pool.repeats:
        yield (
            "extinction",
            f"In {pool.extinct:,} of {pool.repeats:,} repeats all paths tied below the event. "
            "Those count as 0, which keeps the estimate unbiased but makes it noisier. Use more "
            "replicas or a smoother score.",
        )
    if method.perturbation is not None:
        yield (
            "perturbed",
            f"The model has no noise, so each copy was displaced by {method.perturbation:g}. "
            "Check that the answer holds with a smaller method.perturbation.",
        )


def _cloning(study: Study, pool: Pool) -> Iterator[tuple[str, str]]:
    effective = pool.least_effective / pool.repeats
    if effective < max(0.05 * study.replicas, 1.5):
        yield (
            "collapsed_weights",
            f"At some resampling, {effective:.1f} of the {study.replicas:,} replicas carried all "
            "the weight, so the estimate may be far too low. Use a shorter interval or a smaller "
            "tilt.",
        )
    if pool.floor > 0:
        yield (
            "tilt_too_strong",
            "Nearly every path overshot the level, so those that only just reach it, which matter "
            "most, are missing and the estimate may be far too low. Use a smaller tilt.",
        )
