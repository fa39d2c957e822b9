"""The estimate of cloning, and what GKTL tells of large deviations."""

import math
from typing import Any

import numpy as np

from tailrace.estimates.estimators.base import Warnings
from tailrace.estimates.estimators.families import FamilyEstimator
from tailrace.estimates.pool import Pool
from tailrace.job import Cloning
from tailrace.result import Estimate, TiltPoint


class CloningEstimator(FamilyEstimator):
    advice_without_hits = "Use a larger tilt, or several."

    @property
    def first_paths(self) -> int:
        return self.study.replicas * len(self._tilts)

    def warnings(self, pool: Pool, chance: Estimate) -> Warnings:
        yield from super().warnings(pool, chance)
        effective, replicas = float(pool.mean("least_effective")), self.study.replicas
        if effective < max(0.05 * replicas, 1.5):
            yield (
                "collapsed_weights",
                f"At some resampling, {effective:.1f} of the {replicas:,} replicas carried all "
                "the weight, so the estimate may be far too low. Use a shorter interval or a "
                "smaller tilt.",
            )
        if pool.sum("floor") > 0:
            yield (
                "tilt_too_strong",
                "Nearly every path overshot the level, so those that only just reach it, which "
                "matter most, are missing and the estimate may be far too low. Use a smaller tilt.",
            )

    def findings(self, pool: Pool) -> dict[str, Any]:
        """The potential is the integral of sign x (observable - level), so that shift is undone."""
        if self.study.method.name != "gktl":
            return {}
        question, repeats, points = self.study.question, pool.repeats, []
        horizon = question.until * self.study.model.dt
        log_z = pool.sum("log:z") - math.log(repeats)
        spread = np.expm1(pool.sum("log:z_squared") - math.log(repeats) - 2 * log_z).clip(0)
        for i, tilt in enumerate(self._tilts):
            growth, margin = log_z[i] / horizon, pool.mean("tilted_potential")[i] / horizon
            point = TiltPoint(
                tilt=question.sign * tilt,
                scgf=growth + question.sign * tilt * question.level,
                scgf_error=math.sqrt(spread[i] / (repeats - 1)) / horizon if repeats > 1 else None,
                level=question.level + question.sign * margin,
                rate=tilt * margin - growth,
            )
            points.append(point)
        return {"large_deviations": points}

    @property
    def _tilts(self) -> list[float]:
        assert isinstance(self.study.method, Cloning)
        return self.study.method.tilts

    def _sampled(self, pool: Pool, margin: float, supported: bool) -> bool:
        """Not below where the tilted paths are, nor in a gap between two tilts."""
        return margin >= pool.mean("floor") and (supported or pool.repeats == 1)
