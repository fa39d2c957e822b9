"""The estimate of time averaging. A run is a family, and its looks are the members."""

from tailrace.estimates import intervals
from tailrace.estimates.estimators.families import FamilyEstimator
from tailrace.result import Estimate


class ErgodicEstimator(FamilyEstimator):
    advice_without_hits = "Use the method auto, or run for longer."

    def without_hits(self, repeats: int) -> Estimate:
        return intervals.binomial(0, repeats * self.study.replicas)
