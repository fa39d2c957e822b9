"""The generalised extreme value distribution, G(x) = exp(-(1 + shape z)**(-1/shape))."""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from tailrace.series.extremes.likelihood import Likelihood, NoFit
from tailrace.util.arrays import Floats

# Below -1 the likelihood has no maximum: it grows without bound as the end nears the largest value.
SHAPES = (-1.0, 5.0)
_FEWEST_DIFFERENT = 4

AnyGev = TypeVar("AnyGev", bound="Gev")


class Gev(NamedTuple):
    """A shape above 0 is a heavy tail. The parameters can be arrays, for many fits at once."""

    location: Any
    scale: Any
    shape: Any

    def gumbel(self, x: Any) -> Any:
        """-log(-log G(x)), smooth through shape 0, and infinite outside the support."""
        z = (x - self.location) / self.scale
        bent = np.asarray(self.shape * z)
        with np.errstate(all="ignore"):
            inside = z * np.where(bent == 0, 1.0, np.log1p(bent) / bent)
        return np.where(bent > -1, inside, np.copysign(np.inf, z))

    def level(self, y: Any) -> Any:
        """The inverse of `gumbel`."""
        bent = np.asarray(self.shape * y)
        with np.errstate(all="ignore"):
            return self.location + self.scale * y * np.where(bent == 0, 1.0, np.expm1(bent) / bent)

    def exceedance(self, x: Any, block: float = 1) -> Any:
        """1 - G(x)**(1/block): the chance that one member of a block is above x."""
        with np.errstate(over="ignore"):
            return -np.expm1(-np.exp(-self.gumbel(x)) / block)

    def log_density(self, x: Any) -> Any:
        y = self.gumbel(x)
        with np.errstate(all="ignore"):
            inside = -np.log(self.scale) - (1 + self.shape) * y - np.exp(-y)
        return np.where(np.isfinite(y), inside, -np.inf)


def fit_gev(maxima: Floats, counts: Floats | None = None) -> Likelihood[Gev]:
    """By maximum likelihood, on standardised data so that units cannot matter. Raises `NoFit`."""
    counts = np.ones(maxima.size) if counts is None else counts
    enough_different(maxima)
    centre, unit = np.average(maxima, weights=counts), np.ptp(maxima)
    unit *= np.sqrt(np.average(((maxima - centre) / unit) ** 2, weights=counts))
    z = (maxima - centre) / unit

    def log_likelihood(points: Floats) -> Any:
        location, log_scale, shape = points.T[..., None]
        total = (Gev(location, np.exp(log_scale), shape).log_density(z) * counts).sum(axis=-1)
        allowed = (SHAPES[0] < shape) & (shape < SHAPES[1])
        return np.where(allowed, total[..., None], -np.inf)[..., 0]

    def law(points: Floats) -> Gev:
        location, log_scale, shape = points.T
        return Gev(centre + unit * location, unit * np.exp(log_scale), shape)

    # Start from Gumbel fits: by moments, and by quartiles in case outliers dominate the moments.
    low, middle, high = np.quantile(z, [0.25, 0.5, 0.75], weights=counts, method="inverted_cdf")
    scale = (high - low) / 1.57 or 1.0
    starts = [(-0.45, np.log(0.78), 0.0)]
    starts += [(middle - 0.37 * scale, np.log(scale), shape) for shape in (-0.2, 0.3)]
    return checked(Likelihood(log_likelihood, law, np.array(starts), float(counts.sum())))


def enough_different(values: Floats) -> None:
    if np.unique(values).size < _FEWEST_DIFFERENT or not np.isfinite(values).all():
        raise NoFit(f"it needs {_FEWEST_DIFFERENT} or more different values, all finite")


def checked(fit: Likelihood[AnyGev]) -> Likelihood[AnyGev]:
    if not SHAPES[0] + 1e-3 < fit.best.shape < SHAPES[1] - 1e-3:
        raise NoFit(f"the likelihood has no maximum at a shape from {SHAPES[0]:g} to {SHAPES[1]:g}")
    return fit
