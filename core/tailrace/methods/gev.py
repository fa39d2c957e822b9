"""`gev`: a generalised extreme value fit to block maxima (Carney et al. 2020, section 3.1).

A block is m independent direct runs. If the largest of their margins follows G, one of them passes
x with the chance 1 - G(x)**(1/m). Where no fit can be made, or none is needed, the runs are
counted.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from scipy import special

from tailrace.estimates.batch import Rows
from tailrace.estimates.curves import margins
from tailrace.estimates.estimator import Warnings
from tailrace.estimates.maxima import Maxima
from tailrace.estimates.pool import Pool
from tailrace.events.compiling import CompiledEvent
from tailrace.events.study import Study
from tailrace.methods.base import Method
from tailrace.methods.mc import DirectEstimator
from tailrace.samplers.sample import Sample
from tailrace.schema.event import LevelEvent
from tailrace.schema.fields import WHOLE, optional
from tailrace.schema.result import ConvergencePoint, CurvePoint, Estimate, GevFit
from tailrace.series.extremes.gev import Gev, fit_gev
from tailrace.series.extremes.likelihood import Likelihood, NoFit
from tailrace.simulation.simulator import Simulator
from tailrace.util.arrays import Flags, Keys
from tailrace.util.errors import refusal

_USUAL_BLOCKS = 100
FEWEST_BLOCKS = 10
FEW_BLOCKS = 50
_BODY = 0.1  # the share of the maxima below which the fit says little
_UNLIKELY = 1e-4


class GevEstimator(DirectEstimator):
    def probability(self, pool: Pool) -> Estimate:
        fit = self._fit(pool)
        if isinstance(fit, str):
            return super().probability(pool)
        if (chance := self._fitted(fit, 0.0)).estimate:
            return chance
        # The fitted law ends short of the level, which shows nothing; the runs' count does.
        return super().probability(pool).model_copy(update={"estimate": None})

    def so_far(self, pool: Pool) -> Estimate:
        fit, chance = self._fit(pool), self._chance_of(0.0)
        if isinstance(fit, str):
            return super().probability(pool)
        return Estimate(
            estimate=chance(fit.best), std_error=fit.std_error(chance), low=None, high=None
        )

    def convergence(self, pool: Pool) -> list[ConvergencePoint]:
        """None, since the milestones count hits and the estimate is a fit."""
        return []

    def is_precise(self, pool: Pool, target: float) -> bool:
        """Tried only now and then, since each try is a fit."""
        if not _is_look(pool.repeats):
            return False
        if isinstance(self._fit(pool), str):
            return super().is_precise(pool, target)
        return sum(pool.maxima.counts) >= FEW_BLOCKS and self._relative_error(pool) <= target

    def precise_after_each(self, pool: Pool, rows: Rows, target: float) -> Flags:
        precise, first = np.zeros(len(rows), bool), pool.repeats
        for count in range(1, len(rows) + 1):
            if _is_look(first + count):
                pool = pool.plus(rows[pool.repeats - first : count])
                precise[count - 1] = self.is_precise(pool, target)
                if precise[count - 1]:
                    break
        return precise

    def repeats_needed(self, pool: Pool, target: float) -> float:
        if isinstance(self._fit(pool), str):
            return super().repeats_needed(pool, target)
        return pool.repeats * min(self._relative_error(pool) / target, 1e9) ** 2

    def curve(self, pool: Pool, at_level: Estimate) -> list[CurvePoint]:
        """From the body of the maxima to the level, or to the largest if that is further."""
        fit = self._fit(pool)
        if isinstance(fit, str):
            return super().curve(pool, at_level)
        low, high = _body(pool.maxima), max(pool.maxima.values[-1], 0.0)
        chances = [
            (margin, self._fitted(fit, margin) if margin else at_level)
            for margin in margins(low, high)
            if low <= margin <= high
        ]
        return [
            CurvePoint.of(self.study.compiled.level_at(m), each)
            for m, each in chances
            if each.estimate
        ]

    def saving(self, pool: Pool, chance: Estimate, steps: int) -> float | None:
        """A fit's error leaves out that of extrapolating, so it cannot be set against a count's."""
        return super().saving(pool, chance, steps) if isinstance(self._fit(pool), str) else None

    def warnings(self, pool: Pool, chance: Estimate) -> Warnings:
        fit, blocks = self._fit(pool), sum(pool.maxima.counts)
        if isinstance(fit, str):
            yield "no_fit", f"The runs were counted, as by mc, and nothing was fitted: {fit}."
            yield from super().warnings(pool, chance)
            return
        hits = round(pool.total * self.study.replicas)
        yield (
            "extrapolated",
            f"This is an extrapolation from {blocks:,} block maxima; {hits:,} of the runs reached "
            "the level. The interval assumes that the maxima follow the GEV law exactly, so the "
            "true value can lie far outside it. Try a longer method.block, and check with ams.",
        )
        if blocks < FEW_BLOCKS:
            yield (
                "few_blocks",
                f"The fit rests on {blocks} blocks, and its interval needs {FEW_BLOCKS}. Run more.",
            )
        if chance.estimate is None:
            yield (
                "beyond_fitted_bound",
                "The fitted law ends short of the level. Fits often find a bound where there is "
                "none, so the answer is only the bound that counting the runs gives. Use ams.",
            )
        if misfit := self._misfit(pool, fit.best):
            yield "poor_fit", f"{misfit} Use a longer method.block, or ams."

    def findings(self, pool: Pool) -> dict[str, Any]:
        fit, event = self._fit(pool), self.study.compiled
        if isinstance(fit, str):
            return {}
        location, scale, shape = fit.best
        location = event.level_at(location)
        count = sum(pool.maxima.counts)
        return {"fit": GevFit(count=count, location=location, scale=scale, shape=shape)}

    @property
    def _block(self) -> int:
        assert isinstance(self.study.method, BlockMaxima)
        return self.study.method.block or 1

    def _fit(self, pool: Pool) -> Likelihood[Gev] | str:
        """The fit, or why there is none."""
        if sum(pool.maxima.counts) < FEWEST_BLOCKS:
            return f"a fit needs {FEWEST_BLOCKS} blocks; run more, or use a shorter method.block"
        if self.study.certain or _body(pool.maxima) > 0:
            return "nearly every block reaches the level, which is too common to need a fit"
        return _fit_once(pool.maxima)

    def _chance_of(self, margin: float) -> Callable[[Gev], Any]:
        return partial(Gev.exceedance, x=margin, block=self._block)

    def _fitted(self, fit: Likelihood[Gev], margin: float) -> Estimate:
        chance = self._chance_of(margin)
        low, high = fit.band(chance) if margin else fit.interval(chance)
        best, error = float(chance(fit.best)), fit.std_error(chance)
        # That every plausible law ends short of the level is no bound on its probability.
        return Estimate(estimate=best, std_error=error, low=low, high=high or None)

    def _relative_error(self, pool: Pool) -> float:
        chance = self.so_far(pool)
        return (
            chance.std_error / chance.estimate if chance.estimate and chance.std_error else math.inf
        )

    def _misfit(self, pool: Pool, law: Gev) -> str | None:
        """The highest level at which the runs' own count is at odds with the fit."""
        sums, replicas = pool.curves["level"], self.study.replicas
        paths, seen = pool.repeats * replicas, np.round(np.array(sums.total) * replicas)
        expected = paths * law.exceedance(sums.margins, self._block)
        tail = np.minimum(special.pdtr(seen, expected), special.gammainc(seen + 1e-12, expected))
        odd = (tail < _UNLIKELY) & (seen + expected > 0) & (sums.margins >= law.location)
        if not odd.any():
            return None
        place, event = np.flatnonzero(odd)[-1], self.study.compiled
        level = event.level_at(sums.margins[place])
        return (
            f"The fit does not match the runs: it expects {expected[place]:,.1f} of them beyond "
            f"{level:.6g}, and there were {seen[place]:,.0f}."
        )


@lru_cache(maxsize=32)
def _fit_once(maxima: Maxima) -> Likelihood[Gev] | str:
    try:
        return fit_gev(maxima.values, np.array(maxima.counts, float))
    except NoFit as reason:
        return str(reason)


def _body(maxima: Maxima) -> float:
    below = np.cumsum(maxima.counts)
    return float(maxima.values[np.searchsorted(below, _BODY * below[-1])])


def _is_look(repeats: int) -> bool:
    """1 to 8, 10, 12, 14, 16, 20, 24, ...: four to each doubling."""
    return repeats % (1 << max(repeats.bit_length() - 3, 0)) == 0


class BlockMaxima(Method):
    """Extrapolation: fit the extreme value distribution to the maxima of blocks of direct runs."""

    name: Literal["gev"]
    replicas: Annotated[int, Field(ge=1, le=1_000_000), WHOLE] | None = optional(
        "Paths in one repeat: a whole number of blocks, and 100 of them by default."
    )
    block: Annotated[int, Field(ge=1, le=1_000_000), WHOLE] | None = optional(
        "Paths in a block; 100 by default, or fewer if the budget would hold under 100 blocks."
    )

    estimator = GevEstimator
    version = 1
    keeps_an_ensemble = False
    checkpoints_each = 2
    reports_saving = False

    def fit(self, study: Study) -> Study:
        if not isinstance(study.event, LevelEvent):
            raise refusal("method.name", "gev needs an observable to extrapolate; use ams")
        if study.event.also:
            raise refusal("method.name", "gev extrapolates one observable; use auto")
        affordable = (study.step_budget or 10**15) // study.compiled.until
        paths = min(affordable, (self.replicas or affordable) * (study.stop.repeats or affordable))
        # Long blocks fit the limit law better, but a fit also needs many of them.
        longest = min(10 if study.model.costly else 100, max(1, paths // _USUAL_BLOCKS))
        block = self.block or max(
            size for size in range(1, longest + 1) if (self.replicas or size) % size == 0
        )
        blocks = max(1, min(_USUAL_BLOCKS, affordable // (10 * block), 10**6 // block))
        replicas = self.replicas or block * blocks
        if replicas % block:
            advice = f"use {max(block, replicas - replicas % block):,}"
            raise refusal(
                "method.replicas", f"must be a whole number of blocks of {block}; {advice}"
            )
        return study.with_options(replicas=replicas, block=block)

    def sample(self, simulator: Simulator, event: CompiledEvent, keys: Keys) -> Sample:
        from tailrace.samplers.direct import simulate

        assert self.replicas
        assert self.block
        sample = simulate(simulator, event, keys, self.replicas)
        maxima = sample.paths.margin.reshape(keys.size, -1, self.block).max(axis=2)
        return sample._replace(columns={**sample.columns, "maxima": maxima})

    def sentence(self) -> str:
        return "Extrapolated from the maxima of blocks of direct paths"

    def state_size(self, study: Study) -> int:
        return study.model.state_size
