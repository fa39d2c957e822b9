"""The estimate of steering."""

from tailrace.estimates.estimators.families import FamilyEstimator
from tailrace.estimates.pool import Pool
from tailrace.job import Steering


class SteeringEstimator(FamilyEstimator):
    advice_without_hits = "Check that the level can be reached, or give auto a larger budget."

    @property
    def first_paths(self) -> int:
        assert isinstance(self.study.method, Steering)
        islands = self.study.method.islands or 1
        return islands if islands > 1 else self.study.replicas

    def _sampled(self, pool: Pool, margin: float, supported: bool) -> bool:
        """Commoner levels have only a share of the replicas."""
        return supported
