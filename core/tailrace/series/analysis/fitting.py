"""A distribution fitted to a sample, and its return levels."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tailrace.series.analysis.blocks import FEWEST
from tailrace.series.analysis.peaks import exceedances
from tailrace.series.analysis.sample import Sample
from tailrace.series.analysis.trend import Drift, in_the_last_block
from tailrace.series.extremes.bootstrap import plausible_laws
from tailrace.series.extremes.gev import SHAPES, Gev, enough_different, fit_gev
from tailrace.series.extremes.gpd import fit_gpd
from tailrace.series.extremes.likelihood import Likelihood, NoFit
from tailrace.series.extremes.lmoments import gev_by_lmoments, gpd_by_lmoments
from tailrace.series.extremes.trending import fit_trending_gev
from tailrace.series.result import Law, Stability
from tailrace.util.arrays import Floats
from tailrace.util.errors import refusal

_MOST_TERMS = 2000  # of a likelihood
_MOST_WITH_TREND = 500  # blocks. With more, the slope's error is normal, and is simply added
_THRESHOLDS, _FEWEST_FOR_STABILITY = 14, 20

Quantity = Callable[[Gev], Any]


@dataclass(frozen=True)
class Fitted:
    sample: Sample
    best: Gev
    uncertainty: Likelihood[Any] | Gev  # the likelihood, or the bootstrap's fits
    no_maximum: str | None = None  # why maximum likelihood failed, so that L-moments were used
    slope: tuple[float, float, float] | None = None  # with its interval, if the likelihood has one

    def reduced(self, periods: Any) -> Any:
        """The reduced variate of a return period; NaN if the period is too short."""
        events = periods * self.sample.rate
        with np.errstate(all="ignore"):
            if self.sample.fit.distribution == "gpd":
                return np.where(events >= 1, np.log(events), np.nan)
            return np.where(events > 1 + 1e-9, -np.log(-np.log1p(-1 / events)), np.nan)

    def at(self, period: float, quickly: bool = False) -> tuple[float, float, float]:
        """Give the level and the ends of its interval, or NaN if the period is too short."""
        if math.isnan(y := float(self.reduced(np.float64(period)))):
            return math.nan, -math.inf, math.inf
        low, high = self._interval(lambda law: law.level(y), quickly)
        return float(self.best.level(y)), low, math.inf if self._shapes[1] is None else high

    def law(self) -> Law:
        fit, apart = self.sample.fit, self.sample.run_length
        return Law(
            distribution="gpd" if fit.distribution == "gpd" else "gev",
            method="lmoments" if self.no_maximum else fit.method or "mle",
            interval="profile" if isinstance(self.uncertainty, Likelihood) else "bootstrap",
            count=self.sample.places.size,
            location=fit.sign * self.best.location,
            scale=self.best.scale,
            shape=self.best.shape,
            shape_low=self._shapes[0],
            shape_high=self._shapes[1],
            rate=self.sample.rate,
            run_length=None if apart is None else self.sample.record.clock.in_words(apart),
        )

    @cached_property
    def _shapes(self) -> tuple[float, float | None]:
        low, high = self._interval(lambda law: law.shape, quickly=False)
        return low, high if high < 0.59 * SHAPES[1] else None

    def _interval(self, quantity: Quantity, quickly: bool) -> tuple[float, float]:
        if isinstance(self.uncertainty, Likelihood):
            return (
                self.uncertainty.band(quantity) if quickly else self.uncertainty.interval(quantity)
            )
        low, high = np.quantile(quantity(self.uncertainty), [0.025, 0.975], method="nearest")
        return float(low), float(high)


def check_fittable(sample: Sample) -> None:
    try:
        enough_different(sample.values)
    except NoFit as reason:
        raise refusal("fit", f"the extremes are nearly constant, and for a fit {reason}") from None


def fit_with_trend(sample: Sample, drift: Drift, inflation: float) -> Fitted | None:
    """Fit the slope and the law together, if the job's fit is one whose likelihood can."""
    fit = sample.fit
    if (fit.distribution, fit.interval) != ("gev", "profile") or (
        sample.places.size > _MOST_WITH_TREND
    ):
        return None
    covariate = drift.covariate[sample.maxima.kept]
    try:
        found = fit_trending_gev(sample.values, covariate, drift.slope.estimate, 1 / inflation)
    except NoFit:
        return None
    slope = float(found.best.slope), *found.interval(lambda law: law.slope)
    return Fitted(in_the_last_block(sample, drift, slope[0]), found.best, found, slope=slope)


def fit_law(sample: Sample, inflation: float, progress: Callable[[float], None]) -> Fitted:
    """Fit as if it took `inflation` of the extremes to make one independent extreme."""
    check_fittable(sample)
    fit, ordered, no_maximum = sample.fit, np.sort(sample.values), None
    of_maxima, best = fit.distribution == "gev", None
    if fit.method == "mle":
        try:
            likelihood = _likelihood(ordered, None if of_maxima else sample.threshold, inflation)
            if fit.interval == "profile":
                return Fitted(sample, likelihood.best, likelihood)
            best = likelihood.best
        except NoFit as reason:
            no_maximum = str(reason)
    method = "mle" if best else "lmoments"
    if best is None:
        best = gev_by_lmoments(ordered) if of_maxima else gpd_by_lmoments(ordered, sample.threshold)
    best, seed = Gev(*map(float, best)), sample.job.seed or 0
    count = max(round(ordered.size / inflation), FEWEST)
    laws = plausible_laws(best, count, of_maxima, method, fit.samples or 1000, seed, progress)
    return Fitted(sample, best, laws, no_maximum)


def _likelihood(ordered: Floats, threshold: float | None, inflation: float = 1) -> Likelihood[Gev]:
    values, counts = _grouped(ordered)
    counts = counts / inflation
    return fit_gev(values, counts) if threshold is None else fit_gpd(values, threshold, counts)


def _grouped(ordered: Floats) -> tuple[Floats, Floats]:
    """Bin a large sample by rank, for a cheaper likelihood. Values near the ends stay single."""
    if (count := ordered.size) <= _MOST_TERMS:
        return ordered, np.ones(count)
    ranks = np.geomspace(1, count / 2, _MOST_TERMS // 2).astype(np.int64)
    firsts = np.unique([0, *ranks, *(count - ranks)])
    counts = np.diff(firsts, append=count).astype(float)
    return ordered[0] + np.add.reduceat(ordered - ordered[0], firsts) / counts, counts


def stability(sample: Sample) -> list[Stability]:
    """The shape at other thresholds. Over one that is high enough, it stays the same."""
    record, fit, points = sample.record, sample.fit, []
    over = int((record.values > sample.threshold).sum())
    most = max(min(5 * over, record.values.size // 2), over)
    if most <= _FEWEST_FOR_STABILITY:
        return []
    top = np.partition(record.values, -most)[-most:]
    ends = top.min(), np.partition(top, -_FEWEST_FOR_STABILITY)[-_FEWEST_FOR_STABILITY]
    # Only at values of the series: a threshold between two rounded values biases the fit.
    distinct = np.unique(top)
    chosen = distinct[np.searchsorted(distinct, np.linspace(*ends, _THRESHOLDS))]
    for threshold in np.unique([*chosen, sample.threshold]):
        peaks = np.sort(record.values[exceedances(record, threshold, sample.run_length)])
        try:
            found = _likelihood(peaks, threshold)
        except NoFit:
            continue
        low, high = found.band(lambda law: law.shape)
        where = {"threshold": fit.sign * threshold, "count": peaks.size}
        points.append(Stability(**where, shape=found.best.shape, low=low, high=high))
    return points
