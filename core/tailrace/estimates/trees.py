"""The estimate from branches that grew off ordinary runs.

A family is a block of an ordinary run with all that grew from it. Families are nearly independent,
so the spread between them gives the error, at every level and however few the repeats are.
"""

import math
from itertools import accumulate
from typing import Any

import numpy as np

from tailrace.estimates import intervals
from tailrace.estimates.batch import Rows
from tailrace.estimates.episodes import WindowEstimator
from tailrace.estimates.families import standard_error
from tailrace.estimates.pool import Pool
from tailrace.estimates.tails import counted_tail
from tailrace.schema.result import CurvePoint, Estimate, OrdinaryPoint, OrdinaryRuns
from tailrace.util.arrays import Flags, Floats
from tailrace.util.formatting import time_at

_FEWEST_TO_BOUND = 1.5  # families, as an effective sample size


def variance_from_shared_trunk(pool: Pool) -> float:
    """The factor by which growing off the same control run multiplies the repeats' variance."""
    if not (variance := float(pool.sum("variance"))) > 0 or "shared" not in pool.sums:
        return 1.0
    squares = pool.sum("shared") ** 2 / variance
    if not (together := float(squares.sum() - pool.sum("shared_squares") / variance)) > 1e-9:
        return 1.0
    # An excursion can straddle two blocks, which makes neighbours alike.
    together += 2 * max(float(pool.sum("shared")[1:] @ pool.sum("shared")[:-1]), 0) / variance
    # A few blocks give most of it, so it is widened as Student's is, by Satterthwaite's count.
    blocks = 1 + 3 * squares.sum() ** 2 / (squares**2).sum()
    return 1 + together * (intervals.student(blocks) / intervals.student(math.inf)) ** 2


class TreeEstimator(WindowEstimator):
    advice_without_hits = "Give a larger budget, or ask for a commoner level."
    families = "excursions of the ordinary runs"

    @property
    def separation(self) -> int:
        return self.study.compiled.interval

    def probability(self, pool: Pool) -> Estimate:
        """With no hit, or one family, a commoner level's upper end is a bound.

        With one season it is the only bound. A score can lead every other branch to where time runs
        out, and the answer is then too low by any factor.
        """
        chance = super().probability(pool)
        if pool.total:
            is_rough = pool.sum("variance") > pool.total**2 / _FEWEST_TO_BOUND
        else:
            is_rough = pool.repeats and not chance.estimate
        if not is_rough:
            return chance
        high = max(self._ceiling(pool), chance.estimate or 0.0)
        if not (pool.total and self.windows.seasons):
            high = min(high, chance.high or 1.0)
        return chance.model_copy(update={"high": high})

    def _ceiling(self, pool: Pool) -> float:
        """Find the least upper end among the commoner levels that rest on several families."""
        places = np.flatnonzero(self._sound(pool) & (pool.curves["level"].margins <= 0))
        highs = (self._on_the_curve(pool, each).high for each in places.tolist())
        return min(filter(None, highs), default=1.0)

    def _sound(self, pool: Pool) -> Flags:
        """Say at each level whether it rests on several families."""
        total, squares = (np.array(pool.curves[each].total) for each in ("level", "squares"))
        is_sound: Flags = (total > 0) & (total**2 >= _FEWEST_TO_BOUND * squares)
        return is_sound

    def from_families(
        self, repeats: int, total: float, squares: float, variance: float
    ) -> Estimate:
        if not total > 0:
            return self.without_hits(repeats)
        between = float(standard_error(repeats, total, squares) * repeats / total) ** 2
        share = float(np.fmax(between, variance / total**2))
        if not share > 0:
            return intervals.bare(min(total / repeats, 1.0))
        return self.interval(min(total / repeats, 1.0), min(share, 1.0))

    def interval(self, mean: float, share: float, repeats: int = 1) -> Estimate:
        """Without noise no path leaps to the event, and the intervals need nothing for the skew."""
        if self.study.model.noisy:
            return super().interval(mean, share)
        return intervals.log_normal(mean, share)

    def is_precise(self, pool: Pool, target: float) -> bool:
        return super().is_precise(pool, target / math.sqrt(variance_from_shared_trunk(pool)))

    def precise_after_each(self, pool: Pool, rows: Rows, target: float) -> Flags:
        pools = accumulate(rows[:, None], Pool.plus, initial=pool)
        return np.array([self.is_precise(each, target) for each in [*pools][1:]])

    def direct_work(self, pool: Pool, chance: float) -> float | None:
        """A long run's relative variance times its steps is about the steps between episodes."""
        if self.windows.seasons:
            return super().direct_work(pool, chance)
        windows, (by_length, hits) = self.windows, pool.sum("lasting")
        if windows.span is None:
            return windows.stride / chance
        return float((windows.span + by_length / hits) * windows.stride / chance) if hits else None

    def saving(self, pool: Pool, chance: Estimate, steps: int) -> float | None:
        """A control run that counts in the answer is charged too."""
        return super().saving(pool, chance, steps + self._control_steps(pool))

    def _control_steps(self, pool: Pool) -> int:
        control = self.study.control
        return control.steps if control and pool.sum("control") else 0

    def findings(self, pool: Pool) -> dict[str, Any]:
        event, steps = self.study.compiled, int(pool.sum("own_runs")) + self._control_steps(pool)
        independent, margins = steps / (event.year or event.earliest), pool.curves["level"].margins
        margins = margins[margins <= max(pool.curves["level"].high, 0)]
        tails = [
            counted_tail(pool.curves[name], pool.repeats, margins, independent)
            for name in ("trunk", "trunk episodes")
            if name in pool.curves
        ]

        def points(rows: tuple[Floats, ...]) -> list[OrdinaryPoint]:
            return [
                OrdinaryPoint(
                    level=event.level_at(margin),
                    probability=min(chance, 1.0),
                    return_time=self._wait(intervals.bare(rate[0])).estimate if rate else None,
                )
                for margin, chance, *rate in zip(margins, *rows, strict=True)
                if all(each > 0 for each in (chance, *rate))
            ]

        count, fit = map(points, zip(*tails, strict=True))
        length = time_at(steps, self.study.model.dt)
        return {"ordinary": OrdinaryRuns(length=length, count=count, fit=fit)}

    def curve(self, pool: Pool, at_level: Estimate) -> list[CurvePoint]:
        """Weights of both signs can make a rarer level seem a little commoner, which is undone.

        Nor can a rough point be as common as the band before it rules out.
        """
        points, event = super().curve(pool, at_level), self.study.compiled
        own = next((at for at in points if at.level == event.level), None)
        kept: list[CurvePoint] = []
        for at in points:
            floor = own.probability if own and event.sign * (at.level - own.level) < 0 else 0.0
            ceiling = kept[-1].probability if kept else math.inf
            chance = min(max(at.probability, floor), ceiling)
            high = at.high
            if high and kept and at is not own:
                high = min(high, kept[-1].high or 1.0)
            ends = {"low": at.low and min(at.low, chance), "high": high and max(high, chance)}
            kept.append(at.model_copy(update={"probability": chance, **ends}))
        return kept

    def _ordinary_reach(self, pool: Pool) -> float:
        return pool.curves["trunk"].high if "trunk" in pool.curves else -math.inf

    def _on_the_curve(self, pool: Pool, place: int) -> Estimate:
        sums, families = pool.curves["level"], float(pool.mean("families"))
        spread = pool.curves["squares"].total[place] - sums.squares[place] / families
        variance = spread * families / (families - 1)
        return self.from_families(pool.repeats, sums.total[place], sums.squares[place], variance)
