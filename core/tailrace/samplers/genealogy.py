"""The variance of one repeat, from its genealogy (Chan and Lai 2013; Lee and Whiteley 2018).

Paths that descend from different first paths are nearly independent. So the sum of products
between different families estimates the square of the probability, and the square of the estimate
exceeds that by its variance. With one family left there is nothing to compare: count the ancestors.
"""

import numpy as np

from tailrace.util.arrays import Floats, Ints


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


def clipped(margin: Floats) -> Floats:
    """Margins whose squares can be summed."""
    return np.minimum(np.maximum(margin, -1e120), 1e120)


def moments(margin: Floats) -> Floats:
    """For each row: the count, sum and sum of squares of its finite margins."""
    finite = np.isfinite(margin)
    values = np.where(finite, clipped(margin), 0.0)
    return np.column_stack([each.sum(axis=1) for each in (finite, values, values**2)])


def spread_within_families(margin: Floats, family: Ints) -> Floats:
    """For each row: degrees of freedom, and twice the squares about the families' own means."""
    label = (family + family.shape[1] * np.arange(len(family))[:, None]).ravel()
    values, sizes = clipped(margin).ravel(), np.bincount(label, minlength=label.size)
    squares = (values - np.bincount(label, values)[label] / sizes[label]) ** 2
    freedom = np.maximum(sizes - 1, 0).reshape(family.shape).sum(axis=1)
    return np.column_stack([freedom, 2 * squares.reshape(family.shape).sum(axis=1)])
