"""Tests of trend and of memory on ranks, which a heavy tail or a wild value cannot upset."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from tailrace.util.arrays import Floats

FEWEST_FOR_A_TEST = 10
_BY_CHANCE = 0.01  # how often a test may find what is not there
# To widen an interval needs less evidence. Of 60 years, a correlation of 0.36 passes 4 times in 5.
_TO_WIDEN = 0.1
_MOST_VALUES = 20_000  # that a test looks at


class Memory(NamedTuple):
    correlation: float  # of neighbours' ranks
    is_clear: bool
    inflation: float  # how many of the values are worth one independent value


class Slope(NamedTuple):
    estimate: float
    error: float  # half of the 95% interval
    is_clear: bool


def ranks_of(values: Floats) -> Floats:
    """Rank the values from 0 to 1, with ties at their mean."""
    _, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks: Floats = (np.cumsum(counts) - counts / 2)[place] / values.size
    return ranks


def memory_of(values: Floats, by_chance: float = _BY_CHANCE) -> Memory:
    """Measure how much the likeness of neighbours inflates the variance of a mean.

    The inflation is that of a first-order autoregression. Where the memory is clear, it is at
    least the sum of the autocorrelations up to the first that is not positive.
    """
    centred = ranks_of(values[:_MOST_VALUES]) - 0.5
    if (count := centred.size) < FEWEST_FOR_A_TEST or not np.ptp(centred):
        return Memory(0.0, False, 1.0)
    sums = np.fft.irfft(abs(np.fft.rfft(centred, 2 * count)) ** 2)[:count]
    lagged = sums[1:] / sums[0]
    first = float(lagged[0])
    is_clear = first * math.sqrt(count) > special.ndtri(1 - by_chance)
    # Kendall's bias of a sample's autocorrelation.
    unbiased = min(max(first + (1 + 3 * first) / count, 0), 0.95)
    inflation = (1 + unbiased) / (1 - unbiased)
    if is_clear:
        inflation = max(inflation, 1 + 2 * float(lagged[: np.argmax(lagged <= 0)].sum()))
    return Memory(first, bool(is_clear), min(inflation, count / 4))


def inflation_along(values: Floats, must_be_clear: bool = False) -> float:
    """Measure how many values are worth one, if neighbours seem to be alike."""
    memory = memory_of(values, _BY_CHANCE if must_be_clear else _TO_WIDEN)
    return memory.inflation if memory.is_clear else 1.0


def inflation_within(values: Floats, groups: Floats) -> float:
    """Measure how many values are worth one, if those of a group are clearly alike.

    That is the design effect of a one-way analysis of variance of their ranks.
    """
    _, group, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    ranks, count = ranks_of(values), sizes.size
    if not (1 < count < values.size and np.ptp(ranks)):
        return 1.0
    means = np.bincount(group, ranks) / sizes
    between = sizes @ (means - ranks.mean()) ** 2 / (count - 1)
    within = ((ranks - means[group]) ** 2).sum() / (values.size - count)
    if between <= within * special.fdtri(count - 1, values.size - count, 1 - _BY_CHANCE):
        return 1.0
    size = values.size / count
    return float(size * between / (between + (size - 1) * within))


def slope_of(values: Floats, covariate: Floats) -> Slope:
    """Find the slope that leaves the residuals' ranks uncorrelated with the covariate.

    Its interval holds the slopes that leave no significant correlation, given the residuals'
    memory (Sen 1968 does the same with Kendall's correlation).
    """
    from scipy import optimize  # late: slow to load

    every = math.ceil(values.size / _MOST_VALUES)
    values, covariate = values[::every], covariate[::every]
    if not (np.ptp(values) and np.ptp(covariate)):
        return Slope(0.0, 0.0, False)
    unit = float(np.ptp(values) / np.ptp(covariate))
    centred, freedom = covariate - covariate.mean(), values.size - 2

    def correlation(slope: float) -> float:
        ranks = ranks_of(values - slope * unit * centred) - 0.5
        return float(ranks @ centred / (np.linalg.norm(ranks) * np.linalg.norm(centred) or 1))

    def slope_that_leaves(wanted: float) -> float:
        steepest = math.copysign(10.0, -wanted)
        if abs(correlation(steepest)) <= abs(wanted):
            return steepest * unit
        return unit * float(optimize.bisect(lambda b: correlation(b) - wanted, -10, 10, xtol=1e-6))

    def significant(chance: float) -> float:
        student = special.stdtrit(freedom, 1 - chance / 2) * math.sqrt(inflation)
        return float(student / math.sqrt(student**2 + freedom))

    if not correlation(-10) > 0 > correlation(10):
        return Slope(0.0, 10 * unit, False)
    best = slope_that_leaves(0.0)
    inflation = memory_of(values - best * centred).inflation
    low, high = (slope_that_leaves(side * significant(0.05)) for side in (1, -1))
    return Slope(best, (high - low) / 2, abs(correlation(0.0)) > significant(_BY_CHANCE))
