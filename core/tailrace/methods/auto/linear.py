"""The simplest score: a linear forecast of the event's quantity, for a pilot of a few paths.

A fit at each resampling time needs dozens of paths, and with fewer its noise does more harm than
its detail does good. One autoregression over all the intervals has many times as many pairs for
each of its few numbers. Run backwards from the horizon, it gives the forecast and its variance.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from tailrace.methods.auto.backward import Fit
from tailrace.samplers.basis import Basis
from tailrace.samplers.steering import Observation

_DOUBT = 0.05  # of the final variance: added to each forecast's, so that none is too sure


def fit_autoregression(observations: Sequence[Observation], basis: Basis) -> Fit:
    """The observations are about evenly spaced, and the basis has only linear terms."""
    pairs = [*pairwise(observations)]
    before = np.hstack([basis.terms(one.inputs[then.parent]) for one, then in pairs]).T
    after = np.hstack([basis.terms(then.inputs) for _, then in pairs]).T
    step = np.linalg.lstsq(before, after, rcond=1e-6)[0]
    residuals = after - before @ step
    noise = residuals.T @ residuals / len(residuals)

    forecast = np.zeros(basis.size)
    forecast[:2] = basis.centre[0], basis.scale[0]  # the margin, at the horizon
    forecasts, added = [], []
    for _ in observations:
        added.append(float(forecast @ noise @ forecast))
        forecasts.append(forecast := step @ forecast)
    spread = np.sqrt(np.cumsum(added) + _DOUBT * sum(added) + 1e-300)
    weights = (np.array(forecasts) / spread[:, None])[-2::-1]
    return Fit(weights, np.array(added[::-1]))
