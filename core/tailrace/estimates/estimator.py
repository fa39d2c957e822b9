"""What every method's estimator does, and the parts that they share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from tailrace.estimates import first_hits, intervals
from tailrace.estimates.batch import Rows
from tailrace.estimates.pool import Milestone, Pool, running
from tailrace.events.stationary import is_stationary
from tailrace.events.study import Study
from tailrace.schema.result import ConvergencePoint, CurvePoint, Estimate
from tailrace.util.arrays import Flags

Warnings = Iterator[tuple[str, str]]  # a code and a message

# The curve stops at this relative error beyond the level, and short of one that no path reached
# unless the job asked for a range of levels, or its ordinary runs went further.
_CURVE_ERROR = 1 / 3


class Estimator(ABC):
    advice_without_hits = "Use the method ams, or run for longer."

    def __init__(self, study: Study) -> None:
        self.study = study

    @abstractmethod
    def from_sums(self, repeats: int, total: float, squares: float) -> Estimate:
        """A probability, from the sum of the repeats' estimates and that of their squares."""

    @abstractmethod
    def precise(self, repeats: Any, total: Any, squares: Any, target: float) -> Any:
        """Whether such sums meet a relative error, element by element."""

    @abstractmethod
    def repeats_needed(self, pool: Pool, target: float) -> float:
        """A guess at how many repeats will meet a relative error."""

    def probability(self, pool: Pool) -> Estimate:
        if self.study.compiled.decided_at_start:
            return intervals.exact(1.0)
        chance = intervals.UNKNOWN
        if pool.repeats:
            chance = self.at_level(pool.repeats, pool.total, pool.squares)
        hits, paths = self.study.direct_counts
        if pool.total or not paths:
            return chance
        # The repeats found nothing, so the pilot's ordinary paths may know more.
        counted = intervals.binomial(hits, paths)
        return counted if (counted.high or 1) < (chance.high or 1) else chance

    def so_far(self, pool: Pool) -> Estimate:
        """For showing progress, which is done often and under the job's lock."""
        return self.probability(pool)

    def at_level(self, repeats: int, total: float, squares: float) -> Estimate:
        if self.study.certain and round(total / repeats, 9) in (0, 1):
            return intervals.exact(round(total / repeats))
        return self.from_sums(repeats, total, squares)

    def at_milestone(self, sums: Milestone) -> Estimate:
        return self.at_level(sums.repeats, sums.total, sums.squares)

    def is_precise(self, pool: Pool, target: float) -> bool:
        return bool(self.precise(pool.repeats, pool.total, pool.squares, target))

    def precise_after_each(self, pool: Pool, rows: Rows, target: float) -> Flags:
        """Whether the pool would be precise with each of `rows` in turn, up to the first such."""
        repeats = pool.repeats + 1 + np.arange(len(rows))
        total = running(pool.total, rows["estimate"])
        squares = running(pool.squares, rows["estimate"] ** 2)
        return np.asarray(self.precise(repeats, total, squares, target))

    def curve(self, pool: Pool, at_level: Estimate) -> list[CurvePoint]:
        points: list[CurvePoint] = []
        event = self.study.compiled
        sums = pool.curves["level"]
        reach = 0.0 if at_level.estimate or event.commonest else self._ordinary_reach(pool)
        for place, margin in enumerate(sums.margins):
            if margin > 0 and event.ends_at_level:
                break
            if margin != 0 and sums.total[place] > (1 - 1e-9) * pool.repeats:
                continue
            chance = self._on_the_curve(pool, place) if margin else at_level
            if not chance.estimate:
                break
            supported = is_supported(chance)
            # A return period's level lies beyond the one that was aimed at, and is sampled as well.
            is_wanted = bool(event.rarest and points and points[-1].probability > event.rarest)
            if not (supported or is_wanted) and margin > reach:
                break
            if margin == 0 or self._sampled(pool, margin, supported):
                points.append(CurvePoint.of(event.level_at(margin), chance))
        return points

    def convergence(self, pool: Pool) -> list[ConvergencePoint]:
        earlier = [each for each in pool.milestones if each.repeats < pool.repeats]
        chances = [(each.repeats, self.at_milestone(each)) for each in earlier]
        return [
            ConvergencePoint(
                repeats=repeats, probability=chance.estimate, low=chance.low, high=chance.high
            )
            for repeats, chance in [*chances, (pool.repeats, self.probability(pool))]
            if chance.estimate is not None
        ]

    def saving(self, pool: Pool, chance: Estimate, steps: int) -> float | None:
        if not (chance.estimate and chance.std_error and steps):
            return None
        work = self.direct_work(pool, chance.estimate)
        if work is None or not self.knows_its_error(pool, chance):
            return None
        return work * (chance.estimate / chance.std_error) ** 2 / (steps + pool.spinup_steps)

    def direct_work(self, pool: Pool, chance: float) -> float | None:
        """The relative variance times the steps of the best direct simulation, if that is known.

        For a stationary event that is one long run, where a mean or a final value is shared by
        overlapping windows. Only a method that follows episodes knows by how many.
        """
        study, compiled = self.study, self.study.compiled
        if compiled.year:
            return (1 - chance) / chance * compiled.year
        if not is_stationary(study.event, compiled, study.model):
            return (1 - chance) / chance * (float(pool.mean("path_steps")) or compiled.until)
        return compiled.exposure and (1 - chance) / chance * compiled.exposure / study.model.dt

    def knows_its_error(self, pool: Pool, chance: Estimate) -> bool:
        return is_supported(chance)

    def as_reported(self, pool: Pool, found: dict[str, Any]) -> dict[str, Any]:
        """The result's `probability`, `curve`, `convergence` and `return_time`."""
        return found | first_hits.return_times(self.study, pool, found)

    def warnings(self, pool: Pool, chance: Estimate) -> Warnings:
        if chance.estimate == 0:
            yield (
                "no_hits",
                "No path reached the event. That does not make it impossible: the answer is only a "
                f"bound. {self.advice_without_hits}",
            )

    def findings(self, pool: Pool) -> dict[str, Any]:
        """The fields of the result that only this method fills."""
        return {}

    def _on_the_curve(self, pool: Pool, place: int) -> Estimate:
        sums = pool.curves["level"]
        return self.at_level(pool.repeats, sums.total[place], sums.squares[place])

    def _ordinary_reach(self, pool: Pool) -> float:
        """Give the highest margin in ordinary runs that are a part of the estimate."""
        return -math.inf

    def _sampled(self, pool: Pool, margin: float, supported: bool) -> bool:
        return True


def is_supported(chance: Estimate) -> bool:
    return (chance.std_error or math.inf) <= _CURVE_ERROR * (chance.estimate or 0)
