"""A sample's return levels, which allow for a trend, for memory, and for a law that fails."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tailrace.series.analysis import checks, empirical, fitting
from tailrace.series.analysis.checks import Dependence
from tailrace.series.analysis.fitting import Fitted
from tailrace.series.analysis.sample import Sample
from tailrace.series.analysis.trend import Drift, drift_of, in_the_last_block
from tailrace.series.result import ReturnLevel


@dataclass(frozen=True)
class Levels:
    observed: Sample
    sample: Sample  # moved to the last block, if a trend is fitted
    drift: Drift | None
    slope: tuple[float, float, float] | None  # the fitted one, and the ends of its interval
    dependence: Dependence
    fitted: Fitted | None
    misfit: str | None

    @property
    def are_counted(self) -> bool:
        """Whether the levels come from the record alone, and not from a law."""
        return self.fitted is None or self.misfit is not None

    def at(self, period: float, quickly: bool = False) -> ReturnLevel:
        if self.fitted and not self.misfit:
            level, low, high = self.fitted.at(period, quickly)
        else:
            level, low, high = empirical.counted_level(
                self.sample, period, self.dependence.inflation
            )
        low, high = self._with_the_slope(level, low, high)
        if (bend := self.drift and self.drift.bend) and abs(bend.estimate) > bend.error:
            low, high = _widened(level, low, high, bend.estimate, bend.error)
        found = np.array([level, low, high])
        sign = self.sample.fit.sign
        if self.sample.record.stops_at_zero:
            found = sign * np.maximum(sign * found, 0)
        return ReturnLevel.from_signed(sign, period, *found)

    def _with_the_slope(self, level: float, low: float, high: float) -> tuple[float, float]:
        """Add the slope's error, unless the likelihood holds it already.

        A trend that is too slight to be clear still moves the last year's level. So `auto` then
        gives an interval that holds both the one without a trend and the one with it.
        """
        drift = self.drift
        if drift is None or self.sample.fit.trend == "none":
            return low, high
        if self.fitted and self.fitted.slope and not self.misfit:
            return low, high
        error = abs(drift.lever) * drift.slope.error
        shift = 0.0 if drift.is_fitted else drift.lever * drift.slope.estimate
        return _widened(level, low, high, shift, error)


def _widened(
    level: float, low: float, high: float, shift: float, error: float
) -> tuple[float, float]:
    """Make the interval hold that of the shifted level too. The shift has an independent error."""
    if math.isnan(level):
        return low + min(shift - error, 0), high + max(shift + error, 0)
    below, above = (math.hypot(end - level, error) for end in (low, high))
    return min(low, level + shift - below), max(high, level + shift + above)


def levels_of(observed: Sample, progress: Callable[[float], None]) -> Levels:
    drift, sample, slope, fitted = drift_of(observed), observed, None, None
    dependence = checks.dependence_of(observed, drift)
    has_a_law = observed.fit.distribution != "none" and not observed.runs_dry
    if drift and drift.is_fitted:
        if has_a_law:
            fitted = fitting.fit_with_trend(observed, drift, dependence.inflation)
        best, error, _ = drift.slope
        slope = (fitted and fitted.slope) or (best, best - error, best + error)
        sample = in_the_last_block(observed, drift, slope[0])
        if sample.fit.distribution == "gpd":
            dependence = checks.dependence_of(sample, drift)
    if not has_a_law:
        return Levels(observed, sample, drift, slope, dependence, None, None)
    fitted = fitted or fitting.fit_law(sample, dependence.inflation, progress)
    resolution = float(np.diff(np.unique(observed.values)).min())
    misfit = checks.misfit_of(sample, fitted.best, dependence.inflation, resolution)
    return Levels(observed, sample, drift, slope, dependence, fitted, misfit)
