"""The terms that a learned score is a weighted sum of.

They are a constant, the standardised inputs, a linear spline in the first input, and radial basis
functions. The linear terms carry the score beyond where it was learned. The radial ones give it any
shape nearby, and fade with distance.
"""

from typing import NamedTuple

import numpy as np

from tailrace.schema.learned import LearnedScore
from tailrace.util.arrays import Floats
from tailrace.util.jit import compiled

_FARTHEST = 1e6  # standard deviations
_CHUNK = 64


class Basis(NamedTuple):
    centre: Floats
    scale: Floats
    knots: Floats
    centres: Floats  # of the radial basis functions, as [function, input]
    width: float

    @classmethod
    def of(cls, score: LearnedScore) -> "Basis":
        centres = np.array(score.bumps, float).reshape(-1, len(score.centre))
        centre, scale = np.array(score.centre, float), np.array(score.scale, float)
        return cls(centre, scale, np.array(score.bends, float), centres, score.width)

    @property
    def linear_terms(self) -> int:
        return 1 + self.centre.size

    @property
    def size(self) -> int:
        return self.linear_terms + self.knots.size + len(self.centres)

    def standardised(self, inputs: Floats) -> Floats:
        """As [input, path]. One that has no value yet, such as x/t at 0, counts as typical."""
        scaled = np.ascontiguousarray(inputs.T) - self.centre[:, None]
        scaled /= self.scale[:, None]
        scaled[~(abs(scaled) < _FARTHEST)] = 0.0
        return scaled

    def terms(self, inputs: Floats) -> Floats:
        """As [term, path]."""
        found = np.empty((self.size, len(inputs)))
        _fill_terms(self.standardised(inputs), self.knots, self.centres, self.width, 0, found)
        return found

    def weighted(self, inputs: Floats, weights: Floats) -> Floats:
        """Path by path, so that the digits do not depend on the batch, as a BLAS's would."""
        return _weighted(self.standardised(inputs), self.knots, self.centres, self.width, weights)


def spanning(inputs: Floats, knots: int, centres: int) -> Basis:
    """A basis for states like these. It does not depend on the inputs' units or offsets."""
    finite = np.where(abs(inputs) < 1e90, inputs, np.nan)
    finite[:, np.isnan(finite).all(axis=0)] = 0.0
    centre, scale = np.nanmean(finite, axis=0), np.nanstd(finite, axis=0)
    scale[scale <= 1e-12 * abs(centre) + 1e-90] = 1e90  # an input that never varies drops out
    basis = Basis(centre, scale, np.empty(0), np.empty((0, centre.size)), 1.0)
    points = basis.standardised(inputs).T
    top = np.quantile(points[:, 0], 0.98)
    places = np.linspace(np.quantile(points[:, 0], 0.1), top, knots + 1)[:-1]
    middles, gap = cover(points, centres)
    return basis._replace(
        knots=places.round(3), centres=middles.round(3), width=round(2 * gap, 3) or 1
    )


def cover(points: Floats, count: int) -> tuple[Floats, float]:
    """Centres that reach thinly sampled regions too, and the usual distance between neighbours."""
    if count < 2:
        return points[:0], 1.0
    chosen, distance = [0], ((points - points[0]) ** 2).sum(axis=1)
    while len(chosen) < count and distance.max() > 0:
        # Not the very farthest, which would spend the centres on strays.
        far = np.argsort(distance, kind="stable")[-1 - (distance > 0).sum() // 100]
        chosen.append(int(far))
        distance = np.minimum(distance, ((points - points[far]) ** 2).sum(axis=1))
    centres = points[chosen]
    if len(chosen) < 2:
        return centres, 1.0
    apart = np.sqrt(((centres[:, None] - centres) ** 2).sum(axis=2))
    return centres, float(np.median(np.sort(apart, axis=1)[:, 1]))


@compiled
def _fill_terms(
    x: Floats, knots: Floats, centres: Floats, width: float, first: int, terms: Floats
) -> None:
    inputs, count = x.shape[0], min(terms.shape[1], x.shape[1] - first)
    terms[0, :count] = 1.0
    for i in range(inputs):
        term, value = terms[1 + i], x[i, first:]
        for path in range(count):
            term[path] = value[path]
    for knot in range(knots.size):
        term, value = terms[1 + inputs + knot], x[0, first:]
        for path in range(count):
            term[path] = max(value[path] - knots[knot], 0.0)
    sharpness = 1 / (4 * width**2)
    for radial in range(len(centres)):
        term = terms[1 + inputs + knots.size + radial]
        term[:count] = 0.0
        for i in range(inputs):
            value, middle = x[i, first:], centres[radial, i]
            for path in range(count):
                term[path] += (value[path] - middle) ** 2
        for path in range(count):  # nearly a Gaussian, with no call to exp
            term[path] = 1 / (1 + sharpness * term[path]) ** 4


@compiled
def _weighted(x: Floats, knots: Floats, centres: Floats, width: float, weights: Floats) -> Floats:
    total, terms = np.zeros(x.shape[1]), np.empty((weights.size, _CHUNK))
    for first in range(0, total.size, _CHUNK):
        _fill_terms(x, knots, centres, width, first, terms)
        part = total[first : first + _CHUNK]
        for term in range(weights.size):
            row, weight = terms[term], weights[term]
            for path in range(part.size):
                part[path] += weight * row[path]
    return total
