"""The share of the next population that each path of a steered one is due.

Any shares give an unbiased estimate. Those here only decide its variance. Each row is one island.
"""

import math

import numpy as np

from tailrace.util.arrays import Floats, Ints
from tailrace.util.jit import compiled


@compiled
def by_expected_weight(weight: Floats, quantile: Floats, idle: float) -> tuple[Floats, Floats]:
    """Shares in proportion to what each path should add to the estimate, and how rare those are.

    A path that has hit, or whose chance is no better than the usual, gets `idle` times its share.
    """
    share, rarity = np.empty_like(weight), np.ones(len(weight))
    chance = np.empty(weight.shape[1])
    for row in range(len(weight)):
        total, squares, usual = 1e-300, 0.0, 0.0
        for i in range(chance.size):
            chance[i] = 0.5 * math.erfc(-max(quantile[row, i], -26.0) / math.sqrt(2))
            total += weight[row, i] * chance[i]
            squares += weight[row, i] * chance[i] ** 2
            usual += weight[row, i] * chance[i] * (chance[i] < 1)
        for i in range(chance.size):
            excess = max(chance[i] - usual, 0.0) * (chance[i] < 1)
            share[row, i] = weight[row, i] * (idle * chance[i] + (1 - idle) * excess) + 1e-300
        share[row] /= share[row].sum()
        rarity[row] = max(total / max(squares / total, 1e-150), 1e-150)
    return share, rarity


@compiled
def by_rank(weight: Floats, order: Ints, rarity: Floats) -> Floats:
    """Equal shares for each factor of rarity in a rising `order`, from typical to `rarity`."""
    share = np.empty_like(weight)
    for row in range(len(weight)):
        above, total = rarity[row], 1e-300
        for i in order[row, ::-1]:
            share[row, i] = math.log1p(weight[row, i] / above)
            above += weight[row, i]
            total += share[row, i]
        share[row] /= total
    return share


@compiled
def outlyingness(weight: Floats, values: Floats) -> Floats:
    """For each path, the squared standard deviations by which its oddest value is out."""
    found, size = np.zeros_like(weight), weight.shape[1]
    for row in range(len(weight)):
        for column in range(values.shape[1]):
            own = values[row * size : (row + 1) * size, column]
            total, mean, variance = 1e-300, 0.0, 1e-300
            for i in range(size):
                total += weight[row, i]
                mean += weight[row, i] * own[i]
            for i in range(size):
                variance += weight[row, i] * (own[i] - mean / total) ** 2
            for i in range(size):
                squared = (own[i] - mean / total) ** 2 / variance
                found[row, i] = squared if squared > found[row, i] else found[row, i]
    return found
