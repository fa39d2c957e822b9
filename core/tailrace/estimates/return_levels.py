"""The level of a return period, and a result that is restated at it.

A pilot aims the sampler near that level. The level itself is read from the curve afterwards, and
the rest of the answer is then read from the curve too.
"""

import json
import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from tailrace.estimates import intervals
from tailrace.estimates.paths.statistics import PathStatistics
from tailrace.schema.base import Caveat
from tailrace.schema.event import LevelEvent
from tailrace.schema.result import CurvePoint, Estimate, Result

_WIDTH = 2 * intervals.student(math.inf)  # of an interval, in standard errors
_OUT_OF_REACH = (
    "The curve does not reach this return period, so its level is not known. Give a larger budget, "
    "or ask for a period that the curve spans."
)


def at_its_return_level(result: Result) -> Result:
    """A job that gives its level keeps its result as it is."""
    if not (period := getattr(result.job.event, "period", None)):
        return result
    found = return_level(result.curve, period)
    warnings = [each for each in result.warnings if each.code != "no_hits"]
    changes = {
        "return_level": found,
        "choice": result.choice and result.choice.model_copy(update={"level": None}),
        "convergence": [],
        "warnings": warnings,
    }
    if found.estimate is None or (moved := restated(result, found.estimate)) is None:
        unknown = {
            "level": None,
            "probability": intervals.UNKNOWN,
            "return_time": intervals.bare(None),
            "warnings": [*warnings, Caveat(code="no_hits", message=_OUT_OF_REACH)],
        }
        return result.model_copy(update=changes | unknown)
    return moved.model_copy(update=changes)


def return_level(curve: Sequence[CurvePoint], period: float) -> Estimate:
    parts = "return_time", "return_low", "return_high"
    level, *ends = (_crossing(curve, part, period) for part in parts)
    if level is not None and ends[0] is None and ends[1] is not None:
        ends[0] = _beyond_the_curve(curve, level, ends[1], period)
    if level is None or ends[0] is None or ends[1] is None:
        return intervals.bare(level)
    low, high = sorted([ends[0], ends[1]])
    return Estimate(estimate=level, std_error=(high - low) / _WIDTH, low=low, high=high)


def _beyond_the_curve(
    curve: Sequence[CurvePoint], level: float, commoner: float, period: float
) -> float | None:
    """Carry the interval's rarer end on at the slope that the curve has from its commoner end.

    Each point from there on gives an end, and the middle one is taken, since a point's interval can
    be wide or narrow by chance. With the nearest, 85% of jobs on a flow with regimes held.
    """
    first = min(curve, key=lambda at: abs(at.level - commoner))
    if not (first.return_time and first.return_time < period):
        return None
    slope = (level - first.level) / math.log(period / first.return_time)
    points = (at for at in curve if slope * (at.level - first.level) >= 0)
    ends = (at.level + slope * math.log(period / at.return_low) for at in points if at.return_low)
    reaches = [slope * (end - level) for end in ends if slope * (end - level) > 0]
    return level + max(median(reaches), slope * (level - commoner)) / slope if reaches else None


def restated(result: Result, level: float) -> Result | None:
    """The same runs' answer at another level, if the curve spans it. The curve moves with it."""
    if level == result.level:
        return result
    pairs = [*pairwise(result.curve)]
    ways = [(level - common.level) / (rare.level - common.level) for common, rare in pairs]
    if (place := next((n for n, way in enumerate(ways) if 0 <= way <= 1), None)) is None:
        return None
    own = between(*pairs[place], ways[place]).model_copy(update={"level": level})
    spacing = min(abs(rare.level - common.level) for common, rare in pairs)
    curve = [
        own if n == place else between(common, rare, ways[place])
        for n, (common, rare) in enumerate(pairs)
        if n == place or abs(rare.level - common.level) < 1.5 * spacing  # not across a gap
    ]
    wait = result.return_time and _like(
        result.return_time, own.return_time, own.return_low, own.return_high
    )
    chance = _like(result.probability, own.probability, own.low, own.high)
    return result.model_copy(
        update={"level": level, "probability": chance, "return_time": wait, "curve": curve}
    )


def between(common: CurvePoint, rare: CurvePoint, way: float) -> CurvePoint:
    """The point that lies a share `way` from one to the other, on the scale of logs."""
    values = {
        key: None if None in (first, second) else first ** (1 - way) * second**way
        for (key, first), (_, second) in zip(common, rare, strict=True)
        if key != "level"
    }
    return CurvePoint(level=common.level + way * (rare.level - common.level), **values)


def paths_of(found: PathStatistics, choice: str | None, result: Result) -> PathStatistics:
    """A pool's kept paths, without those that fall short of a return level."""
    event, options = result.job.event, result.job.paths
    aim = json.loads(choice)["level"] if choice else None
    if aim is None or options is None or options.level is not None or aim == result.level:
        return found
    assert isinstance(event, LevelEvent)
    margin = math.inf if result.level is None else event.sign * (result.level - aim)
    return found.beyond(margin, options.sample_size)


def _like(known: Estimate, value: float | None, low: float | None, high: float | None) -> Estimate:
    """Its standard error is to its interval as that of `known` is, which allows for skewness."""
    error = None
    if value and low and high:
        width = _WIDTH
        if known.estimate and known.std_error and known.low and known.high:
            width = math.log(known.high / known.low) * known.estimate / known.std_error
        error = value * math.log(high / low) / width
    return Estimate(estimate=value, std_error=error, low=low, high=high)


def _crossing(curve: Sequence[CurvePoint], part: str, period: float) -> float | None:
    """Where a part of the curve rises through `period`; for the lower end, the last time."""
    found = None
    for common, rare in pairwise(curve):
        before, after = getattr(common, part), getattr(rare, part)
        if before and after and before <= period < after:
            way = math.log(period / before) / math.log(after / before)
            found = common.level + way * (rare.level - common.level)
            if part != "return_low":
                break
    return found
