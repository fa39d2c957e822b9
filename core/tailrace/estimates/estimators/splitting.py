"""The estimate of adaptive multilevel splitting, at one horizon or several."""

from typing import Any

from tailrace.estimates import intervals
from tailrace.estimates.estimators.base import Warnings, is_supported
from tailrace.estimates.estimators.families import FamilyEstimator, held_sums, repeats_lacking
from tailrace.estimates.pool import SMALLEST_PROBABILITY, CurveSums, Pool
from tailrace.estimates.rates import rate_between
from tailrace.result import Estimate, HorizonPoint, RateFunction, RatePoint
from tailrace.times import time_at


class SplittingEstimator(FamilyEstimator):
    advice_without_hits = (
        "Check that the level can be reached and that the score rises towards it, or use more "
        f"replicas. Probabilities below {SMALLEST_PROBABILITY:g} are out of reach."
    )

    def from_sums(self, repeats: int, total: float, squares: float) -> Estimate:
        # The first paths are direct runs, and one that hits is never retired. So with no hits, or
        # nothing but hits, counting those paths gives a bound that assumes nothing.
        if total == 0 or total / repeats > 1 - 1e-12:
            paths = repeats * self.study.replicas
            return intervals.binomial(paths if total else 0, paths)
        return super().from_sums(repeats, total, squares)

    def saving(self, pool: Pool, chance: Estimate, steps: int) -> float | None:
        return super().saving(pool, chance, steps - int(pool.sum("horizon_steps")))

    def warnings(self, pool: Pool, chance: Estimate) -> Warnings:
        yield from super().warnings(pool, chance)
        if (extinct := int(pool.sum("extinct"))) > 0.05 * pool.repeats:
            yield (
                "extinction",
                f"In {extinct:,} of {pool.repeats:,} repeats all paths tied below the event. "
                "Those count as 0, which keeps the estimate unbiased but makes it noisier. Use "
                "more replicas, a smoother score, or variant: no_extinction.",
            )
        others = zip(self._horizons[1:], held_sums(pool, "horizons")[1:], strict=True)
        if weak := [
            f"{horizon:g}"
            for horizon, sums in others
            if not is_supported(self.at_level(pool.repeats, *sums))
            or repeats_lacking(pool.repeats, *sums)
        ]:
            yield (
                "weak_horizon",
                f"There are too few repeats for the horizon {' and '.join(weak)}, so the rate may "
                "be too high. Use more repeats or replicas, shorter horizons, or gktl.",
            )

    def findings(self, pool: Pool) -> dict[str, Any]:
        if not self.study.other_horizons:
            return {}
        chances = [self.at_level(pool.repeats, *sums) for sums in held_sums(pool, "horizons")]
        chances[0] = self.probability(pool)
        points = [
            HorizonPoint(horizon=horizon, probability=chance)
            for horizon, chance in zip(self._horizons, chances, strict=True)
        ]
        found = RateFunction(
            rate=rate_between(self._horizons, chances),
            horizons=sorted(points, key=lambda point: point.horizon),
            curve=self._rates(pool),
        )
        return {"rate_function": found}

    @property
    def _horizons(self) -> list[float]:
        questions = [self.study.question, *self.study.other_horizons]
        return [time_at(each.until, self.study.model.dt) for each in questions]

    def _rates(self, pool: Pool) -> list[RatePoint]:
        """At each level that every horizon's curve supports."""
        curves = [pool.curves["level"]]
        curves += [pool.curves[f"horizon {i}"] for i in range(len(self.study.other_horizons))]
        tables = [_by_margin(curve) for curve in curves]
        question, points = self.study.question, []
        for margin in sorted(set.intersection(*map(set, tables))):
            chances = [self.at_level(pool.repeats, *table[margin]) for table in tables]
            rate = rate_between(self._horizons, chances)
            if rate.estimate is not None and all(map(is_supported, chances)):
                level = question.level + question.sign * margin
                points.append(
                    RatePoint(level=level, rate=rate.estimate, low=rate.low, high=rate.high)
                )
        return points


def _by_margin(curve: CurveSums) -> dict[float, tuple[float, float]]:
    return dict(
        zip(curve.margins.tolist(), zip(curve.total, curve.squares, strict=True), strict=True)
    )
