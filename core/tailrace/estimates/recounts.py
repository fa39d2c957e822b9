"""The estimate from an ensemble that was made for another event.

Its weights are right for any event, but its branches went elsewhere. Where few families show the
new event, heavier ones that would show it may well be missing, and the answer is only a bound.
"""

from typing import Any

import numpy as np

from tailrace.estimates import intervals
from tailrace.estimates.estimator import Warnings
from tailrace.estimates.families import FamilyEstimator
from tailrace.estimates.pool import Pool
from tailrace.estimates.trees import TreeEstimator
from tailrace.schema.result import CurvePoint, Estimate
from tailrace.util.arrays import Flags, Floats

MOMENTS = "paths", "logs", "log squares"

_FEWEST = 4.0  # families, as an effective sample size
_NEAR = 10.0  # times the probability


class RecountEstimator(TreeEstimator):
    advice_without_hits = "Ask for a commoner level, or run a job for this event."
    families = "families of the ensemble"

    def probability(self, pool: Pool) -> Estimate:
        chance = FamilyEstimator.probability(self, pool)
        if not pool.sum("branches"):
            return self._of_a_count(pool, chance)
        chance = self._allowing_for_heavier(pool, _place_of(pool, 0.0), chance)
        if chance.estimate and self._is_sound(pool, 0.0):
            return chance
        high = max(self._ceiling(pool), (chance.high or 1) if pool.total else 0)
        high = max(min(high, self._counted_bound(pool)), chance.estimate or 0)
        return chance.model_copy(update={"high": high})

    def _of_a_count(self, pool: Pool, chance: Estimate) -> Estimate:
        """Members are independent trials. In long runs, hits come in clusters."""
        trials, mean = float(pool.sum("trials")), chance.estimate
        if not mean or (self.windows.seasons and not self.windows.seasons.year):
            return intervals.binomial(round((mean or 0) * trials), trials)
        if not chance.std_error:
            return chance
        variance = (chance.std_error / mean) ** 2
        return intervals.clustered(mean, variance / (1 + variance), float(pool.sum("families")))

    def says_little(self, pool: Pool) -> bool:
        return bool(pool.total and pool.sum("branches") and not self._is_sound(pool, 0.0))

    def _is_sound(self, pool: Pool, margin: float) -> bool:
        return bool(self._sound(pool)[_place_of(pool, margin)])

    def _sound(self, pool: Pool) -> Flags:
        """Say at each level whether the ensemble gives an estimate."""
        total, squares = (np.array(pool.curves[each].total) for each in ("level", "squares"))
        is_sound: Flags = (total > 0) & (total**2 >= _FEWEST * squares * _understated(pool))
        return is_sound

    def _allowing_for_heavier(self, pool: Pool, place: int, chance: Estimate) -> Estimate:
        factor = float(_understated(pool)[place])
        if not (chance.estimate and chance.std_error and factor > 1 and pool.sum("branches")):
            return chance
        variance = (chance.std_error / chance.estimate) ** 2 * factor
        return self.interval(chance.estimate, variance / (1 + variance))

    def _on_the_curve(self, pool: Pool, place: int) -> Estimate:
        chance = super()._on_the_curve(pool, place)
        if pool.sum("branches"):
            return self._allowing_for_heavier(pool, place, chance)
        return self._of_a_count(pool, chance)

    def _ordinary_reach(self, pool: Pool) -> float:
        return super()._ordinary_reach(pool) if pool.sum("branches") else pool.curves["level"].high

    def _counted_bound(self, pool: Pool) -> float:
        """Give the upper end of a count in the ordinary runs, which repeats may share."""
        if not (trials := float(pool.sum("trials")) / max(float(pool.sum("on_the_control")), 1)):
            return 1.0
        hits = min(float(pool.mean("ordinary_estimate")), 1.0) * trials
        return intervals.binomial(hits, trials).high or 1.0

    def _sampled(self, pool: Pool, margin: float, supported: bool) -> bool:
        return not pool.sum("branches") or self._is_sound(pool, margin)

    def curve(self, pool: Pool, at_level: Estimate) -> list[CurvePoint]:
        points, own = super().curve(pool, at_level), self.study.compiled.level
        return [at for at in points if at.level != own or not self.says_little(pool)]

    def as_reported(self, pool: Pool, found: dict[str, Any]) -> dict[str, Any]:
        shown, own = super().as_reported(pool, found), found["probability"]
        if not self.says_little(pool):
            return shown | {"convergence": []}
        chance, wait = shown["probability"], shown["return_time"]
        further = own.high / own.estimate
        high = min(max(chance.high or 1.0, (chance.estimate or 1.0) * further), 1.0)
        bounds = {"probability": Estimate(estimate=None, std_error=None, low=chance.low, high=high)}
        if wait and wait.estimate:
            low = min(wait.low or 0.0, wait.estimate / further)
            bounds["return_time"] = Estimate(estimate=None, std_error=None, low=low, high=wait.high)
        return shown | bounds | {"convergence": []}

    def warnings(self, pool: Pool, chance: Estimate) -> Warnings:
        if self.says_little(pool):
            yield (
                "says_little",
                "The ensemble was made for another event and says little about this one, so the "
                f"answer is only a bound. {self.advice_without_hits}",
            )
        else:
            advice = "Run a job for this event."
            for code, text in super().warnings(pool, chance):
                yield code, text.replace("Give it a larger budget.", advice)

    def saving(self, pool: Pool, chance: Estimate, steps: int) -> None:
        """It took no steps."""

    def findings(self, pool: Pool) -> dict[str, Any]:
        return super().findings(pool) if pool.sum("branches") and "trunk" in pool.curves else {}


def _place_of(pool: Pool, margin: float) -> int:
    return int(abs(pool.curves["level"].margins - margin).argmin())


def _understated(pool: Pool) -> Floats:
    """Give, at each level, the factor by which the families may understate the variance.

    The heaviest paths are the likeliest to be missing. They show at somewhat commoner levels. In a
    resampled population nothing bounds their weights, but the spread of the logs tells what a
    log-normal law would have had.
    """
    margins = pool.curves["level"].margins
    total, squares = (np.array(pool.curves[each].total) for each in ("level", "squares"))
    with np.errstate(all="ignore"):
        own = np.nan_to_num(squares / total**2, posinf=0)
        is_near = (margins <= margins[:, None]) & (total <= _NEAR * total[:, None])
        most = (own * is_near).max(axis=1)
        if MOMENTS[0] in pool.curves:
            count, logs, log_squares = (
                np.interp(margins, pool.curves[n].margins, pool.curves[n].total) for n in MOMENTS
            )
            most = np.fmax(most, np.exp(log_squares / count - (logs / count) ** 2) / count)
        return np.where(own > 0, np.clip(most / own, 1, 1e6), 1.0)
