"""Fitting a score from the horizon backwards.

The event's probability from a state is the mean of that from the states it leads to. So the score
at each resampling time is a regression on the next, over pairs of states an interval apart. How the
first of a pair was reached does not matter, so steered paths serve as well as ordinary ones.

The score is the probability's normal quantile, which for a linear model with Gaussian noise is
linear in the state. Least squares gives that case exactly; a few Newton steps on the relative
error of the probability itself then correct for any other.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from tailrace.samplers.basis import Basis
from tailrace.samplers.steering import Observation
from tailrace.util.arrays import Floats

_CERTAIN = 3.0  # the quantile of a path that has hit
_STIFFNESS = 6.0  # pairs' worth of pull on each non-linear term, which would drift where few are
_FADING = 0.5  # the part of that pull which is towards 0, and not the next checkpoint's weight
_TRUST_IN_SQUARES = 0.03  # the Newton steps' pull towards the least-squares fit
_NEWTON_STEPS = 2
_LEAST_RELEVANCE = 0.02


class Goal(NamedTuple):
    """The event with its edge blurred, so that paths which fall short still show the way."""

    blur: float  # in the units of the first input
    counts: Sequence[bool]  # for each look, whether the event can happen then


class Fit(NamedTuple):
    weights: Floats  # [checkpoint, term]
    noise: Floats  # for each interval, the relative variance that it adds for one replica


def fit_backwards(
    runs: Sequence[Sequence[Observation]], basis: Basis, goal: Goal, correct: bool
) -> Fit:
    """`noise` is that of the last of the `runs`."""
    ahead = np.zeros(basis.size)
    ahead[:2] = np.array([basis.centre[0], basis.scale[0]]) / goal.blur
    weights, noise = [], []
    later = [run[-1] for run in runs]
    reached = np.concatenate([_nearness(observation, goal) for observation in later])
    for place in range(len(runs[0]) - 2, -1, -1):
        earlier = [run[place] for run in runs]
        terms = basis.terms(np.concatenate([observation.inputs for observation in earlier]))
        hit = np.concatenate([observation.hit for observation in earlier])
        firsts = np.cumsum([0, *(observation.hit.size for observation in earlier)])
        parent = np.concatenate(
            [observation.parent + n for observation, n in zip(later, firsts, strict=False)]
        )

        promise = np.where(hit, _CERTAIN, ahead @ terms)[parent]
        relevance = _relevance(later, promise) * ~hit[parent]
        if relevance.any():
            ahead = _regress(terms[:, parent], reached, relevance, ahead, basis, correct)
        here = ahead @ terms
        if goal.counts[place]:
            here = np.maximum(
                here, np.concatenate([_nearness(observation, goal) for observation in earlier])
            )
        here = np.where(hit, _CERTAIN, here)

        size = later[-1].hit.size
        noise.append(_noise(later[-1].weight, here[parent[-size:]], reached[-size:]))
        weights.append(ahead)
        later, reached = earlier, here
    chance = np.exp(_rescaled(log_ndtr(reached[-later[-1].hit.size :])))
    noise.append(chance.var() / chance.mean() ** 2)
    return Fit(np.array(weights[::-1]).reshape(-1, basis.size), np.array(noise[::-1]))


def _nearness(observation: Observation, goal: Goal) -> Floats:
    quantile = np.nan_to_num(observation.inputs[:, 0] / goal.blur, nan=-1e3).clip(-1e3, 1e3)
    return np.where(observation.hit, np.maximum(quantile, 0.0), quantile)


def _rescaled(logs: Floats) -> Floats:
    rescaled: Floats = logs - logs.max()
    return rescaled


def _relevance(observations: Sequence[Observation], quantile: Floats) -> Floats:
    """A pair matters as far as a steered population would have paths like its first."""
    parts = np.split(
        log_ndtr(quantile), np.cumsum([observation.hit.size for observation in observations[:-1]])
    )
    found = []
    for observation, log_chance in zip(observations, parts, strict=True):
        promise = np.exp(_rescaled(np.log(observation.weight + 1e-300) + log_chance) / 2)
        found.append(np.clip(promise / promise.mean(), _LEAST_RELEVANCE, 1.0))
    return np.concatenate(found)


def _regress(
    terms: Floats, reached: Floats, relevance: Floats, ahead: Floats, basis: Basis, correct: bool
) -> Floats:
    mean = terms @ relevance / relevance.sum()
    centred = terms - mean[:, None]
    centred[0], mean[0] = 1.0, 0.0
    spread = (centred * relevance) @ centred.T
    ridge = np.full(basis.size, _STIFFNESS)
    ridge[: basis.linear_terms] = 1e-9 + 1e-7 * spread.diagonal()[: basis.linear_terms]
    spread += np.diag(ridge)

    weights = ahead.copy()
    weights[0] += mean @ ahead
    fading = _FADING * _STIFFNESS * weights * (np.arange(basis.size) >= basis.linear_terms)
    unexplained = centred @ (relevance * (reached - weights @ centred))
    weights += np.linalg.solve(spread, unexplained - fading)
    expected = weights @ centred
    squares = (reached - expected) ** 2
    usual = relevance @ squares / relevance.sum()
    weights /= math.sqrt(1 + usual)
    if correct:
        # The noise can differ from place to place, and from route to route.
        excess = _beyond_chance(centred, squares - usual, relevance, spread) @ centred
        variance = (usual + excess).clip(0.2 * usual, 30 * usual)
        misfit = expected / np.sqrt(1 + variance) - weights @ centred
        weights += np.linalg.solve(spread, centred @ (relevance * misfit))
        weights = _corrected(centred, reached, relevance, weights, spread, variance)
    weights[0] -= mean @ weights
    return weights


def _beyond_chance(terms: Floats, values: Floats, relevance: Floats, spread: Floats) -> Floats:
    """Least-squares weights, shrunk to nothing if noise alone could explain as much."""
    products = terms @ (relevance * values)
    weights = np.asarray(np.linalg.solve(spread, products), float)
    by_chance = len(terms) * (relevance * values) @ (relevance * values) / relevance.sum()
    weights *= max(1 - 2 * float(by_chance) / max(float(weights @ products), 1e-300), 0.0)
    return weights


def _slope(quantile: Floats) -> Floats:
    """Of the log of the probability, to within a few percent."""
    return (np.sqrt(quantile**2 + 8 / math.pi) - quantile) / 2


def _corrected(
    terms: Floats,
    reached: Floats,
    relevance: Floats,
    first: Floats,
    spread: Floats,
    variance: Floats,
) -> Floats:
    """Make the mean ratio of the next probability to this one 1, along every term."""
    weights, log_reached = first.copy(), log_ndtr(reached)
    slope = _slope(first @ terms)
    # Where one interval changes the probability manyfold, its mean rests on pairs never drawn.
    trust = relevance / (1 + (slope**2 * variance / 2) ** 2)
    pull = _TRUST_IN_SQUARES * (trust @ slope**2) / relevance.sum() * spread
    pull += np.diag(spread.diagonal() * 1e-9 + 1e-12)
    for _ in range(_NEWTON_STEPS):
        quantile = weights @ terms
        slope = _slope(quantile)
        ratio = np.exp(np.minimum(log_reached - log_ndtr(quantile), 4.0))
        curvature = (terms * (trust * slope**2 * (1 + ratio) / 2)) @ terms.T + pull
        gradient = terms @ (trust * slope * (ratio - 1)) - pull @ (weights - first)
        weights += np.linalg.solve(curvature, gradient)
    return weights


def _noise(weight: Floats, before: Floats, after: Floats) -> float:
    """As if the replicas were placed where they do most good."""
    logs = np.log(weight + 1e-300) + log_ndtr(np.array([before, after]))
    promise, outcome = np.exp(_rescaled(logs))
    middle = (promise + outcome) / 2 + 1e-300
    return float(((outcome - promise) ** 2 / middle).sum() / middle.sum())
