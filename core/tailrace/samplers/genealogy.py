"""The variance of one repeat, from its genealogy (Chan and Lai 2013; Lee and Whiteley 2018).

Paths that descend from different first paths are nearly independent. So the sum of products
between different families estimates the square of the probability, and the square of the estimate
exceeds that by its variance. With one family left there is nothing to compare: count the ancestors.
"""

import numpy as np

from tailrace.arrays import Floats, Ints


def spread_of_families(
    counted: Floats, ancestor: Ints, crowding: Floats | float = 1.0
) -> dict[str, Floats]:
    """From what each path adds to the estimate, as [repeat, population, replica].

    `crowding` is the factor by which competing for a fixed number of places, after the start,
    lowered the products between families.
    """
    repeats, populations, replicas = counted.shape
    first = replicas * np.arange(repeats * populations).reshape(repeats, populations, 1)
    families = np.bincount((first + ancestor).ravel(), counted.ravel(), counted.size)
    squares = (families.reshape(counted.shape) ** 2).sum(axis=2)
    total = counted.sum(axis=2)
    between = (total**2 - squares).sum(axis=1) * crowding * replicas / (replicas - 1)
    return {
        "variance": (total**2).sum(axis=1) - between,
        "ancestors": total.sum(axis=1) ** 2 / np.maximum(squares.sum(axis=1), 1e-308),
    }
