"""Return times from the record alone, by the three estimators of Lestang et al. (2018, II A)."""

import math

import numpy as np
from scipy import special

from tailrace.estimates import intervals
from tailrace.series.analysis.sample import Sample
from tailrace.series.result import Observed
from tailrace.util.arrays import Floats, Ints

_MOST_LEVELS = 200


def some_ranks(count: int, most: int) -> Ints:
    """Up to `most` ranks from 1 to `count`, spaced geometrically."""
    if count <= most:
        return np.arange(1, count + 1)
    return np.unique(np.geomspace(1, count, most).round().astype(np.int64))


def observed_curve(sample: Sample) -> list[Observed]:
    record, block = sample.record, sample.block_period
    maxima = np.sort(record.values[sample.maxima.places])
    if not maxima.size:
        return []
    levels = np.unique(maxima[-some_ranks(maxima.size, _MOST_LEVELS)])
    if sample.record.stops_at_zero:  # a trend can move values past it
        levels = np.unique(sample.fit.sign * np.maximum(sample.fit.sign * levels, 0))
    maxima = np.append(np.full(sample.maxima.quiet, -np.inf), maxima)
    points, reaching = [], np.flatnonzero(record.values >= levels[0])
    for level, below in zip(levels, np.searchsorted(maxima, levels), strict=True):
        if below == maxima.size:
            break
        share = intervals.binomial(int(maxima.size - below), maxima.size)
        chance = float(1 - below / maxima.size)
        reaching = reaching[record.values[reaching] >= level]
        points.append(
            Observed(
                level=sample.fit.sign * level + 0.0,
                probability=chance,
                low=share.low or 0.0,
                high=share.high or 1.0,
                return_time=intervals.return_time(chance, block),  # their equation 7
                block_return_time=block / chance,  # 6
                direct_return_time=_mean_wait(record.observed, reaching) * sample.time_scale,  # 3
            )
        )
    return points


def _mean_wait(observed: Floats, events: Ints) -> float:
    """In observed time, so that a gap in the record does not count as waiting."""
    waits = np.append(observed[events], observed[-1]) - np.append(0, observed[events + 1])
    return float(waits @ waits / (2 * observed[-1]))


def counted_level(sample: Sample, period: float, inflation: float) -> tuple[float, float, float]:
    """Count the blocks that pass each level, with an interval that assumes no distribution.

    Beyond the record's reach the level is NaN, and only one end of the interval is finite. A period
    means what it does for the job's law, and with none it is the modified estimator's.
    """
    maxima, blocks = sample.maxima, period / sample.block_period
    falling = -np.sort(-sample.record.values[maxima.places])
    chance = 1 / blocks if sample.fit.distribution == "gev" else -math.expm1(-1 / blocks)
    count = falling.size + maxima.quiet
    if chance >= 1 or not falling.size:
        return math.nan, -math.inf, math.inf
    level, ranks = math.nan, np.arange(1, falling.size + 1)
    if 1 - 1e-9 <= count * chance <= min(count - 1, falling.size):
        level = np.interp(math.log(count * chance), np.log(ranks), falling)
    elif count * chance < 1 and sample.runs_dry and falling[0] >= 0:
        level = 0.0
    # The chance that the extreme of each rank is beyond the true level.
    beyond = special.betainc(ranks / inflation, (count - ranks + 1) / inflation, chance)
    low, high = falling[beyond <= 0.025], falling[beyond >= 0.975]
    return float(level), low.max(initial=-math.inf), high.min(initial=math.inf)
