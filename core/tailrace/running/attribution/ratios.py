"""Comparing two independent results: the ratio of their probabilities, and the shift in level.

An interval joins the two results' own, side by side on the scale of logs. That is the method of
variance estimates recovery, which keeps the skew that each method allows for.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from tailrace.estimates.intervals import bare
from tailrace.schema.result import CurvePoint, Estimate, Result

_SLOPE_SPAN = 1.0  # in the log of the probability, on each side
_LARGEST = 1e300


class RatioPoint(NamedTuple):
    level: float
    ratio: Estimate


def ratio(changed: Estimate, reference: Estimate) -> Estimate:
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
    return Estimate(
        estimate=value,
        std_error=_finite(value * math.sqrt(variance_of(changed) + variance_of(reference))),
        low=value * math.exp(-math.hypot(down, reference_up)),
        high=_finite(value * math.exp(min(math.hypot(up, reference_down), 709))),
    )


def variance_of(chance: Estimate) -> float:
    """Relative. NaN if it is not known."""
    if not chance.estimate or chance.std_error is None:
        return math.nan
    return (chance.std_error / chance.estimate) ** 2


def ratios_by_level(changed: Result, reference: Result) -> list[RatioPoint]:
    """At the levels of the reference's curve that the other one spans."""
    found = ((point, at_level(changed.curve, point.level)) for point in reference.curve)
    return [RatioPoint(at.level, ratio(other, _chance(at))) for at, other in found if other]


def level_shift(reference: Result, changed: Sequence[Result], sign: float) -> Estimate:
    """From the changed world's curve that shows it best. If none reaches that far, a bound."""
    found = filter(None, (_shift(reference, each.curve) for each in changed))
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


def _shift(reference: Result, curve: Sequence[CurvePoint]) -> Estimate | None:
    if not (wanted := reference.probability.estimate):
        return None
    for place, (common, rare) in enumerate(pairwise(curve)):
        if common.probability >= wanted >= rare.probability and (slope := _slope(curve, place)):
            fall = math.log(common.probability / rare.probability)
            way = fall and math.log(common.probability / wanted) / fall
            shift = common.level + way * (rare.level - common.level) - reference.level
            there = ratio(_between(common, rare, way), reference.probability)
            if not (there.low and there.high):
                return bare(shift)
            low, high = sorted(shift - math.log(end) / slope for end in (there.low, there.high))
            return Estimate(estimate=shift, std_error=(high - low) / 3.92, low=low, high=high)
    return None


def _bound(reference: Result, changed: Sequence[Result], sign: float) -> Estimate:
    """From the levels that are surely commoner, or surely rarer, than the reference's event."""
    least, most = reference.probability.low, reference.probability.high
    if least is None or most is None:
        return bare(None)
    known = [(each.level, each.probability) for each in changed]
    known += [(point.level, _chance(point)) for each in changed for point in each.curve]
    margins = [(sign * (level - reference.level), chance) for level, chance in known]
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


def at_level(curve: Sequence[CurvePoint], level: float) -> Estimate | None:
    for common, rare in pairwise(curve):
        if 0 <= (way := (level - common.level) / (rare.level - common.level)) <= 1:
            return _between(common, rare, way)
    return None


def _between(common: CurvePoint, rare: CurvePoint, way: float) -> Estimate:
    def mixed(first: float | None, second: float | None) -> float | None:
        return None if first is None or second is None else first ** (1 - way) * second**way

    low, high = mixed(common.low, rare.low), mixed(common.high, rare.high)
    value = mixed(common.probability, rare.probability)
    return Estimate(estimate=value, std_error=None, low=low, high=high)


def _chance(point: CurvePoint) -> Estimate:
    return Estimate(estimate=point.probability, std_error=None, low=point.low, high=point.high)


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
