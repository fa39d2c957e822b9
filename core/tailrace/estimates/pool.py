"""Running sums over repeats, whose size hardly grows with their number.

Sums are taken one repeat after another in index order. That makes them the same to the last bit
however the repeats were batched, and keeps quick repeats, whose estimates are the large ones,
from being counted first.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from tailrace.estimates.batch import Rows
from tailrace.estimates.curves import POINTS, Curves, margins, regrid
from tailrace.estimates.maxima import Maxima
from tailrace.estimates.paths.statistics import PathStatistics
from tailrace.util.arrays import Floats

# The repeats after which the sums are noted, for a plot of convergence.
_MILESTONES = np.unique(np.round(2 ** (np.arange(250) / 6)).astype(np.int64))
_OF_FAMILIES = "variance", "ancestors"


def running(before: Any, terms: NDArray[Any]) -> NDArray[Any]:
    """The sum after each term, continuing from `before`."""
    first = np.broadcast_to(before, (1, *terms.shape[1:]))
    return np.cumsum(np.concatenate([first, terms]), axis=0)[1:]


class Milestone(NamedTuple):
    repeats: int
    total: float
    squares: float
    variance: float = 0.0  # within the repeats, for a method that has families
    ancestors: float = 0.0


class CurveSums(BaseModel):
    model_config = ConfigDict(frozen=True)

    low: float
    high: float
    total: list[float] = [0.0] * POINTS
    squares: list[float] = [0.0] * POINTS

    @property
    def margins(self) -> Floats:
        return margins(self.low, self.high)

    def plus(self, curves: Curves) -> CurveSums:
        low, high = min(curves.low.min(), self.low), max(curves.high.max(), self.high)
        sums = np.array([self.total, self.squares])
        total, squares = regrid(
            Curves(np.full(2, self.low), np.full(2, self.high), sums), low, high
        )
        values = regrid(curves, low, high)
        return CurveSums(
            low=low,
            high=high,
            total=running(total, values)[-1].tolist(),
            squares=running(squares, values**2)[-1].tolist(),
        )


class Pool(BaseModel):
    model_config = ConfigDict(frozen=True, validate_by_name=True, serialize_by_alias=True)

    repeats: int = 0
    total: float = 0.0
    squares: float = 0.0
    steps: int = 0
    spinup_steps: int = 0
    sums: dict[str, Any] = {}
    curves: dict[str, CurveSums] = {}
    maxima: Maxima = Maxima()
    path_statistics: PathStatistics = Field(PathStatistics(), alias="gleanings")  # as it is stored
    milestones: list[Milestone] = []
    choice: str | None = None  # a pilot's, as JSON, which spares each commit from checking it
    pilot_steps: int = 0  # among `steps`
    pilot_spinup_steps: int = 0

    def sum(self, column: str) -> Any:
        return np.array(self.sums.get(column, 0.0))

    def mean(self, column: str) -> Any:
        return self.sum(column) / self.repeats

    def plus(self, rows: Rows) -> Pool:
        """A column is summed, unless it is `maxima`, a `curve:` or the `log:` of what to sum."""
        if not len(rows):
            return self
        sums, curves, maxima = {}, {}, self.maxima
        for key in rows.dtype.names or ():
            column = rows[key]
            if key == "maxima":
                maxima = maxima.plus(column)
            elif key.startswith("curve:"):
                new, kind = Curves.from_column(column), key.removeprefix("curve:")
                so_far = self.curves.get(kind) or CurveSums(low=new.low[0], high=new.high[0])
                curves[kind] = so_far.plus(new)
            elif key.startswith("log:"):
                terms = np.vstack([self.sums[key], column]) if self.repeats else column
                sums[key] = np.logaddexp.reduce(terms).tolist()
            elif key not in ("estimate", "steps", "spinup_steps"):
                sums[key] = running(self.sum(key), column)[-1].tolist()
        repeats = self.repeats + 1 + np.arange(len(rows))
        total = running(self.total, rows["estimate"])
        squares = running(self.squares, rows["estimate"] ** 2)
        passed = _MILESTONES[(self.repeats < _MILESTONES) & (repeats[-1] >= _MILESTONES)]
        within = [running(self.sum(key), rows[key]) for key in _OF_FAMILIES if key in sums]
        noted = [
            Milestone(int(repeats[i]), total[i], squares[i], *(each[i] for each in within))
            for i in passed - repeats[0]
        ]
        return Pool(
            repeats=self.repeats + len(rows),
            total=total[-1],
            squares=squares[-1],
            milestones=self.milestones + noted,
            steps=self.steps + int(rows["steps"].sum()),
            spinup_steps=self.spinup_steps + int(rows["spinup_steps"].sum()),
            sums=sums,
            curves=curves,
            maxima=maxima,
            path_statistics=self.path_statistics,
            choice=self.choice,
            pilot_steps=self.pilot_steps,
            pilot_spinup_steps=self.pilot_spinup_steps,
        )
