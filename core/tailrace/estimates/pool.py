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
from tailrace.job import MAX_TILTS

# Its square must still be a normal double, or the variance would vanish.
SMALLEST_PROBABILITY = 1e-140


_LOG_ZERO = -1e300
_SUMMED = ("path_steps", "variance", "ancestors", "least_effective", "floor", "tilted_potential")


def running(before: Any, terms: NDArray[Any]) -> NDArray[Any]:
    """The sum after each term, continuing from `before`."""
    return np.cumsum(np.concatenate([[before], terms]), axis=0)[1:]


class Pool(BaseModel):
    model_config = ConfigDict(frozen=True)

    repeats: int = 0
    total: float = 0.0
    squares: float = 0.0
    extinct: int = 0
    steps: int = 0
    spinup_steps: int = 0
    path_steps: float = 0.0
    variance: float = 0.0
    ancestors: float = 0.0
    least_effective: float = 0.0
    floor: float = 0.0
    tilted_potential: list[float] = [0.0] * MAX_TILTS
    log_z: list[float] = [_LOG_ZERO] * MAX_TILTS  # the logarithm of the sum of Z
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
            extinct=self.extinct + int(rows["extinct"].sum()),
            steps=self.steps + int(rows["steps"].sum()),
            spinup_steps=self.spinup_steps + int(rows["spinup_steps"].sum()),
            **{key: running(getattr(self, key), rows[key])[-1].tolist() for key in _SUMMED},
            log_z=np.logaddexp.reduce(np.vstack([self.log_z, rows["log_z"]])).tolist(),
            low=low,
            high=high,
            curve_total=running(curve_total, curves)[-1].tolist(),
            curve_squares=running(curve_squares, curves**2)[-1].tolist(),
        )

    def _curve_sums(self, low: float, high: float) -> Floats:
        sums = np.array([self.curve_total, self.curve_squares])
        return regrid(Curves(np.full(2, self.low), np.full(2, self.high), sums), low, high)
