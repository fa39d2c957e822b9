"""Systematic resampling (Kitagawa 1996), which every sampler that copies by weight uses.

The numbers of children that the paths are due are laid end to end, and a child is born at each
whole number, after a random shift. A path gets what it is due on average, rounded up or down.
"""

import numpy as np

from tailrace.util.arrays import Floats, Ints
from tailrace.util.jit import compiled

# A path that is due about one child is left alone: resampling it would only add noise.
_FEWEST, _MOST = 0.6, 1.7
# That is given up if the other paths' dues would have to change by more than these factors.
_LEAST_STRETCH, _MOST_STRETCH = 0.7, 1.4


@compiled
def count_children(due: Floats, offset: float) -> Ints:
    """Return each path's number of children. `due` has a whole sum, and `offset` is uniform."""
    children, total = np.zeros(due.size, np.int64), round(due.sum())
    reached, given, last = offset, 0, 0
    for i in range(due.size):
        reached += due[i]
        children[i] = min(int(reached), total) - given
        given += children[i]
        last = i if due[i] > 0 else last
    if given < total:  # by rounding
        children[last] += total - given
    return children


@compiled
def resample(due: Floats, offsets: Floats) -> Ints:
    """Resample each row of `due` by itself. Return the flat index of every child's parent."""
    children = np.empty(due.shape, np.int64)
    for row in range(len(due)):
        children[row] = count_children(due[row], offsets[row])
    return np.repeat(np.arange(due.size), children.ravel())


@compiled
def resample_sparingly(
    weight: Floats, share: Floats, order: Ints, count: int, offsets: Floats
) -> tuple[Ints, Floats]:
    """Give each row `count` children, by `share`. Return their parents and their weights.

    The resampling goes along `order`, so that like paths replace each other.
    """
    rows, size = weight.shape
    parents, weights = np.empty((rows, count), np.int64), np.empty((rows, count))
    ordered = np.empty(size)
    for row in range(rows):
        due = share[row] * (count / share[row].sum())
        free, claimed = count, 0.0
        for i in range(size):
            free -= _FEWEST < due[i] < _MOST
            claimed += 0.0 if _FEWEST < due[i] < _MOST else due[i]
        stretch = free / claimed if claimed else 1.0 * (free == 0)
        spares = _LEAST_STRETCH < stretch < _MOST_STRETCH
        for place, i in enumerate(order[row]):
            alone = spares and _FEWEST < due[i] < _MOST
            ordered[place] = 0.0 if alone else due[i] * (stretch if spares else 1.0)
        born, child = count_children(ordered, offsets[row]), 0
        for place, i in enumerate(order[row]):
            children, each = 1, weight[row, i]
            if not (spares and _FEWEST < due[i] < _MOST):
                children = born[place]
                each /= max(ordered[place], 1e-300) if ordered[place] < 1 else max(children, 1)
            parents[row, child : child + children] = row * size + i
            weights[row, child : child + children] = each
            child += children
    return parents, weights


def are_copies(parents: Ints) -> Ints:
    """Return the children that are not their parent's first. A parent's children are adjacent."""
    return np.flatnonzero(np.diff(parents, prepend=-1) == 0)
