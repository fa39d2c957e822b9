"""The generalised Pareto distribution, P(X > x) = (1 + shape z)**(-1/shape), over a threshold."""

from typing import Any

import numpy as np

from tailrace.series.extremes.gev import SHAPES, Gev, checked, enough_different
from tailrace.series.extremes.likelihood import Likelihood
from tailrace.util.arrays import Floats


def fit_gpd(peaks: Floats, threshold: float, counts: Floats | None = None) -> Likelihood[Gev]:
    """By maximum likelihood. Raises `NoFit`.

    The fit is given as the GEV with the same parameters, whose `gumbel(x)` is -log P(X > x).
    """
    counts = np.ones(peaks.size) if counts is None else counts
    enough_different(peaks)
    unit = np.average(peaks - threshold, weights=counts)
    z = (peaks - threshold) / unit

    def log_likelihood(points: Floats) -> Any:
        log_scale, shape = points.T[..., None]
        y = Gev(0.0, np.exp(log_scale), shape).gumbel(z)
        with np.errstate(invalid="ignore"):
            total = -((log_scale + (1 + shape) * y) * counts).sum(axis=-1)
        allowed = ((SHAPES[0] < shape) & (shape < SHAPES[1]))[..., 0] & np.isfinite(total)
        return np.where(allowed, total, -np.inf)

    def law(points: Floats) -> Gev:
        log_scale, shape = points.T
        return Gev(threshold, unit * np.exp(log_scale), shape)

    median = np.quantile(z, 0.5, weights=counts, method="inverted_cdf")
    starts = [(0.0, 0.0), (np.log(median / 0.83), 0.5), (np.log(0.55 * z.max()), -0.5)]
    return checked(Likelihood(log_likelihood, law, np.array(starts), float(counts.sum())))
