"""Means over the paths that reached the event, and the durations of transitions.

A mean given the event is a ratio A/B of two unbiased sums: of weight times value, and of weight.
Its error comes from how A - mean x B varies between independent units. Those are the repeats or,
where repeats are few, the families within them.

Those terms are skewed, since a rare heavy unit tends to have an unusual value. A sample that lacks
such units has both a shifted mean and a small spread, so the interval is longer on their side.
"""

import math

import numpy as np

from tailrace.estimates import intervals
from tailrace.estimates.pool import Pool
from tailrace.events.readings import is_share
from tailrace.events.study import Study
from tailrace.schema.result import Durations, Estimate, Mean
from tailrace.util.arrays import Floats
from tailrace.util.formatting import time_at

_ENOUGH_REPEATS = 30
_FEWEST_UNITS = 5
# A sample's own skewness is too low in just the cases that miss. With this factor, intervals from
# `ams` and `gpa` held 95% to 98% of the time, over thousands of samples of 20 to 200 units.
_MORE_SKEWED = 2


def means(study: Study, pool: Pool) -> dict[str, Mean]:
    found = {}
    for place, (key, reading) in enumerate((study.paths.means or {}).items(), 1):
        sums = _readings(pool)[place] if pool.total else np.zeros(18)
        mean = _ratio(sums, pool.repeats, is_share(reading, study.model), study.certain)
        defined = min(sums[1] / pool.total, 1.0) if pool.total else None
        found[key] = Mean(**mean.model_dump(), defined=defined)
    return found


def durations(study: Study, pool: Pool) -> Durations | None:
    if "duration" not in pool.curves or not (weight := pool.sum("readings")[0][1]):
        return None
    curve = pool.curves["duration"]
    steps, longer = (
        curve.margins,
        np.array(curve.total) / (pool.total if study.compiled.ends_at_level else weight),
    )
    # Only whole steps make edges, or most bins would be empty.
    first, last = np.flatnonzero(steps < curve.low)[-1], np.flatnonzero(steps >= curve.high)[0]
    edges = [first, *(i for i in range(first + 1, last + 1) if steps[i] % 1 == 0)]
    used = np.flatnonzero(np.diff(longer[edges]))
    edges = edges[used[0] : used[-1] + 2]
    return Durations(
        mean=_ratio(_readings(pool)[0], pool.repeats, False, study.certain),
        edges=[time_at(math.floor(step), study.model.dt) for step in steps[edges]],
        shares=(-np.diff(longer[edges])).clip(0).tolist(),
    )


def _readings(pool: Pool) -> Floats:
    sums = pool.sum("readings")
    return np.hstack([sums, np.broadcast_to(pool.sum("higher_readings"), (len(sums), 10))])


def _ratio(sums: Floats, repeats: int, is_share: bool, certain: bool) -> Estimate:
    """From A and B, then the sums of A A, A B and B B over repeats, and over families.

    Then come the sums of A A A, A A B, A B B, B B B and B B B B over each.
    """
    a, b = sums[:2].tolist()
    if not b:
        return intervals.bare(None)
    mean = a / b
    if certain:
        return intervals.exact(mean)
    aa, ab, bb = (sums[2:5] if repeats >= _ENOUGH_REPEATS else sums[5:8]).tolist()
    units = b * b / bb if bb else 0.0
    if units < _FEWEST_UNITS:
        return intervals.bare(mean)
    error = math.sqrt(max(aa - 2 * mean * ab + mean * mean * bb, 0) * units / (units - 1)) / b
    if is_share:  # as many independent trials as would give this error
        mean = min(mean, 1.0)
        trials = mean * (1 - mean) / error**2 if 0 < mean < 1 and error else units
        trials *= (intervals.student(math.inf) / intervals.student(units)) ** 2
        chance = intervals.binomial(mean * trials, trials)
        return chance.model_copy(update={"estimate": mean, "std_error": error or None})
    *cubes, fourth = (sums[8:13] if repeats >= _ENOUGH_REPEATS else sums[13:]).tolist()
    # The heaviest units decide the variance, so it has fewer degrees of freedom (Satterthwaite).
    t = intervals.student(1 + min(bb / fourth * bb if fourth else units, units - 1))
    extra = _MORE_SKEWED * _skewness(cubes, mean, error * b) * (2 * t * t + 1) / 6  # Edgeworth's
    low, high = mean - (t + max(-extra, 0)) * error, mean + (t + max(extra, 0)) * error
    return Estimate(estimate=mean, std_error=error, low=low, high=high)


def _skewness(cubes: list[float], mean: float, spread: float) -> float:
    """That of the sum of A - mean x B, or 0 where it is lost to rounding."""
    with np.errstate(all="ignore"):
        terms = np.array(cubes) * [1, -3, 3, -1] * np.float64(mean) ** np.arange(4)
        skewness = terms.sum() / np.float64(spread) ** 3
    is_known = np.isfinite(skewness) and abs(terms.sum()) > 1e-12 * abs(terms).max()
    return float(np.clip(skewness, -1, 1)) if is_known else 0.0
