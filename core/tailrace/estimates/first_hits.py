"""Return times from paths that have a horizon.

Episodes come as a Poisson process, but a path also meets one that was under way when it began. So
-log(1 - p) is (T + c) / r, where T is the horizon less any window, r is the return time, and c is
about an episode's length. Once the start has been forgotten, first hits come at the rate 1 / r
alone. So the share of them that comes after a *lead* gives T + c, the effective exposure.
"""

import math
from typing import Any

import numpy as np

from tailrace.estimates import intervals
from tailrace.estimates.given_event import _ratio
from tailrace.estimates.pool import Pool
from tailrace.events.study import Study
from tailrace.schema.result import CurvePoint, Estimate
from tailrace.simulation.model import is_black_box
from tailrace.simulation.simulator import ignore_progress
from tailrace.util.arrays import Floats
from tailrace.util.formatting import figure, in_time

_Z = intervals.student(math.inf)
_CLEARLY = 3.3 / _Z  # half-widths of an interval: chance passes it once in 2,000 jobs


def memory_of(study: Study) -> int:
    """The steps in which the model forgets its start, or 0 if that is not known.

    A spin-up that the job gives may be far longer than the model needs, so it tells nothing.
    """
    if is_black_box(study.model):
        return study.model.declared.memory_steps
    if isinstance(study.model.spec.spinup, float):
        return 0
    return study.model.simulator(ignore_progress).memory_steps()


def span_of(study: Study) -> int:
    """The steps from the first at which the event can happen to the last."""
    return round((study.compiled.exposure or 0) / study.model.dt)


def needed_span(study: Study, memory: int) -> int:
    """An episode of a moving mean can last half a window, however short the memory."""
    return max(memory, round((getattr(study.event, "width", None) or 0) / study.model.dt / 2))


def timing(study: Study, memory: int, steps: Floats) -> Floats:
    """Two readings for each first hit: if it is after the lead, and then if in the later half."""
    lead, middle = (study.compiled.earliest + each for each in _cuts(study, memory))
    return np.column_stack([steps > lead, np.where(steps > lead, steps > middle, np.nan)])


def why_too_short(study: Study, pool: Pool) -> str | None:
    """What shows that the horizon cannot give a return time, if anything does."""
    if "memory" not in pool.sums:
        return None
    span, memory = span_of(study), _pooled_memory(pool)
    if study.compiled.windows:  # whose episodes are told apart by the horizon, or by more
        span = study.compiled.interval * study.compiled.windows.stride
    if span < (needed := needed_span(study, memory)):
        lasting = in_time(figure(needed * study.model.dt, 2), study.model.spec.units)
        return f"an episode can last about {lasting}"
    if "first_hits" not in pool.sums or not 0 < pool.total < pool.repeats:
        return None
    (lead, middle), (late, later) = _cuts(study, memory), _shares(pool)
    chance = pool.total / pool.repeats
    if _is_clearly_below(late, _late_share(chance, span - lead, span + lead)):
        return "most paths met an episode that was under way at their start"
    hazard = _late_hazard(chance, late.estimate or 0.0)
    if hazard and _is_clearly_below(
        later, _late_share(-math.expm1(-hazard), span - middle, span - lead)
    ):
        return "first hits were still getting rarer at its end"
    return None


def return_times(study: Study, pool: Pool, found: dict[str, Any]) -> dict[str, Any]:
    """The result's `return_time` and `curve`, from its `probability` and `curve`."""
    chance, span = found["probability"], study.compiled.exposure
    if span is None:
        return {"return_time": None}
    if "first_hits" not in pool.sums or why_too_short(study, pool):
        return {"return_time": lower_bound(chance, span)}
    lead = _cuts(study, _pooled_memory(pool))[0] * study.model.dt
    exposure = _exposure(pool, span, lead)

    def with_wait(point: CurvePoint) -> CurvePoint:
        longer = _depth(chance.estimate, span, lead) / _depth(point.probability, span, lead)
        there = _at_another_level(exposure, longer if chance.estimate else 1.0, span, lead)
        return with_return_time(point, _wait(point.chance, *there))

    return {"return_time": _wait(chance, *exposure), "curve": [*map(with_wait, found["curve"])]}


def lower_bound(chance: Estimate, span: float) -> Estimate:
    """To count the episodes under way as new ones can only shorten a return time."""
    least = intervals.return_time_estimate(chance, span).low
    return Estimate(estimate=None, std_error=None, low=least, high=None)


def with_return_time(point: CurvePoint, wait: Estimate) -> CurvePoint:
    ends = {"return_low": wait.low or None, "return_high": wait.high}
    return point.model_copy(update={"return_time": wait.estimate, **ends})


def _pooled_memory(pool: Pool) -> int:
    """That of the repeats which timed their hits."""
    total, repeats = pool.sum("memory").tolist()
    return round(float(total / repeats))


def _cuts(study: Study, memory: int) -> tuple[int, int]:
    """The lead, and half way from there to the end, in steps at which the model is observed."""
    span, every = span_of(study), study.model.output_every
    lead = min(needed_span(study, memory or span // 4), span // 2) // every * every
    return lead, (lead + span) // 2 // every * every


def _shares(pool: Pool) -> list[Estimate]:
    return [_ratio(sums, pool.repeats, True, False) for sums in pool.sum("first_hits")]


def _is_clearly_below(share: Estimate, value: float) -> bool:
    if share.estimate is None or share.high is None:
        return False
    return share.estimate + _CLEARLY * (share.high - share.estimate) < value


def _late_hazard(chance: float, share: float) -> float:
    """The expected number of episodes in the last stretch, which has that share of first hits."""
    return math.log1p(share * chance / (1 - chance))


def _late_share(chance: float, stretch: float, exposure: float) -> float:
    """The share of first hits that the last stretch of an exposure has, at a steady rate."""
    return math.expm1(-math.log1p(-chance) * stretch / exposure) * (1 - chance) / chance


def _exposure(pool: Pool, span: float, lead: float) -> tuple[float, float, float]:
    """The estimate and its interval. An episode is shorter than the lead, which limits them."""
    late, chance = _shares(pool)[0], pool.total / pool.repeats
    if late.estimate is None or late.low is None or late.high is None or chance >= 1:
        return span, span, span + lead

    def implied(share: float) -> float:
        hazard = _late_hazard(chance, share)
        whole = -math.log1p(-chance) * (span - lead) / hazard if hazard else math.inf
        return min(max(whole, span), span + lead)

    value = implied(late.estimate)
    # Where the limit moves the estimate, the interval moves with it and keeps its width.
    moved = _late_share(chance, span - lead, value) - late.estimate
    least, most = implied(late.high + max(moved, 0)), implied(max(late.low + min(moved, 0), 0))
    # A length cannot be negative, so noise alone would add some. James and Stein's rule shrinks it.
    length, error = value - span, value * (late.std_error or 0.0) / (late.estimate or 1.0)
    value = span + (length - error**2 / length if length > error else 0.0)
    return value, min(least, value), most


def _depth(chance: float | None, span: float, lead: float) -> float:
    """About half the square of a Gaussian level, in standard deviations, and at least 1."""
    return math.log(math.e + (intervals.return_time(chance, span) or 0.0) / (lead or span))


def _at_another_level(
    exposure: tuple[float, float, float], longer: float, span: float, lead: float
) -> tuple[float, float, float]:
    """A diffusion's episodes are `longer` times as long there, and a smooth path's by its root.

    The interval allows for both. The estimate scales only the length that is sure, not its noise.
    """
    value, least, most = (each - span for each in exposure)
    low, high = sorted([longer, math.sqrt(longer)])
    value += least * (math.sqrt(low * high) - 1)
    value, least, most = (span + min(c, lead) for c in (value, least * low, most * high))
    return value, min(least, value), max(most, value)


def _wait(chance: Estimate, exposure: float, least: float, most: float) -> Estimate:
    """The errors of the probability and of the exposure add in squares, on the scale of logs."""
    wait = intervals.return_time_estimate(chance, exposure)
    if (value := wait.estimate) is None:
        return intervals.return_time_estimate(chance, least)
    down, up = math.log(exposure / least), math.log(most / exposure)
    return Estimate(
        estimate=value,
        std_error=wait.std_error and math.hypot(wait.std_error, value * (down + up) / 2 / _Z),
        low=wait.low and value * math.exp(-math.hypot(math.log(wait.low / value), down)),
        high=wait.high and value * math.exp(math.hypot(math.log(wait.high / value), up)),
    )
