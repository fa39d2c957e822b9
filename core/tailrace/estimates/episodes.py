"""The estimate from the windows of a stationary model. With no horizon, it is of episodes.

What is pooled is then the number of episodes in a sample of time, and their mean wait follows from
that. The share of the time beyond the level is pooled beside it, and is the result's probability.
A maximum with a horizon has its episodes counted beside its probability, for its return time.
"""

import math
from typing import Any

from tailrace.estimates import first_hits, intervals
from tailrace.estimates.families import FamilyEstimator
from tailrace.estimates.pool import Pool
from tailrace.events.windows import Windows
from tailrace.schema.result import CurvePoint, Estimate


class WindowEstimator(FamilyEstimator):
    @property
    def waits_for_repeats(self) -> bool:
        """Blocks of long runs are families enough, whatever the model costs."""
        return self.study.compiled.windows is None and super().waits_for_repeats

    @property
    def windows(self) -> Windows:
        assert self.study.compiled.windows
        return self.study.compiled.windows

    def so_far(self, pool: Pool) -> Estimate:
        return self._share(pool) if self.study.event.horizon is None else self.probability(pool)

    @property
    def separation(self) -> int:
        """The samples within which peaks are one episode."""
        raise NotImplementedError

    def as_reported(self, pool: Pool, found: dict[str, Any]) -> dict[str, Any]:
        if self.study.event.horizon is None:
            return found | self._with_no_horizon(pool, found["probability"], found["curve"])
        chance = found["probability"]
        if "episodes" not in pool.sums or first_hits.why_too_short(self.study, pool):
            return super().as_reported(pool, found)
        wider = _wider(self._pooled(pool, "episodes"), chance)
        curve = [
            first_hits.with_return_time(
                point, self._wait(self._beside(pool, "episodes", point, wider))
            )
            for point in found["curve"]
        ]
        rate = _scaled(chance, float(pool.mean("episodes")[0]), wider)
        if not rate.estimate:
            return super().as_reported(pool, found) | {"curve": curve}
        return found | {"return_time": self._wait(rate), "curve": curve}

    def _with_no_horizon(
        self, pool: Pool, rate: Estimate, by_rate: list[CurvePoint]
    ) -> dict[str, Any]:
        share, curve = self._share(pool), []
        for point in by_rate:
            time = self._beside(pool, "share", point, _wider(share, rate))
            time = share if point.level == self.study.compiled.level else time
            shares = {"probability": time.estimate or 0.0, "low": time.low, "high": time.high}
            timed = first_hits.with_return_time(point, self._wait(point.chance))
            curve.append(timed.model_copy(update=shares))
        wait = self._wait(rate)
        return {"probability": share, "return_time": wait, "curve": curve, "convergence": []}

    def _wait(self, rate: Estimate) -> Estimate:
        """A peak hides any lower one within the separation, as in Matern's second process.

        So the peaks in a stretch of two separations are not its episodes, but its chance of any.
        """
        stretch = 2 * self.separation + 1
        chance = Estimate(**{key: value and min(value * stretch, 1.0) for key, value in rate})
        time = stretch * self.windows.stride * self.study.model.dt
        return intervals.return_time_estimate(chance, time)

    def _share(self, pool: Pool) -> Estimate:
        if not pool.total:  # episodes last about a window, or as long as the model remembers
            rate, most = self.probability(pool), self.study.compiled.earliest / self.windows.stride
            high = min((rate.high or 1.0) * most, 1.0)
            return Estimate(
                estimate=None if rate.estimate != 0 else 0, std_error=None, low=rate.low, high=high
            )
        return self._pooled(pool, "share")

    def _pooled(self, pool: Pool, column: str) -> Estimate:
        total, squares, variance = pool.sum(column).tolist()
        return self.from_families(pool.repeats, total, squares, variance)

    def _beside(self, pool: Pool, column: str, point: CurvePoint, wider: float) -> Estimate:
        """Another count at that point's level. Its band is the point's, widened."""
        compiled, sums = self.study.compiled, pool.curves[column]
        place = abs(sums.margins - compiled.margin_at(point.level)).argmin()
        return _scaled(point.chance, min(sums.total[place] / pool.repeats, 1.0), wider)


def _wider(other: Estimate, own: Estimate) -> float:
    """How many times larger the other's relative error is, if it is larger."""
    if not (own.std_error and own.estimate and other.std_error and other.estimate):
        return 1.0
    return max(other.std_error / other.estimate / (own.std_error / own.estimate), 1.0)


def _scaled(chance: Estimate, value: float, wider: float) -> Estimate:
    """The value, with errors that are `wider` times those of `chance` on the scale of logs."""
    if not ((own := chance.estimate) and value):
        return intervals.bare(None)
    low, high = (
        end and min(value * math.pow(end / own, wider), 1.0) for end in (chance.low, chance.high)
    )
    error = chance.std_error and chance.std_error / own * wider * value
    return Estimate(estimate=value, std_error=error, low=low, high=high)
