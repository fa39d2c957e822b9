"""Whether a control run has settled: its first tenth is like the rest, and it has no trend."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from tailrace.util.arrays import Floats
from tailrace.util.formatting import figure

BLOCKS = 20  # in each run


class Drift(NamedTuple):
    chance: float  # that a stationary run would show one as large
    change: float
    when: str

    def described(self, name: str) -> str:
        return (
            f"the mean of {name} changes by {figure(self.change, 2)} {self.when}. Make the control "
            "run again with a longer model.spinup, or register only the part that has settled."
        )


def drift_in(values: Floats, observables: int) -> Drift | None:
    """From [run, row], as one of so many observables that are tested. None if it is too short."""
    if (width := values.shape[1] // BLOCKS) == 0:
        return None
    blocks = values[:, : BLOCKS * width].reshape(len(values), BLOCKS, width).mean(axis=2)
    way = np.linspace(0, 1, BLOCKS)
    shapes = {"after the first tenth of the runs": (way > 0.1).astype(float), "along the runs": way}
    found = [Drift(*_fitted(blocks, shape), when) for when, shape in shapes.items()]
    strongest = min(found)
    return strongest._replace(chance=min(strongest.chance * len(found) * observables, 1.0))


def _fitted(blocks: Floats, shape: Floats) -> tuple[float, float]:
    """The chance of so large a multiple of `shape`, and that multiple.

    The blocks of a short run are correlated, which leaves fewer independent ones.
    """
    shape, anomalies = shape - shape.mean(), blocks - blocks.mean(axis=1, keepdims=True)
    change = float(anomalies.mean(axis=0) @ shape / (shape @ shape))
    if abs(change) <= 1e-9 * abs(blocks).max():
        return 1.0, change
    rest = anomalies - change * shape
    variance = max(float((rest**2).sum()) / (rest.size - len(rest) - 1), 1e-12 * change**2)
    alike = float((rest[:, 1:] * rest[:, :-1]).mean()) / variance
    alike = float(np.clip(alike + (2 + 6 * max(alike, 0)) / BLOCKS, 0, 0.95))  # less its bias
    share = (1 - alike) / (1 + alike)
    error = math.sqrt(variance / share / (len(blocks) * (shape @ shape)))
    return 2 * float(stdtr(max(share * rest.size - 2, 2), -abs(change) / error)), change
