"""The GEV distribution whose location is linear in a covariate (Coles 2001, section 6.2)."""

from typing import Any

import numpy as np

from tailrace.series.extremes.gev import SHAPES, Gev, checked, fit_gev
from tailrace.series.extremes.likelihood import Likelihood
from tailrace.util.arrays import Floats


class TrendingGev(Gev):
    """The law where the covariate is 0, and the slope of its location."""

    slope: Any


def fit_trending_gev(
    maxima: Floats, covariate: Floats, slope: float, weight: float = 1.0
) -> Likelihood[TrendingGev]:
    """Fit by maximum likelihood, from a first guess at the `slope`. Raises `NoFit`.

    Each maximum counts as `weight` independent ones.
    """
    first, middle, spread = (
        fit_gev(maxima - slope * covariate).best,
        covariate.mean(),
        covariate.std(),
    )
    z = (maxima - slope * covariate - first.location) / first.scale
    standard = (covariate - middle) / spread

    def log_likelihood(points: Floats) -> Any:
        location, log_scale, shape, tilt = points.T[..., None]
        each = Gev(location + tilt * standard, np.exp(log_scale), shape).log_density(z)
        allowed = (SHAPES[0] < shape) & (shape < SHAPES[1])
        return np.where(allowed[..., 0], weight * each.sum(axis=-1), -np.inf)

    def law(points: Floats) -> TrendingGev:
        location, log_scale, shape, tilt = points.T
        at_zero = first.location + first.scale * (location - tilt * middle / spread)
        found = TrendingGev(at_zero, first.scale * np.exp(log_scale), shape)
        found.slope = slope + first.scale * tilt / spread
        return found

    start = np.array([[0.0, 0.0, first.shape, 0.0]])
    return checked(Likelihood(log_likelihood, law, start, weight * maxima.size))
