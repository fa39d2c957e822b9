"""The D2Q9 lattice, in its own units.

Populations are [direction, x, y], and are stored less their values in a fluid at rest, which spends
the digits of a float32 on the part that moves.
"""

import numpy as np
from numpy.typing import NDArray

from tailrace.util.arrays import Floats

Populations = NDArray[np.float32]

# Rest; east, north, west, south; north-east, north-west, south-west, south-east.
DIRECTIONS = np.array(
    [[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1], [1, 1], [-1, 1], [-1, -1], [1, -1]]
)
OPPOSITE = np.array([0, 3, 4, 1, 2, 7, 8, 5, 6])
WEIGHTS = np.array([16, 4, 4, 4, 4, 1, 1, 1, 1]) / 36


def carrying(momentum: Floats) -> Floats:
    """Populations that hold this momentum, given as [component, ...], and no mass."""
    # Not a matrix product, whose rounding depends on the BLAS and its threads.
    x, y = momentum
    shares = zip(WEIGHTS, DIRECTIONS, strict=True)
    return np.array([3 * weight * (cx * x + cy * y) for weight, (cx, cy) in shares])


def equilibrium(velocity: Floats) -> Floats:
    """At a density of 1."""
    x, y = velocity
    return np.array(
        [
            weight * (3 * along + 4.5 * along**2 - 1.5 * (x**2 + y**2))
            for weight, along in zip(WEIGHTS, (a * x + b * y for a, b in DIRECTIONS), strict=True)
        ]
    )


def density_of(populations: Populations) -> Floats:
    density: Floats = 1 + populations.sum(axis=0, dtype=float)
    return density


def velocity_of(populations: Populations) -> Floats:
    """As [component, ...]."""
    momentum = [
        populations[along > 0].sum(axis=0, dtype=float)
        - populations[along < 0].sum(axis=0, dtype=float)
        for along in DIRECTIONS.T
    ]
    return np.asarray(np.array(momentum) / density_of(populations))
