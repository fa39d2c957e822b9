"""Standard errors and 95% intervals from the sums over repeats."""

import math
from typing import Any

import numpy as np
from scipy import special

from tailrace.estimates.pool import Pool
from tailrace.job import Cloning, Direct
from tailrace.result import Estimate
from tailrace.study import Study

FEW_ANCESTORS = 10
_TAIL = 0.025


def standard_error(study: Study, repeats: Any, total: Any, squares: Any) -> Any:
    """Of the mean over repeats, element by element; NaN where it cannot be measured."""
    mean = np.divide(total, repeats)
    if isinstance(study.method, Direct):
        return np.sqrt(mean * np.maximum(1 - mean, 0) / (repeats * float(study.replicas)))
    with np.errstate(all="ignore"):
        spread = np.maximum(np.divide(squares, repeats) - mean**2, 0.0)
        return np.where(repeats > 1, np.sqrt(spread / (repeats - 1)), np.nan)


def probability(study: Study, repeats: int, total: float, squares: float) -> Estimate:
    if repeats == 0:
        return Estimate(estimate=None, std_error=None, low=0.0, high=1.0)
    mean = min(total / repeats, 1.0)
    error = float(standard_error(study, repeats, total, squares))
    if study.certain and round(mean, 9) in (0, 1):
        return Estimate(estimate=round(mean), std_error=0.0, low=round(mean), high=round(mean))
    cloning = isinstance(study.method, Cloning)
    if cloning and mean == 0:  # clones are not independent trials, but repeats are
        return _binomial(0, repeats)
    # The first paths of a splitting run are direct runs, and one that hits is never retired. So
    # with no hits, or nothing but hits, counting those paths gives a bound that assumes nothing.
    all_or_none = mean == 0 or mean > 1 - 1e-12
    if isinstance(study.method, Direct) or (all_or_none and not cloning):
        return _binomial(mean, repeats * study.replicas)
    if repeats == 1 or error < 1e-7 * mean:
        return Estimate(estimate=mean, std_error=None, low=None, high=None)
    return _skewed(mean, error, repeats)


def pooled_probability(study: Study, pool: Pool) -> Estimate:
    """From the spread between repeats or, for a lone repeat, between its families."""
    if study.question.decided_at_start:
        return Estimate(estimate=1.0, std_error=0.0, low=1.0, high=1.0)
    chance = probability(study, pool.repeats, pool.total, pool.squares)
    measurable = pool.repeats == 1 and pool.ancestors >= FEW_ANCESTORS and pool.variance > 0
    if chance.estimate and chance.low is None and measurable:
        return _skewed(chance.estimate, math.sqrt(pool.variance), pool.ancestors)
    return chance


def _skewed(mean: float, error: float, repeats: float) -> Estimate:
    """Student's interval for the logarithm, with the upper end raised for skewness.

    A sample that lacks the rare large estimates has both a low mean and a small spread. The upper
    end takes the first Edgeworth term of the t statistic, with the skewness of a log-normal of the
    same spread, since the sample's own skewness is too low in just those cases.
    """
    t = float(special.stdtrit(repeats - 1, 1 - _TAIL))
    variation = error / mean * math.sqrt(repeats - 1)
    skewness = 3 * variation + variation**3
    extra = min(skewness * (2 * t * t + 1) / (6 * math.sqrt(repeats)), 2 * t)
    low, high = mean * math.exp(-t * error / mean), mean * math.exp((t + extra) * error / mean)
    return Estimate(estimate=mean, std_error=error, low=low, high=min(high, 1.0))


def _binomial(share: float, paths: int) -> Estimate:
    """The Clopper-Pearson interval."""
    hits = round(share * paths)
    misses, share = paths - hits, hits / paths
    return Estimate(
        estimate=share,
        std_error=math.sqrt(share * (1 - share) / paths) if hits and misses else None,
        low=float(special.betaincinv(hits, misses + 1, _TAIL)) if hits else 0.0,
        high=float(special.betaincinv(hits + 1, misses, 1 - _TAIL)) if misses else 1.0,
    )


def return_time(chance: float | None, exposure: float | None) -> float | None:
    """The mean wait between events that come as a Poisson process (Lestang et al. 2018)."""
    if exposure is None or not chance or chance >= 1:
        return None
    wait = -exposure / math.log1p(-chance)
    return wait if math.isfinite(wait) else None


def return_time_estimate(chance: Estimate, exposure: float) -> Estimate:
    """Converted from the pooled probability: return times themselves must never be averaged."""
    wait = return_time(chance.estimate, exposure)
    error = None
    if wait is not None and chance.estimate is not None and chance.std_error is not None:
        error = wait * (chance.std_error / -math.log1p(-chance.estimate)) / (1 - chance.estimate)
    return Estimate(
        estimate=wait,
        std_error=error if error is not None and math.isfinite(error) else None,
        low=0.0 if chance.high == 1 else return_time(chance.high, exposure),
        high=return_time(chance.low, exposure),
    )
