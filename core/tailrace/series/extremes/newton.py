"""Maximum likelihood for many samples at once, by Newton's method from a good start.

With y = `Gev.gumbel(x)`, a value's loss (its negative log likelihood) is
log(scale) + (1 + shape) y, plus exp(-y) for block maxima. Steps are taken in the location over the
scale, the log of the scale, and the shape.
"""

import numpy as np

from tailrace.series.extremes.gev import SHAPES, Gev
from tailrace.util.arrays import Floats

_MOST_STEPS, _MOST_HALVINGS = 30, 12
_SETTLED = 1e-3  # stop once a step predicts a smaller decrease in the loss


def refit(samples: Floats, start: Gev, of_maxima: bool) -> Gev:
    """A row is a sample, and `start` allows all of it. Over a threshold, the location stays."""
    laws = np.column_stack(np.broadcast_arrays(*start))
    loss, active = _loss(samples, laws, of_maxima), np.arange(len(samples))
    for _ in range(_MOST_STEPS):
        step, predicted = _newton_step(samples[active], laws[active], of_maxima)
        trying, moved = np.arange(active.size), np.zeros(active.size, bool)
        for halvings in range(_MOST_HALVINGS):
            rows, part = active[trying], step[trying] / 2**halvings
            location, scale, shape = laws[rows].T
            tried = np.column_stack(
                [location + scale * part[:, 0], scale * np.exp(part[:, 1]), shape + part[:, 2]]
            )
            better = (new := _loss(samples[rows], tried, of_maxima)) <= loss[rows]
            laws[rows[better]], loss[rows[better]] = tried[better], new[better]
            moved[trying[better]] = True
            if not (trying := trying[~better]).size:
                break
        if not (active := active[moved & (predicted > _SETTLED)]).size:
            break
    return Gev(*laws.T)


def _reduced(samples: Floats, laws: Floats) -> tuple[Floats, Floats, Floats]:
    """The shape is kept slightly away from 0, where the derivatives are limits."""
    location, scale, shape = laws.T[..., None]
    z, shape = (samples - location) / scale, np.where(abs(shape) < 1e-5, 1e-5, shape)
    return z, np.log1p(shape * z) / shape, shape


@np.errstate(all="ignore")
def _loss(samples: Floats, laws: Floats, of_maxima: bool) -> Floats:
    (_, scale, shape), y = laws.T, _reduced(samples, laws)[1]
    total = samples.shape[1] * np.log(scale) + (1 + shape) * y.sum(axis=1)
    total += np.exp(-y).sum(axis=1) if of_maxima else 0
    return np.where((SHAPES[0] < shape) & (shape < SHAPES[1]) & np.isfinite(total), total, np.inf)


@np.errstate(all="ignore")
def _newton_step(samples: Floats, laws: Floats, of_maxima: bool) -> tuple[Floats, Floats]:
    z, y, shape = _reduced(samples, laws)
    w = 1 / (1 + shape * z)
    zw, maxima_term = z * w, np.exp(-y) if of_maxima else np.zeros_like(y)
    slope, by_shape = 1 + shape - maxima_term, (zw - y) / shape
    dy = np.stack([-w, -zw, by_shape], axis=1)
    gradient = np.einsum("rpn,rn->rp", dy, slope)
    ww, zww, zzww = (np.einsum("rn,rn->r", slope * a, b) for a, b in ((w, w), (zw, w), (zw, zw)))
    last = -(zzww + 2 * gradient[:, 2]) / shape[:, 0]
    curvature = (dy * maxima_term[:, None]) @ dy.transpose(0, 2, 1)
    curvature += np.array([[-shape[:, 0] * ww, ww, zww], [ww, zww, zzww], [zww, zzww, last]]).T
    curvature[:, 2] += (sums := dy.sum(axis=2))
    curvature[:, :, 2] += sums
    gradient[:, 1] += samples.shape[1]
    gradient[:, 2] += y.sum(axis=1)

    free, step = slice(0 if of_maxima else 1, 3), np.zeros_like(gradient)
    values, vectors = np.linalg.eigh(np.nan_to_num(curvature[:, free, free], posinf=0, neginf=0))
    along = np.einsum("rp,rpq->rq", gradient[:, free], vectors) / (abs(values) + 1e-9)
    step[:, free] = -np.einsum("rpq,rq->rp", vectors, along)
    predicted = -(step * gradient).sum(axis=1)
    return step / np.maximum(2 * abs(step).max(axis=1, keepdims=True), 1), predicted
