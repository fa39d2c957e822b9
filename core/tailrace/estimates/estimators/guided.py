"""The estimate of sampling along instantons."""

from tailrace.estimates.estimators.base import Warnings
from tailrace.estimates.estimators.families import FamilyEstimator
from tailrace.estimates.pool import Pool
from tailrace.job import Guided
from tailrace.result import Estimate

_MANY_ROUTES = 4  # so many from eight first guesses suggest that there are more


class GuidedEstimator(FamilyEstimator):
    advice_without_hits = "Check that the level can be reached, or use auto."

    def warnings(self, pool: Pool, chance: Estimate) -> Warnings:
        yield from super().warnings(pool, chance)
        method = self.study.method
        assert isinstance(method, Guided)
        assert method.guide
        if not method.guide.converged:
            yield (
                "not_converged",
                "The instanton that guides the paths did not converge, so they may miss the "
                "likeliest route and the estimate may be far too low. Check it with auto.",
            )
        if len(method.guide.routes) >= _MANY_ROUTES:
            yield (
                "many_routes",
                f"The event has at least {len(method.guide.routes)} instantons. Any that were not "
                "found are missing from the estimate and from its interval. Check it with auto.",
            )
        effective = float(pool.mean("least_effective"))
        if effective < max(0.05 * self.study.replicas, 1.5):
            yield (
                "collapsed_weights",
                f"At some resampling, {effective:.1f} of the replicas carried all the weight, so "
                "the estimate may be far too low. Use a shorter interval, or auto.",
            )

    def _sampled(self, pool: Pool, margin: float, supported: bool) -> bool:
        """Not below where the pushed paths are."""
        return supported and margin >= pool.mean("floor") / 2
