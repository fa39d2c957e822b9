"""A score from a linear forecast of every window that is open, or soon to open.

Each window's mean is what has been seen of it, plus a ridge regression for the rest. Its chance of
passing the level is at most the expected exp(t x margin), for any t (Chernoff's bound). The best t
is taken, but none above the *tilt*, which the runs' own tail sets: further out, a normal law for
the forecast's error cannot be trusted. The score is the log of the sum of those bounds. So it rises
towards an event whenever that may end, and it is infinite while the event holds.

Each fold of the ordinary runs is scored by a fit to the others, since a fit to itself would have
seen its luck.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import block_diag
from threadpoolctl import threadpool_limits

from tailrace.ensembles.ensemble import Ensemble
from tailrace.util.arrays import Floats, Ints
from tailrace.util.jit import compiled

FOLDS = 5
TOP = 1.0  # of the score: a few windows are then about as likely as not to pass the level
MOST_LEADS, _LAGS = 16, 6
MOST_ROWS = 20_000  # of a regression, and a tenth of that for principal components
_WIDEST, _COMPONENTS = 64, 150  # a wider group of predictors gives so many principal components
# A component is penalised in full if it has this share of its field's variance, and more if less.
# On PlaSim's global z500 that forecast Europe's next week as well as a region chosen by hand.
_FULL_PENALTY_SHARE = 0.04
_PENALTIES = 1e-5, 1e-3, 1e-2, 0.1, 1.0, 1e6  # on predictors of variance 1. The last drops them
_TAIL, _FEWEST_AT_THE_TOP = 0.02, 10  # the share of the windows that is the tail; independent ones
# A level that seems further out than a share of 1e-6 is as likely one of a regime not yet seen.
_DEEPEST = 14.0
_TILT = 1.25  # over the tail's mean excess. It did best on lorenz96 and with regimes


class Score(Protocol):
    def of(self, ensemble: Ensemble, places: Ints, predictors: Floats) -> Floats:
        """Score segments by their pasts, and by the predictors at their ends."""


class Tail(NamedTuple):
    """The highest windows of ordinary runs, as an exponential law."""

    threshold: float
    share: float
    mean_excess: float

    @classmethod
    def of(cls, margins: Floats, independent: float) -> "Tail":
        share = min(max(_TAIL, _FEWEST_AT_THE_TOP / independent), 0.25)
        threshold = float(np.quantile(margins, 1 - share))
        excess = margins[margins > threshold] - threshold
        return cls(threshold, share, float(excess.mean() if excess.size else margins.std()))

    @property
    def tilt(self) -> float:
        return _TILT / self.mean_excess

    def aim(self, rarest: float) -> float:
        """Give the margin that so small a share passes, or 0 if that is higher or none is given.

        Most tails fall faster than this law, so branches that get there have gone far enough.
        """
        beyond = self.mean_excess * math.log(self.share / rarest) if rarest else -math.inf
        return max(self.threshold + beyond, 0.0)

    @property
    def depth(self) -> float:
        """Minus the log of the share of the time that it puts beyond the level."""
        return min(max(-self.threshold / self.mean_excess - math.log(self.share), 0.0), _DEEPEST)


@dataclass(frozen=True)
class Forecast:
    tilt: float
    aim: float  # the margin that counts as the event
    lags: Ints  # the samples over which the observable's past is summed
    seen: Ints  # for each lead, from the longest: the samples of its window that are past
    components: Floats | None  # [input, predictor]
    weights: Floats  # [fold, lag or input, lead]
    offsets: Floats  # [fold, lead]
    errors: Floats  # the variance for each lead. These three are in units of one over the tilt

    def of(self, ensemble: Ensemble, places: Ints, predictors: Floats) -> Floats:
        past = recent(ensemble, places, self.lags)
        inputs = np.hstack([past, projected(self.components, predictors)])
        known = recent(ensemble, places, self.seen) * (self.tilt / ensemble.windows.width)
        ended = self.tilt * (ensemble.margins[places].max(axis=1) - self.aim)
        fold = ensemble.fold[places]
        return _log_sums(self.weights, self.offsets, self.errors, fold, inputs, known, ended)


def learn(
    ensemble: Ensemble, predictors: Floats, groups: Sequence[int], memory: int, rarest: float
) -> Forecast | None:
    """Fit an ensemble that has no branches yet. `groups` are the widths of the predictors' groups.

    It aims beyond the level if that has more episodes in a sample than `rarest`. It returns None if
    nothing varies, or if the runs are too short.
    """
    width, length = ensemble.windows.width, ensemble.length
    furthest = math.ceil((width + memory) / length)
    leads = np.arange(1, furthest + 1, math.ceil(furthest / MOST_LEADS))[::-1]
    rows = np.flatnonzero(ensemble.counted[: -leads[0]])
    rows = rows[ensemble.path[rows] == ensemble.path[rows + leads[0]]]
    margins = ensemble.margins[ensemble.counted]
    if rows.size < 2 * FOLDS or not margins.std() > 1e-9 * abs(margins).max():
        return None
    tail = Tail.of(margins.ravel(), margins.size / max(width, memory))
    rows = rows[:: math.ceil(rows.size / MOST_ROWS)]
    lags = lags_within(max(memory, length))
    seen = np.maximum(width - leads * length, 0)
    whole = ensemble.margins[rows[:, None] + leads, -1]
    coming = whole - recent(ensemble, rows, seen) / width
    with threadpool_limits(1):  # one thread, for the same digits
        components, stiffness = components_of(predictors, groups)
        inputs = np.hstack([recent(ensemble, rows, lags), projected(components, predictors[rows])])
        weights, offsets, left = ridge(inputs, coming, ensemble.fold[rows], stiffness)
    is_high = margins.ravel() > tail.threshold
    aim = tail.aim(rarest * is_high.sum() / max(np.diff(is_high).sum() / 2, 1))
    offsets, errors = tail.tilt * (offsets - aim), tail.tilt**2 * left
    weights = np.ascontiguousarray(tail.tilt * weights.transpose(0, 2, 1))
    return Forecast(tail.tilt, aim, lags, seen, components, weights, offsets, errors)


def lags_within(samples: int) -> Ints:
    return np.unique(np.geomspace(1, samples, _LAGS).round().astype(np.int64))


def recent(ensemble: Ensemble, places: Ints, counts: Ints) -> Floats:
    """Sum the last so many samples of each path."""
    sums: Floats = ensemble.sums[places, -1:] - ensemble.sums_before(places, counts)
    return sums


def projected(components: Floats | None, predictors: Floats) -> Floats:
    return predictors if components is None else products(components, predictors)


def components_of(predictors: Floats, groups: Sequence[int]) -> tuple[Floats | None, Floats]:
    """Give the inputs as sums of the predictors, and what multiplies each one's penalty.

    A field's cells are standardised, or its components would all be of its stormiest part.
    """
    if max(groups) <= _WIDEST:
        return None, np.ones(sum(groups))
    blocks, stiffness = [], []
    for group in np.split(predictors, np.cumsum(groups)[:-1], axis=1):
        if group.shape[1] <= _WIDEST:
            blocks.append(np.eye(group.shape[1]))
            stiffness.append(np.ones(group.shape[1]))
            continue
        some = group[:: math.ceil(10 * len(group) / MOST_ROWS)].astype(float)
        spread = some.std(axis=0)
        spread = spread.clip(0.01 * spread.mean() or 1)  # a cell may vary by rounding alone
        _, sizes, axes = np.linalg.svd((some - some.mean(axis=0)) / spread, full_matrices=False)
        shares = sizes[:_COMPONENTS] ** 2 / ((sizes**2).sum() or 1)
        blocks.append(axes[:_COMPONENTS] / spread)
        stiffness.append(_FULL_PENALTY_SHARE / shares.clip(1e-12))
    return np.ascontiguousarray(block_diag(*blocks)), np.concatenate(stiffness)


def ridge(
    inputs: Floats, targets: Floats, fold: Ints, stiffness: Floats
) -> tuple[Floats, Floats, Floats]:
    """Give each fold's weights and offsets, and the variance of the errors out of sample.

    The last inputs have a penalty times their `stiffness`, and those before them have hardly any.
    Each target takes the penalty that suits it best.
    """
    centre, spread = inputs.mean(axis=0), inputs.std(axis=0)
    scale = np.where(spread > 1e-12 * abs(centre), 1 / np.maximum(spread, 1e-150), 0.0)
    x = np.column_stack([(inputs - centre) * scale, np.ones(len(inputs))])
    y = targets - targets.mean(axis=0)
    grams = np.array([x[fold == each].T @ x[fold == each] for each in range(FOLDS)])
    joints = np.array([x[fold == each].T @ y[fold == each] for each in range(FOLDS)])
    fits, errors = [], []
    for penalty in _PENALTIES:
        diagonal = np.full(x.shape[1], _PENALTIES[0])
        diagonal[-1 - stiffness.size : -1] = penalty * stiffness
        others = grams.sum(axis=0) - grams + len(x) * np.diag(diagonal)
        fits.append(fit := np.linalg.solve(others, joints.sum(axis=0) - joints))
        errors.append((y**2).sum(axis=0) + (fit * (grams @ fit - 2 * joints)).sum(axis=(0, 1)))
    best = np.argmin(errors, axis=0)
    fit = np.array(fits)[best, :, :, np.arange(best.size)].transpose(1, 0, 2)
    weights = np.ascontiguousarray(fit[..., :-1] * scale)
    offsets = fit[..., -1] + targets.mean(axis=0) - weights @ centre
    return weights, offsets, np.maximum(np.min(errors, axis=0), 0) / len(x)


# Plain loops give a segment the same score whichever others are scored with it, as BLAS need not.
@compiled
def products(matrix: Floats, rows: Floats) -> Floats:
    found = np.zeros((len(rows), len(matrix)))
    for i in range(len(matrix)):
        used = np.flatnonzero(matrix[i])
        for row in range(len(rows)):
            for k in used:
                found[row, i] += matrix[i, k] * rows[row, k]
    return found


@compiled
def _log_sums(
    weights: Floats,
    offsets: Floats,
    errors: Floats,
    fold: Ints,
    inputs: Floats,
    known: Floats,
    ended: Floats,
) -> Floats:
    found, terms = np.empty(ended.size), np.empty(offsets.shape[1])
    for row in range(ended.size):
        own = fold[row]
        for lead in range(terms.size):
            terms[lead] = offsets[own, lead] + known[row, lead]
        for k in range(inputs.shape[1]):
            value = inputs[row, k]
            for lead in range(terms.size):
                terms[lead] += weights[own, k, lead] * value
        for lead in range(terms.size):
            tilt = min(max(-terms[lead] / (errors[lead] + 1e-300), 0.0), 1.0)
            terms[lead] = tilt * terms[lead] + tilt**2 * errors[lead] / 2
        top = max(terms.max(), ended[row])
        total = np.exp(ended[row] - top)
        for term in terms:
            total += np.exp(term - top)
        found[row] = np.inf if ended[row] > 0 else top + np.log(total)
    return found
