"""The level of a return period, read from the curve and from the ends of its band."""

import math
from collections.abc import Sequence
from itertools import pairwise

from tailrace.schema.result import CurvePoint, Estimate


def return_level(curve: Sequence[CurvePoint], exposure: float, period: float) -> Estimate:
    chance = -math.expm1(-exposure / period)
    level, *ends = (_crossing(curve, part, chance) for part in ("probability", "low", "high"))
    if level is None or ends[0] is None or ends[1] is None:
        return Estimate(estimate=level, std_error=None, low=None, high=None)
    low, high = sorted([ends[0], ends[1]])
    return Estimate(estimate=level, std_error=(high - low) / 3.92, low=low, high=high)


def _crossing(curve: Sequence[CurvePoint], part: str, chance: float) -> float | None:
    """Where a part of the curve falls through `chance`; for the upper end, the last time."""
    found = None
    for common, rare in pairwise(curve):
        before, after = getattr(common, part), getattr(rare, part)
        if before and after and before >= chance > after:
            way = math.log(before / chance) / math.log(before / after)
            found = common.level + way * (rare.level - common.level)
            if part != "high":
                break
    return found
