"""What is known to be wrong with an answer is corrected here, or given only as a bound.

An estimator reports the sampling error alone. Three things are done to its answer:

- Its interval is widened by the errors that the repeats share, and so cannot show.
- If the sampler is known to have failed, only the side of its interval that still holds is kept.
- No value is kept that a count in ordinary runs rules out.

Probabilities are moved on the scale of their rate, -log(1 - p), to which a return time is inverse.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

from tailrace.controls.serving import variance_from_shared_starts
from tailrace.estimates import intervals
from tailrace.estimates.catalogue import TOO_LOW
from tailrace.estimates.copies import bias_estimate
from tailrace.estimates.pool import Pool
from tailrace.estimates.trees import variance_from_shared_trunk
from tailrace.events.study import Study
from tailrace.methods.base import method_of
from tailrace.running.concluding.counts import (
    Count,
    counts_of,
    plausible,
    plausible_along,
    shown_curve,
)
from tailrace.running.counting.recount import control_curve
from tailrace.schema.base import Caveat
from tailrace.schema.result import ConvergencePoint, CurvePoint, Estimate, Result

_WRONG_EITHER_WAY = {"poor_fit"}
_DOUBTED_CONTROL = {"control_outdated", "control_redrawn"}

Point = TypeVar("Point", CurvePoint, ConvergencePoint)


def corrected(result: Result, study: Study, pool: Pool) -> Result:
    if study.control and not study.needs_pilot:
        result = result.model_copy(update={"control": control_curve(study)})
    if pool.repeats and not study.certain:
        stretch = math.sqrt(
            variance_from_shared_starts(study, pool.repeats) * variance_from_shared_trunk(pool)
        )
        result = widened(result, Widening(stretch, 1 + (bias_estimate(study) or 0)))
        counts = [*counts_of(result, study, pool)]
        if {each.code for each in result.warnings} & (TOO_LOW | _WRONG_EITHER_WAY):
            result = _as_a_bound(result, counts, study)
        else:
            result = _within_the_counts(result, counts, study)
    choice = result.choice and result.choice.model_copy(update={"direct_curve": None})
    return result.model_copy(update={"choice": choice})


class Widening(NamedTuple):
    stretch: float  # of the standard error
    bias: float  # the factor by which the estimate may be off, either way

    def ends(
        self, value: float | None, low: float | None, high: float | None
    ) -> tuple[float | None, float | None]:
        """Widen the interval of a rate or of a return time."""
        if not value or value == math.inf:  # a bound from n trials goes as 1/n
            factor = self.stretch**2 * self.bias
            return low and low / factor, high and high * factor
        return (
            low and low * (low / value) ** (self.stretch - 1) / self.bias,
            high and high * _power(high / value, self.stretch - 1) * self.bias,
        )

    def of_a_chance(
        self, value: float | None, low: float | None, high: float | None
    ) -> dict[str, Any]:
        if value == 1:  # there is only a bound on the chance of a miss
            return {
                "low": low and max(1 - (1 - low) * self.stretch**2, 0) / self.bias,
                "high": high,
            }
        low, high = self.ends(*(each and _rate(each) for each in (value, low, high)))
        return {"low": low and -math.expm1(-low), "high": high and -math.expm1(-high)}

    def of_a_wait(
        self, value: float | None, low: float | None, high: float | None
    ) -> tuple[float | None, float | None]:
        low, high = self.ends(value, low, high)
        return low, None if high == math.inf else high

    def chance(self, found: Estimate) -> Estimate:
        ends = self.of_a_chance(found.estimate, found.low, found.high)
        error = found.std_error and found.std_error * self.stretch
        return found.model_copy(update={**ends, "std_error": error})

    def point(self, at: Point) -> Point:
        changes = self.of_a_chance(at.probability, at.low, at.high)
        if isinstance(at, CurvePoint):
            waits = self.of_a_wait(at.return_time, at.return_low, at.return_high)
            changes["return_low"], changes["return_high"] = waits
        return at.model_copy(update=changes)


def widened(result: Result, by: Widening) -> Result:
    if by == (1, 1):
        return result
    changes: dict[str, Any] = {
        "probability": by.chance(result.probability),
        "curve": [by.point(at) for at in result.curve],
        "convergence": [by.point(at) for at in result.convergence],
        "saving": result.saving and result.saving / by.stretch**2,
    }
    if wait := result.return_time:
        low, high = by.of_a_wait(wait.estimate, wait.low, wait.high)
        error = wait.std_error and wait.std_error * by.stretch
        changes["return_time"] = wait.model_copy(
            update={"low": low, "high": high, "std_error": error}
        )
    if rates := result.rate_function:
        horizons = [
            at.model_copy(update={"probability": by.chance(at.probability)})
            for at in rates.horizons
        ]
        changes["rate_function"] = rates.model_copy(update={"horizons": horizons})
    return result.model_copy(update=changes)


def _as_a_bound(result: Result, counts: Sequence[Count], study: Study) -> Result:
    """Keep what ordinary runs show, and the sampler's lower end if that holds and they allow it."""
    best = min(counts, key=lambda each: each.probability.high or 1, default=None)
    counted = best.probability if best else intervals.UNKNOWN
    low, high = counted.low or 0.0, counted.high or 1.0
    if _WRONG_EITHER_WAY.isdisjoint(each.code for each in result.warnings):
        own = intervals.lower_bound(result.probability).low or 0.0
        low = own if low < own < high else low
    event, chance = study.compiled, Estimate(estimate=None, std_error=None, low=low, high=high)
    curve = [at for at in (shown_curve(best) if best else []) if event.margin_at(at.level) < 0]
    outcome = "The answer is only a bound"
    outcome += f", and the curve is a count in {best.source}." if best and curve else "."
    warnings = [
        Caveat(code=each.code, message=f"{outcome} {each.message}")
        if each.code in TOO_LOW | _WRONG_EITHER_WAY
        else each
        for each in result.warnings
    ]
    return _with_answer(result, chance, curve, warnings)


def _within_the_counts(result: Result, counts: Sequence[Count], study: Study) -> Result:
    """A count that rules out the answer replaces it. Otherwise they can only shorten the curve."""
    for count in counts:
        pairs = [(result.probability, count.probability)]
        if study.event.horizon is None and result.return_time and count.return_time:
            pairs.append((_inverse(result.return_time), _inverse(count.return_time)))
        for own, counted in pairs:
            least, most = plausible(counted)
            if (own.estimate or own.high or math.inf) < least or (own.estimate or 0) > most:
                return _replaced(result, count, study, _are_apart(own.low, own.high, least, most))
    for count in counts:
        result = _with_a_shorter_curve(result, count, study)
    return result


def _with_a_shorter_curve(result: Result, count: Count, study: Study) -> Result:
    """Keep the stretch around the event's level in which the count rules nothing out."""
    event, levels = study.compiled, [at.level for at in result.curve]
    ruled_out = [
        (event.margin_at(at.level), _are_apart(at.low, at.high, least, most))
        for at, (least, most) in zip(
            result.curve, plausible_along(count, levels, study), strict=True
        )
        if at.level != event.level and not least <= at.probability <= most
    ]
    first = max((margin for margin, _ in ruled_out if margin < 0), default=-math.inf)
    last = min((margin for margin, _ in ruled_out if margin > 0), default=math.inf)
    curve = [at for at in result.curve if first < event.margin_at(at.level) < last]
    warnings = result.warnings
    # Where the curve's own interval allows for the gap, it was only too rough to print.
    if apart := [event.level_at(margin) for margin, is_apart in ruled_out if is_apart]:
        message = (
            f"The curve and a count in {count.source} disagree at levels from {min(apart):.4g} to "
            f"{max(apart):.4g}, so that part of the curve is left out. Doubt the rest of it too."
        )
        warnings = [*warnings, _disagreement(count, message)]
    return result.model_copy(update={"curve": curve, "warnings": warnings})


def _replaced(result: Result, count: Count, study: Study, is_apart: bool) -> Result:
    own, counted = result.probability, count.probability
    message = f"A count in {count.source} rules out the answer of {study.method.name}, so "
    is_doubted = count.is_control and any(w.code in _DOUBTED_CONTROL for w in result.warnings)
    if is_apart and (is_doubted or not method_of(study).selects_paths):  # either may be right
        low, high = min(own.low or 0, counted.low or 0), max(own.high or 1, counted.high or 1)
        chance = Estimate(estimate=None, std_error=None, low=low, high=high)
        message += "only the range that holds both is given. Check that they ran the same model."
        return _with_answer(result, chance, [], [*result.warnings, _disagreement(count, message)])
    if not counted.estimate:
        counted = counted.model_copy(update={"estimate": None})
    message += "the answer and the curve are that count's."
    warnings = [each for each in result.warnings if each.code != "no_hits"]
    found = _with_answer(
        result, counted, shown_curve(count), [*warnings, _disagreement(count, message)]
    )
    return found.model_copy(update={"return_time": count.return_time or found.return_time})


def _disagreement(count: Count, message: str) -> Caveat:
    message += " Use a larger budget, a smaller perturbation, or another method."
    if count.is_control:
        return Caveat(code="disagrees_with_control", message=message)
    return Caveat(code="disagrees_with_direct_runs", message=message)


def _with_answer(
    result: Result, chance: Estimate, curve: list[CurvePoint], warnings: list[Caveat]
) -> Result:
    """Put another answer in the place of the sampler's, and drop what followed from that."""
    changes: dict[str, Any] = {
        "probability": chance,
        "return_time": result.return_time and _wait_at(chance, result),
        "curve": curve,
        "convergence": [],
        "saving": None,
        "rate_function": None,
        "warnings": warnings,
    }
    return result.model_copy(update=changes)


def _wait_at(chance: Estimate, result: Result) -> Estimate:
    """Convert a probability to a return time, in the proportion that the result's own two have."""
    own, wait = result.probability, result.return_time
    assert wait
    for probability, time in ((own.estimate, wait.estimate), (own.high, wait.low)):
        if probability and time and probability < 1:
            found = intervals.return_time_estimate(chance, time * _rate(probability))
            is_a_bound = any(each.code == "short_horizon" for each in result.warnings)
            return (
                intervals.bare(None).model_copy(update={"low": found.low}) if is_a_bound else found
            )
    return intervals.bare(None)


def _are_apart(low: float | None, high: float | None, least: float, most: float) -> bool:
    """A value with no interval has nothing to excuse it."""
    return low is None or high is None or high < least or low > most


def _inverse(wait: Estimate) -> Estimate:
    rate, low, high = (1 / each if each else None for each in (wait.estimate, wait.high, wait.low))
    return Estimate(estimate=rate, std_error=None, low=low or 0.0, high=high)


def _rate(chance: float) -> float:
    return -math.log1p(-chance) if chance < 1 else math.inf


def _power(base: float, exponent: float) -> float:
    return base**exponent if exponent * math.log(base) < 500 else math.inf
