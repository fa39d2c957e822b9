"""The tests of what a series' levels assume: no trend, independent extremes, and the fitted law."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from tailrace.schema.base import Check
from tailrace.series.analysis import peaks
from tailrace.series.analysis.sample import Sample
from tailrace.series.analysis.trend import Drift
from tailrace.series.extremes.gev import Gev
from tailrace.series.result import Trend
from tailrace.util.formatting import figure
from tailrace.util.ranks import FEWEST_FOR_A_TEST, inflation_within, memory_of, ranks_of

# A sound law breaks either limit in at most about one record of 100, as validation.series measures.
_WIDEST_GAP = 1.3  # Kolmogorov's statistic
_UNLIKELY = 5e-4  # the chance of a count of extremes beyond a level


class Dependence(NamedTuple):
    inflation: float  # how many of the extremes are worth one independent extreme
    correlation: float | None  # of neighbours' ranks, if it is clear
    events: int | None  # that the exceedances belong to, if they are still clustered
    of_members: float = 1.0  # the part of the inflation that is due to pooled members being alike


def dependence_of(sample: Sample, drift: Drift | None) -> Dependence:
    """Measure it so that a trend cannot pass for memory. Peaks are those of the moved record."""
    found, maxima = _in_time(sample, drift), sample.maxima
    if sample.record.clock.members is None:
        return found
    tops = sample.record.values[maxima.places]
    if drift and sample.fit.distribution != "gpd" and (drift.is_fitted or drift.slope.is_clear):
        tops = tops - drift.slope.estimate * drift.covariate[maxima.kept]
    when = sample.record.clock.real(maxima.grid.starts[maxima.kept]) / maxima.grid.period
    shared = inflation_within(tops, (when - when.min()).round())
    return found._replace(inflation=found.inflation * shared, of_members=shared)


def _in_time(sample: Sample, drift: Drift | None) -> Dependence:
    record, values = sample.record, sample.values
    if sample.fit.distribution == "gpd":
        lull = peaks.lull_within_events(record, sample.places)
        if lull is not None and sample.fit.decluster != "auto":
            events = peaks.exceedances(record, sample.threshold, lull).size
            return Dependence(max(values.size / events, 1), None, events)
    elif drift and (drift.is_fitted or drift.slope.is_clear):
        values = values - drift.slope.estimate * drift.covariate[sample.maxima.kept]
    memory = memory_of(values)
    if memory.is_clear:
        return Dependence(memory.inflation, memory.correlation, None)
    return Dependence(1.0, None, None)


def misfit_of(sample: Sample, law: Gev, inflation: float, resolution: float) -> str | None:
    """Say how the extremes contradict the law, if they do. They are rounded to `resolution`."""
    levels, counts = np.unique(sample.values, return_counts=True)
    total, reaching = counts.sum(), np.cumsum(counts[::-1])[::-1]

    def chance(shift: float) -> np.ndarray:
        with np.errstate(over="ignore"):
            events = np.exp(-law.gumbel(levels + shift))
        is_gpd = sample.fit.distribution == "gpd"
        return np.asarray(np.minimum(events, 1) if is_gpd else -np.expm1(-events))

    def at_least(count: np.ndarray, chances: np.ndarray) -> np.ndarray:
        return np.asarray(
            special.betainc(count / inflation, (total - count + 1) / inflation, chances)
        )

    too_many = at_least(reaching, chance(-resolution / 2))
    too_few = 1 - at_least(reaching - counts + 1, chance(resolution / 2))
    odds = np.where(reaching <= max(total / 2, counts[-1]), np.minimum(too_many, too_few), 1)
    gaps = abs(1 - chance(0) - np.unique(ranks_of(sample.values)))
    if odds.min() < _UNLIKELY:
        worst = odds.argmin()
    elif gaps.max() * math.sqrt(total / inflation) > _WIDEST_GAP:
        worst = gaps.argmax()
    else:
        return None
    return (
        f"The record has {reaching[worst]:,} of its {total:,} extremes at "
        f"{sample.fit.sign * levels[worst]:.6g} or beyond, where the fitted law expects "
        f"{figure(total * chance(-resolution / 2)[worst], 2)}."
    )


def of_the_trend(sample: Sample, drift: Drift | None, trend: Trend | None) -> Check:
    what = "time" if sample.fit.covariate is None else sample.fit.covariate
    if drift is None:
        said = f"A test for a trend needs {FEWEST_FOR_A_TEST} blocks, so none is assumed."
        return Check(name="trend", outcome="not_tested", sentence=said)
    if trend and drift.bend and drift.bend.is_clear:
        said = f"The levels of {trend.when} follow a linear trend with {what}, but it is curved."
        return Check(name="trend", outcome="failed", sentence=said)
    if trend:
        said = f"A linear trend with {what} was fitted, and the levels are those of {trend.when}."
    elif drift.slope.is_clear:
        said = f"The extremes have a clear trend with {what}, which the levels ignore."
        return Check(name="trend", outcome="failed", sentence=said)
    else:
        allowed = " The intervals allow for a slight one." * (sample.fit.trend == "auto")
        said = f"The extremes have no clear trend with {what}.{allowed}"
    return Check(name="trend", outcome="passed", sentence=said)


def of_the_independence(sample: Sample, dependence: Dependence) -> Check:
    count, name = sample.places.size, "independence"
    if dependence.inflation > 1:
        which = "The members' extremes" if dependence.of_members > 1 else "Neighbouring extremes"
        said = (
            f"{which} are alike, so the {count:,} count as "
            f"{round(count / dependence.inflation):,} independent ones in the intervals."
        )
        return Check(name=name, outcome="failed" if dependence.events else "passed", sentence=said)
    if count < FEWEST_FOR_A_TEST:
        said = f"A test of the extremes' independence needs {FEWEST_FOR_A_TEST} of them."
        return Check(name=name, outcome="not_tested", sentence=said)
    said = "Neighbouring extremes are no more alike than chance allows."
    said += " Nor are the members' in the same block." * bool(sample.record.clock.members)
    if sample.run_length is not None:
        apart = sample.record.clock.in_words(sample.run_length)
        said = f"Exceedances up to {apart} apart count as one event. {said}"
    return Check(name=name, outcome="passed", sentence=said)


def of_the_fit(sample: Sample, misfit: str | None) -> Check:
    if misfit:
        return Check(name="fit", outcome="failed", sentence=misfit)
    if sample.places.size < FEWEST_FOR_A_TEST:
        said = f"A test of the fitted law needs {FEWEST_FOR_A_TEST} extremes."
        return Check(name="fit", outcome="not_tested", sentence=said)
    said = (
        "The fitted law agrees with the record's count of extremes at every level that it reached."
    )
    return Check(name="fit", outcome="passed", sentence=said)
