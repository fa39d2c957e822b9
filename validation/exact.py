"""Answers for one-dimensional Euler chains by quadrature, sharing no code with the product."""

import numpy as np
from scipy.signal import lfilter
from scipy.stats import norm, truncnorm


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


def ou_covariance(weights, others, dt, sigma=1.0):
    """Of two weighted sums of X_1 ... X_N, for dx = -x dt + sigma dW from 0."""
    first, second = (lfilter([1], [1, dt - 1], np.flip(each)) for each in (weights, others))
    return sigma**2 * dt * first @ second


def ou_linear(weights, level, dt, sigma=1.0):
    """P(sum of weights[n] X_(n+1) > level) for the same chain."""
    return norm.sf(level / np.sqrt(ou_covariance(weights, weights, dt, sigma)))


def wave_action(amplitude, decay):
    """Of a cosine on a ring of length 1, under white noise of unit strength."""
    return decay * amplitude**2 / 2


def ou_stationary(level, dt):
    return norm.sf(level / np.sqrt(dt / (1 - (1 - dt) ** 2)))


def ou_stationary_average(level, steps, dt):
    lags = np.arange(1, steps)
    pairs = steps + 2 * (steps - lags) @ (1 - dt) ** lags
    return ou_stationary(level * steps / np.sqrt(pairs), dt)


def ou_return_time(level, dt):
    """The mean wait between episodes: a long horizon gains this little chance in each step."""
    steps = round(10 / dt)
    once, twice = (np.log1p(-ou_maximum(level, n, dt, True)) for n in (steps, 2 * steps))
    return steps * dt / (once - twice)


def ou_final(level, steps, dt, sigma=1.0):
    return ou_linear(np.arange(steps) == steps - 1, level, dt, sigma)


def ou_average(level, steps, dt, sigma=1.0):
    return ou_linear(np.full(steps, 1 / steps), level, dt, sigma)


def ou_given_linear(step, weights, level, dt):
    """The mean and standard deviation of X_step, given that the weighted sum is above the level."""
    own = np.arange(1, len(weights) + 1) == step
    spread = np.sqrt(ou_covariance(weights, weights, dt))
    slope, above = ou_covariance(own, weights, dt) / spread, truncnorm(level / spread, np.inf)
    rest = max(ou_covariance(own, own, dt) - slope**2, 0)
    return slope * above.mean(), np.sqrt(rest + slope**2 * above.var())


def _between(drift, sigma, dt, start, low, high):
    """A step's chances, from each node and then from the start: to each node, and past `high`."""
    x, weights = _nodes(low, high)
    origins = np.append(x, start)[:, None]
    step = norm(origins + drift(origins) * dt, sigma * np.sqrt(dt))
    return step.pdf(x) * weights, step.sf(high)[:, 0]


def _total(moves, gains):
    """The expected sum of `gains` over the states that the chain visits."""
    inside = np.linalg.solve(np.eye(moves.shape[1]) - moves[:-1], gains[:-1])
    return gains + moves @ inside


def committor(drift, sigma, dt, start, low, high):
    """P(the chain passes `high` before `low`)."""
    return _total(*_between(drift, sigma, dt, start, low, high))[-1]


def transition_time(drift, sigma, dt, start, low, high):
    """Its mean time to pass `high`, given that it does so before `low`."""
    moves, arrives = _between(drift, sigma, dt, start, low, high)
    chance = _total(moves, arrives)
    return dt * _total(moves, chance)[-1] / chance[-1]
