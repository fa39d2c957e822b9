"""The large-deviation rate I of p(T) ~ exp(-I T), from several horizons T.

Brehier and Lelievre (2019, section V C) take the slope of -log p against T. That counts the
prefactor 1/sqrt(T) as part of the rate, which makes their table VII 4% to 12% high. With z the
normal quantile of p, z**2/2 is -log p less that prefactor, so its slope is taken instead.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from tailrace.estimates import intervals
from tailrace.schema.result import Estimate


def rate_between(horizons: Sequence[float], chances: Sequence[Estimate]) -> Estimate:
    """The least-squares slope. The estimates at different horizons are independent."""
    p, error, low, high = np.array(
        [[each.estimate, each.std_error, each.low, each.high] for each in chances], float
    ).T
    if not ((p > 0) & (p < 0.5)).all():
        return intervals.bare(None)
    apart = np.array(horizons) - np.mean(horizons)
    share = apart / (apart @ apart)
    z, z_low, z_high = special.ndtri(np.minimum([p, low, high], 0.5))
    rate = float(share @ z**2 / 2)
    # Each end joins the distances to the probabilities' own ends, which keeps their skewness.
    moves = share * (np.array([z_low, z_high]) ** 2 - z**2) / 2
    error *= z * np.sqrt(2 * np.pi) * np.exp(z**2 / 2)
    if not np.isfinite([*moves, error]).all():
        return intervals.bare(rate)
    return Estimate(
        estimate=rate,
        std_error=float(np.linalg.norm(share * error)),
        low=rate - float(np.linalg.norm(moves.min(axis=0))),
        high=rate + float(np.linalg.norm(moves.max(axis=0))),
    )
