"""Answers for one-dimensional Euler chains by quadrature, sharing no code with the product."""

import numpy as np
from scipy.stats import norm


def _nodes(low, high, count=600):
    points, weights = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (points + 1) / 2, weights * (high - low) / 2


def ou_maximum(level, steps, dt=0.01, stationary=False):
    """P(some X_n > level) for dx = -x dt + dW, from 0 or from the stationary law."""
    x, weights = _nodes(-6, level)
    step = norm((1 - dt) * x[:, None], np.sqrt(dt))
    moves, leaves = step.pdf(x) * weights, step.sf(level)[:, 0]
    chance = np.zeros_like(x)
    for _ in range(steps - 1):
        chance = leaves + moves @ chance
    # X_1 is normal in either case.
    first = norm(0, np.sqrt(dt / (1 - (1 - dt) ** 2) if stationary else dt))
    if stationary:
        chance = leaves + moves @ chance
    return first.sf(level) + first.pdf(x) * weights @ chance


def ou_linear(weights, level, dt):
    """P(sum of weights[n] X_(n+1) > level) for dx = -x dt + dW from 0."""
    lags = np.subtract.outer(np.arange(len(weights)), np.arange(len(weights)))
    response = np.where(lags >= 0, (1 - dt) ** abs(lags), 0) * np.sqrt(dt)
    return norm.sf(level / np.linalg.norm(np.asarray(weights) @ response))


def committor(drift, sigma, dt, start, low, high):
    """P(the chain passes `high` before `low`)."""
    x, weights = _nodes(low, high)
    origins = np.append(x, start)[:, None]
    step = norm(origins + drift(origins) * dt, sigma * np.sqrt(dt))
    moves, arrives = step.pdf(x) * weights, step.sf(high)[:, 0]
    inside = np.linalg.solve(np.eye(x.size) - moves[:-1], arrives[:-1])
    return arrives[-1] + moves[-1] @ inside
