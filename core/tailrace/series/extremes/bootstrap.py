"""The distributions that could have given a fit: the implicit parametric bootstrap.

The plain bootstrap resamples from the fit, and its intervals for long periods are too low. Here
each sample's random numbers are fixed, and the parameters are adjusted until that sample gives the
same fit as the data. Location and scale follow in closed form, so only the shape is searched for.
"""

from collections.abc import Callable

import numpy as np

from tailrace.series.extremes.gev import SHAPES, Gev
from tailrace.series.extremes.lmoments import gev_by_lmoments, gpd_by_lmoments
from tailrace.series.extremes.newton import refit
from tailrace.util.arrays import Floats

LARGEST_SAMPLE = 1000  # beyond it, errors fall as the square root of the count
_AT_ONCE = 2**15  # values, which then stay in the cache
_ROUNDS = {"mle": 3, "lmoments": 20}


def plausible_laws(
    fit: Gev,
    count: int,
    of_maxima: bool,
    method: str,
    samples: int,
    seed: int,
    progress: Callable[[float], None] = lambda share: None,
) -> Gev:
    size, generator, parts = min(count, LARGEST_SAMPLE), np.random.default_rng(seed), []
    for done in range(0, samples, rows := _AT_ONCE // size):
        y = generator.standard_exponential((min(rows, samples - done), size))
        parts.append(_matched(np.sort(-np.log(y) if of_maxima else y), fit, of_maxima, method))
        progress(done / samples)
    shrink = np.sqrt(size / count)
    location, scale, shape = np.hstack(parts)
    return Gev(
        fit.location + shrink * (location - fit.location),
        fit.scale * (scale / fit.scale) ** shrink,
        fit.shape + shrink * (shape - fit.shape),
    )


def _matched(y: Floats, fit: Gev, of_maxima: bool, method: str) -> Floats:
    shape, lowest = np.full(len(y), fit.shape), SHAPES[0] + 0.01 if method == "mle" else -5.0
    for _ in range(_ROUNDS[method]):
        made = Gev(0.0, 1.0, shape[:, None]).level(y)
        if method == "mle":
            found = refit(made, Gev(0.0, 1.0, shape), of_maxima)
        else:
            found = gev_by_lmoments(made) if of_maxima else gpd_by_lmoments(made)
        shape = np.clip(shape + fit.shape - found.shape, lowest, 0.6 * SHAPES[1])
    scale = fit.scale / found.scale
    return np.array([fit.location - scale * found.location, scale, shape])
