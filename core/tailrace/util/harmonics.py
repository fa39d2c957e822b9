"""A smooth annual cycle: a mean and a few harmonics, fitted by least squares."""

from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from tailrace.util.arrays import Floats

HARMONICS = 6  # the shortest has a period of two months, so it smooths about as a month's mean does
TERMS = 1 + 2 * HARMONICS
_BINS = 72  # of the year, to see how much of it there are values for


def terms_at(years: Floats) -> Floats:
    """Give 1, and then a cosine and a sine for each harmonic, along a new last axis."""
    angles = 2 * np.pi * np.asarray(years)[..., None] * np.arange(1, HARMONICS + 1)
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(*angles.shape[:-1], -1)
    return np.concatenate([np.ones((*angles.shape[:-1], 1)), waves], axis=-1)


def inverse_of(terms: Floats, weights: Floats) -> Floats:
    """Invert the normal equations of [point, term], with 0 for the harmonics that are left out.

    Points in only a part of the year take fewer, so that the cycle is as smooth there.
    """
    phases = np.arctan2(terms[:, 2], terms[:, 1]) / (2 * np.pi)
    bins = np.unique(np.floor(phases * _BINS + 1e-6) % _BINS)
    covered = 1 - (np.diff(bins, append=bins[0] + _BINS).max() - 1) / _BINS
    used = 1 + 2 * min(max(round(HARMONICS * covered), 1), (bins.size - 1) // 2)
    inverse, own = np.zeros((TERMS, TERMS)), terms[:, :used]
    with threadpool_limits(1):  # one thread, for the same digits
        inverse[:used, :used] = np.linalg.pinv(own.T @ (weights[:, None] * own), 1e-12)
    return inverse


class Cycle(NamedTuple):
    coefficients: Floats  # [term, ...]

    @classmethod
    def of(cls, years: Floats, values: Floats, weights: Floats) -> "Cycle":
        """Fit values that are given as [point, ...]."""
        terms = terms_at(years)
        moments = np.einsum("pt,p...->t...", terms * weights[:, None], values)
        return cls(np.einsum("st,t...->s...", inverse_of(terms, weights), moments))

    def at(self, years: Floats) -> Floats:
        found: Floats = np.einsum("pt,t...->p...", terms_at(years), self.coefficients)
        return found
