"""Running sums over repeats, whose size does not grow with their number.

Sums are taken one repeat after another in index order. That makes them the same to the last bit
however the repeats were batched, and keeps quick repeats, whose estimates are the large ones,
from being counted first.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from tailrace.arrays import Floats
from tailrace.estimates.curves import POINTS, Curves, regrid

# Its square must still be a normal double, or the variance would vanish.
SMALLEST_PROBABILITY = 1e-140


def running(before: Any, terms: NDArray[Any]) -> NDArray[Any]:
    """The sum after each term, continuing from `before`."""
    return np.cumsum(np.concatenate([[before], terms]), axis=0)[1:]


class Pool(BaseModel):
    model_config = ConfigDict(frozen=True)

    repeats: int = 0
    total: float = 0.0
    squares: float = 0.0
    largest: float = 0.0
    extinct: int = 0
    steps: int = 0
    spinup_steps: int = 0
    low: float = 0.0
    high: float = 0.0
    curve_total: list[float] = [0.0] * POINTS
    curve_squares: list[float] = [0.0] * POINTS

    def plus(self, rows: NDArray[np.void]) -> Pool:
        if not len(rows):
            return self
        low, high = float(rows["low"].min()), float(rows["high"].max())
        if self.repeats:
            low, high = min(low, self.low), max(high, self.high)
        curves = regrid(Curves(rows["low"], rows["high"], rows["exceedance"]), low, high)
        curve_total, curve_squares = self._curve_sums(low, high)
        return Pool(
            repeats=self.repeats + len(rows),
            total=running(self.total, rows["estimate"])[-1],
            squares=running(self.squares, rows["estimate"] ** 2)[-1],
            largest=max(self.largest, rows["estimate"].max()),
            extinct=self.extinct + int(rows["extinct"].sum()),
            steps=self.steps + int(rows["steps"].sum()),
            spinup_steps=self.spinup_steps + int(rows["spinup_steps"].sum()),
            low=low,
            high=high,
            curve_total=running(curve_total, curves)[-1].tolist(),
            curve_squares=running(curve_squares, curves**2)[-1].tolist(),
        )

    def _curve_sums(self, low: float, high: float) -> Floats:
        sums = np.array([self.curve_total, self.curve_squares])
        return regrid(Curves(np.full(2, self.low), np.full(2, self.high), sums), low, high)
