"""Fits by L-moments (Hosking 1990), to a sample or to each row of many."""

from typing import Any

import numpy as np
from scipy import special

from tailrace.series.extremes.gev import Gev
from tailrace.util.arrays import Floats

_SHAPES = np.linspace(-5, 0.9999, 6000)  # at 1 the mean ends, and the L-moments with it


def _power_less_one(base: float, shape: Any) -> Any:
    """(base**shape - 1) / shape."""
    return Gev(0.0, 1.0, shape).level(np.log(base))


_SKEWS = 2 * _power_less_one(3, _SHAPES) / _power_less_one(2, _SHAPES) - 3


def _first_three(ordered: Floats) -> tuple[Any, Any, Any]:
    count, mean = ordered.shape[-1], ordered.mean(axis=-1)
    below, centred = np.arange(count) / (count - 1), ordered - mean[..., None]
    first = centred @ below / count
    second = centred @ (below * (np.arange(count) - 1) / (count - 2)) / count
    return mean, 2 * first, 6 * (second - first)


def gev_by_lmoments(ordered: Floats) -> Gev:
    mean, spread, skew = _first_three(ordered)
    shape = np.interp(skew / spread, _SKEWS, _SHAPES)
    gamma = special.gamma(1 - shape)
    scale = spread / (gamma * _power_less_one(2, shape))
    with np.errstate(all="ignore"):
        offset = np.where(abs(shape) < 1e-7, np.euler_gamma, (gamma - 1) / shape)
    return Gev(mean - scale * offset, scale, shape)


def gpd_by_lmoments(ordered: Floats, threshold: float = 0.0) -> Gev:
    mean, spread, _ = _first_three(ordered - threshold)
    shape = 2 - mean / spread
    return Gev(threshold + 0 * mean, mean * (1 - shape), shape)
