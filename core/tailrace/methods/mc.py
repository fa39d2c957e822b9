"""`mc`: direct Monte Carlo simulation. Its runs are independent, so the hits are binomial."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from tailrace.estimates import intervals
from tailrace.estimates.estimator import Estimator
from tailrace.estimates.pool import Pool
from tailrace.events.compiling import CompiledEvent
from tailrace.events.study import Study
from tailrace.methods.base import Method, with_replicas
from tailrace.samplers.sample import Sample
from tailrace.schema.fields import WHOLE, optional
from tailrace.schema.result import Estimate
from tailrace.simulation.simulator import Simulator
from tailrace.util.arrays import Keys

# Stopping at the n-th hit overestimates by about 1/n.
MIN_HITS, MIN_COSTLY_HITS = 100, 10


class DirectEstimator(Estimator):
    def __init__(self, study: Study) -> None:
        super().__init__(study)
        if study.has_choice:  # the pilot has ruled out the other methods
            self.advice_without_hits = "Run for longer, or ask for a commoner level."

    @property
    def _least_hits(self) -> int:
        return MIN_COSTLY_HITS if self.study.model.costly else MIN_HITS

    def from_sums(self, repeats: int, total: float, squares: float) -> Estimate:
        paths = repeats * self.study.replicas
        return intervals.binomial(min(round(total * self.study.replicas), paths), paths)

    def precise(self, repeats: Any, total: Any, squares: Any, target: float) -> Any:
        hits = np.round(total * self.study.replicas)
        return (hits >= self._least_hits) & (1 - total / repeats <= hits * target**2)

    def repeats_needed(self, pool: Pool, target: float) -> float:
        least = math.ceil(self._least_hits / self.study.replicas)
        if pool.repeats < least:
            return least
        if not pool.total:
            return math.inf
        chance = pool.total / pool.repeats
        hits = max((1 - chance) / target / target, self._least_hits)
        return hits / (chance * self.study.replicas)


class Direct(Method):
    """Direct simulation: run paths and count the hits."""

    name: Literal["mc"]
    replicas: Annotated[int, Field(ge=1, le=1_000_000), WHOLE] | None = optional(
        "Paths in one repeat; 1,000 by default."
    )

    estimator = DirectEstimator
    version = 1
    selects_paths = False
    checkpoints_each = 2
    reports_saving = False

    def fit(self, study: Study) -> Study:
        return with_replicas(study, few=1, paths_each=10)

    def sample(self, simulator: Simulator, event: CompiledEvent, keys: Keys) -> Sample:
        from tailrace.samplers.direct import simulate

        assert self.replicas
        return simulate(simulator, event, keys, self.replicas)

    def sentence(self) -> str:
        return "Ran direct paths"

    def state_size(self, study: Study) -> int:
        return study.model.state_size
