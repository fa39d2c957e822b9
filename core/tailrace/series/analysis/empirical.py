"""Return times from the record alone, by the three estimators of Lestang et al. (2018, II A)."""

import math

import numpy as np
from scipy import special

from tailrace.estimates import intervals
from tailrace.series.analysis.sample import Sample
from tailrace.series.result import Observed, ReturnLevel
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
    points, reaching = [], np.flatnonzero(record.values >= levels[0])
    for level, below in zip(levels, np.searchsorted(maxima, levels), strict=True):
        share = intervals.binomial(int(maxima.size - below), maxima.size)
        chance = float(1 - below / maxima.size)
        reaching = reaching[record.values[reaching] >= level]
        points.append(
            Observed(
                level=sample.fit.sign * level,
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


def observed_level(sample: Sample, period: float) -> ReturnLevel:
    """By the modified estimator, with an interval that assumes no distribution."""
    falling = -np.sort(-sample.values)
    count, chance = falling.size, -math.expm1(-sample.block_period / period)
    ranks = np.arange(count + 1)
    if not 1 - 1e-9 <= count * chance <= count - 1:
        return ReturnLevel(period=period, level=None, low=None, high=None)
    level = np.interp(math.log(count * chance), np.log(ranks[1:]), falling)
    fewest, most = np.searchsorted(special.bdtr(ranks, count, chance), [0.025, 0.975])
    ends = falling[most] if most < count else None, falling[fewest - 1] if fewest else None
    return ReturnLevel.from_signed(sample.fit.sign, period, level, *ends)
