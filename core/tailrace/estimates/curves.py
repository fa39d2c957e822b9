"""The probability of every level at once, in a form that repeats can be pooled in.

A curve holds P(margin > m) at `POINTS` evenly spaced margins m. The spacing is a power of two and
0 is on the grid, so a coarser grid is always a subset of a finer one. Each repeat can therefore
choose its grid from its own paths, and the pool move to a wider one later, with no interpolation
and with digits that do not depend on how the repeats were batched.
"""

from typing import Any, NamedTuple

import numpy as np

from tailrace.util.arrays import LARGEST, Floats, Ints

POINTS = 128


class Curves(NamedTuple):
    """One curve to a row. `low` and `high`, the extreme margins seen, fix each row's grid."""

    low: Floats
    high: Floats
    exceedance: Floats

    def as_column(self) -> Floats:
        return np.column_stack(self)

    @classmethod
    def from_column(cls, column: Floats) -> "Curves":
        return cls(column[:, 0], column[:, 1], column[:, 2:])


def grid(low: Any, high: Any) -> tuple[Any, Any]:
    """The spacing, and the first point in spacings from 0, of a grid that spans low to high."""
    finest = np.maximum(np.maximum(abs(low), abs(high)) * 2.0**-30, 1 / LARGEST)
    _, exponent = np.frexp(np.maximum((high - low) / (POINTS - 4), finest))
    spacing = np.ldexp(1.0, exponent)
    return spacing, np.floor(low / spacing) - 1


def margins(low: float, high: float) -> Floats:
    spacing, first = grid(low, high)
    points: Floats = (first + np.arange(POINTS)) * spacing
    return points


def tabulate(repeats: int, repeat: Ints, weight: Floats, margin: Floats) -> Curves:
    """The curve of each repeat, from its weighted paths."""
    finite = np.isfinite(margin)
    seen = np.clip(margin[finite], -LARGEST, LARGEST)
    low, high = np.full(repeats, np.inf), np.full(repeats, -np.inf)
    np.minimum.at(low, repeat[finite], seen)
    np.maximum.at(high, repeat[finite], seen)
    unseen = low > high
    low[unseen] = high[unseen] = 0.0
    spacing, first = grid(low, high)
    exceeded = np.clip(np.ceil(margin / spacing[repeat]) - first[repeat], 0, POINTS).astype(
        np.int64
    )
    mass = np.bincount(repeat * (POINTS + 1) + exceeded, weight, repeats * (POINTS + 1))
    from_the_top = mass.reshape(repeats, POINTS + 1)[:, :0:-1].cumsum(axis=1)
    return Curves(low, high, np.ascontiguousarray(from_the_top[:, ::-1]))


def regrid(curves: Curves, low: float, high: float) -> Floats:
    """The rows' values on the grid of a range that holds all of theirs."""
    spacing, first = grid(curves.low, curves.high)
    column = margins(low, high) / spacing[:, None] - first[:, None]
    return np.take_along_axis(curves.exceedance, np.clip(column, 0, POINTS - 1).astype(int), axis=1)
