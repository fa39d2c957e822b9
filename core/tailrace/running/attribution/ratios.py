"""Comparing two independent results: the ratio of their probabilities, and the shift in level.

An interval joins the two results' own, side by side on the scale of logs. That is the method of
variance estimates recovery, which keeps the skew that each method allows for.

With many repeats, a method raises its upper end by the first Edgeworth term for its skewness. Third
cumulants subtract in a difference of logs, so those terms are then netted, and not both added.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from tailrace.estimates.families import MIN_REPEATS
from tailrace.estimates.intervals import bare
from tailrace.estimates.return_levels import between
from tailrace.schema.result import CurvePoint, Estimate, Result

_SLOPE_SPAN = 1.0  # in the log of the probability, on each side
_LARGEST = 1e300


class RatioPoint(NamedTuple):
    level: float
    ratio: Estimate


def probability_ratio(changed: Result, reference: Result) -> Estimate:
    skews_cancel = _skews_cancel(changed, reference)
    return ratio(changed.probability, denominator(changed, reference), skews_cancel)


def denominator(changed: Result, reference: Result) -> Estimate:
    """The reference's probability, with the error that it brings to the ratio.

    At a return level, the probability is nearly fixed and it is the level that is in doubt. That
    moves the changed world's probability by as many times more as its curve is steeper.
    """
    chance, wait, level = reference.probability, reference.return_time, reference.level
    if not (reference.return_level and wait and chance.estimate and level is not None):
        return chance
    ours, theirs = (_slope_at(each.curve, level) for each in (changed, reference))
    steeper = ours / theirs if ours and theirs else 1.0

    def combined(of_chance: float, of_wait: float) -> float:
        """The smaller of the two errors is common to both, and the rest is the larger's own."""
        common = min(of_chance, of_wait) ** 2
        own = of_chance**2 - common + (1 - steeper) ** 2 * (of_wait**2 - common)
        return math.sqrt(steeper**2 * common + own)

    (down, up), (sooner, later) = _reach(chance), _reach(wait)
    error = combined(*(math.sqrt(variance_of(each)) for each in (chance, wait)))
    if not math.isfinite(down + up + sooner + later + error):
        return chance
    return Estimate(
        estimate=chance.estimate,
        std_error=chance.estimate * error,
        low=chance.estimate * math.exp(-combined(down, later)),
        high=chance.estimate * math.exp(combined(up, sooner)),
    )


def ratio(changed: Estimate, reference: Estimate, skews_cancel: bool = False) -> Estimate:
    """If either had no hit or is only a bound, the ratio is only a bound too."""
    if not (changed.estimate and reference.estimate):
        low = _over(changed.low or 0.0, reference.high) or 0.0
        zero = 0.0 if changed.estimate == 0 and reference.estimate else None
        high = _over(changed.high, reference.low)
        return Estimate(estimate=zero, std_error=None, low=low, high=high)
    value = changed.estimate / reference.estimate
    (down, up), (reference_down, reference_up) = _reach(changed), _reach(reference)
    if math.isnan(down + up + reference_down + reference_up):
        return bare(value)
    skew = 0.0
    if skews_cancel and 0 < (both := down**2 + reference_down**2) < math.inf:
        ours, theirs = max(up - down, 0), max(reference_up - reference_down, 0)
        up, reference_up = up - ours, reference_up - theirs
        skew = (ours * down**2 - theirs * reference_down**2) / both
    return Estimate(
        estimate=value,
        std_error=_finite(value * math.sqrt(variance_of(changed) + variance_of(reference))),
        low=value * math.exp(min(skew, 0) - math.hypot(down, reference_up)),
        high=_finite(value * math.exp(min(max(skew, 0) + math.hypot(up, reference_down), 709))),
    )


def variance_of(chance: Estimate) -> float:
    """Relative. NaN if it is not known."""
    if not chance.estimate or chance.std_error is None:
        return math.nan
    return (chance.std_error / chance.estimate) ** 2


def ratios_by_level(changed: Result, reference: Result) -> list[RatioPoint]:
    """At the levels of the reference's curve that the other one spans."""
    found = ((point, at_level(changed.curve, point.level)) for point in reference.curve)
    return [RatioPoint(at.level, ratio(other, at.chance)) for at, other in found if other]


def level_shift(reference: Result, changed: Sequence[Result], sign: float) -> Estimate:
    """From the changed world's curve that shows it best. If none reaches that far, a bound."""
    found = filter(None, (_shift(reference, each) for each in changed))
    best = min(found, key=lambda each: each.std_error or math.inf, default=None)
    return best or _bound(reference, changed, sign)


def level_as_rare(reference: Result, curve: Sequence[CurvePoint]) -> float | None:
    """A guess, from the nearer end of a curve that does not reach the reference's probability."""
    if not (wanted := reference.probability.estimate) or not curve:
        return None
    place = 0 if wanted > curve[0].probability else len(curve) - 1
    if slope := _slope(curve, place):
        return float(
            f"{curve[place].level + math.log(wanted / curve[place].probability) / slope:.8g}"
        )
    return None


def _skews_cancel(*results: Result) -> bool:
    return all(each.repeats >= MIN_REPEATS for each in results)


def _shift(reference: Result, changed: Result) -> Estimate | None:
    if not (wanted := reference.probability.estimate) or reference.level is None:
        return None
    curve, skews_cancel = changed.curve, _skews_cancel(changed, reference)
    for place, (common, rare) in enumerate(pairwise(curve)):
        if common.probability >= wanted >= rare.probability and (slope := _slope(curve, place)):
            fall = math.log(common.probability / rare.probability)
            way = fall and math.log(common.probability / wanted) / fall
            shift = common.level + way * (rare.level - common.level) - reference.level
            there = ratio(between(common, rare, way).chance, reference.probability, skews_cancel)
            if not (there.low and there.high):
                return bare(shift)
            low, high = sorted(shift - math.log(end) / slope for end in (there.low, there.high))
            return Estimate(estimate=shift, std_error=(high - low) / 3.92, low=low, high=high)
    return None


def _bound(reference: Result, changed: Sequence[Result], sign: float) -> Estimate:
    """From the levels that are surely commoner, or surely rarer, than the reference's event."""
    least, most = reference.probability.low, reference.probability.high
    if least is None or most is None or (level := reference.level) is None:
        return bare(None)
    known = [(each.level, each.probability) for each in changed]
    known += [(point.level, point.chance) for each in changed for point in each.curve]
    margins = [(sign * (at - level), chance) for at, chance in known if at is not None]
    beyond = max((at for at, each in margins if (each.low or 0) > most), default=None)
    short = min((at for at, each in margins if (each.high or 1) < least), default=None)
    low, high = (None if end is None else sign * end + 0.0 for end in (beyond, short)[:: int(sign)])
    return Estimate(estimate=None, std_error=None, low=low, high=high)


def _slope(curve: Sequence[CurvePoint], place: int) -> float:
    """Of the log of the probability against the level, over enough of the curve to be smooth."""
    here = math.log(curve[place].probability)
    near = [n for n, at in enumerate(curve) if abs(math.log(at.probability) - here) <= _SLOPE_SPAN]
    first, last = curve[max(near[0] - 1, 0)], curve[min(near[-1] + 1, len(curve) - 1)]
    run = last.level - first.level
    return run and math.log(last.probability / first.probability) / run


def _slope_at(curve: Sequence[CurvePoint], level: float) -> float | None:
    distances = [abs(point.level - level) for point in curve]
    return _slope(curve, distances.index(min(distances))) if curve else None


def at_level(curve: Sequence[CurvePoint], level: float) -> Estimate | None:
    for common, rare in pairwise(curve):
        if 0 <= (way := (level - common.level) / (rare.level - common.level)) <= 1:
            return between(common, rare, way).chance
    return None


def _reach(chance: Estimate) -> tuple[float, float]:
    """From the log of the estimate to each end of its interval."""
    if chance.low is None or chance.high is None or not chance.estimate:
        return math.nan, math.nan
    down = math.log(chance.estimate / chance.low) if chance.low else math.inf
    return down, math.log(chance.high / chance.estimate)


def _over(above: float | None, below: float | None) -> float | None:
    return _finite(above / below) if below and above is not None else None


def _finite(value: float) -> float | None:
    return value if value < _LARGEST else None
