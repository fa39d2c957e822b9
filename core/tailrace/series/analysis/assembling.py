"""From a sample to a result."""

import numpy as np

from tailrace.schema.base import Report
from tailrace.series.analysis import empirical, fitting
from tailrace.series.analysis.fitting import Fitted
from tailrace.series.analysis.sample import Sample
from tailrace.series.analysis.warnings import warnings_of
from tailrace.series.reading import Loaded
from tailrace.series.result import Blocks, Extreme, LeftOut, Outline, SeriesResult
from tailrace.util.arrays import Floats
from tailrace.util.formatting import time_unit
from tailrace.util.version import __version__

_MOST_EXTREMES, _MOST_LEFT_OUT, _STRETCHES, _CURVE_POINTS = 1000, 200, 600, 40


def analyse(loaded: Loaded, sample: Sample, report: Report) -> SeriesResult:
    fitted, periods, curve = None, sample.job.return_periods or [], []
    if sample.fit.distribution == "none":
        levels = [empirical.observed_level(sample, period) for period in periods]
    else:
        fitted = fitting.fit_law(sample, lambda share: report(0.6 + 0.3 * share, "resampling"))
        levels = [fitted.at(period) for period in periods]
        longest = max(*periods, 2 * sample.places.size / sample.rate)
        shown = np.geomspace(1.02 / sample.rate, longest, _CURVE_POINTS)
        curve = [fitted.at(period, quickly=True) for period in shown.tolist()]
    report(0.9, "counting returns")
    return SeriesResult(
        job=sample.job,
        version=__version__,
        warnings=[*loaded.warnings, *warnings_of(sample, fitted, levels, loaded.codes)],
        data=loaded.understood.model_copy(update={"notes": loaded.understood.notes + sample.notes}),
        period_unit=sample.job.period_unit
        or (
            "steps"
            if loaded.understood.time == "none" and not sample.job.data.step
            else time_unit({"time": unit} if (unit := loaded.understood.time_unit) else None)
        ),
        blocks=_blocks(sample),
        fit=fitted.law() if fitted else None,
        return_levels=levels,
        curve=empirical.observed_curve(sample),
        fitted_curve=curve,
        extremes=_extremes(sample, fitted),
        stability=fitting.stability(sample) if sample.fit.distribution == "gpd" else [],
        outline=_outline(sample),
    )


def _blocks(sample: Sample) -> Blocks:
    maxima, clock = sample.maxima, sample.record.clock
    left_out = np.flatnonzero(~maxima.kept)
    return Blocks(
        description=maxima.grid.description,
        period=sample.block_period,
        count=maxima.places.size,
        left_out_count=left_out.size,
        left_out=[
            LeftOut(start=clock.label(maxima.grid.starts[n]), observed=maxima.observed[n])
            for n in left_out[:_MOST_LEFT_OUT]
        ],
    )


def _extremes(sample: Sample, fitted: Fitted | None) -> list[Extreme]:
    """At Gringorten's plotting positions."""
    record, sign, count = sample.record, sample.fit.sign, sample.places.size
    ranks = empirical.some_ranks(count, _MOST_EXTREMES)
    places = sample.places[np.argsort(-sample.values, kind="stable")[ranks - 1]]
    periods = (count + 0.12) / (ranks - 0.44) / sample.rate
    expected = sign * fitted.best.level(fitted.reduced(periods)) if fitted else [None] * ranks.size
    times = record.clock.for_plots(record.times[places])
    return [
        Extreme(
            time=times[n],
            level=sign * record.values[places[n]],
            period=periods[n],
            fitted=expected[n],
        )
        for n in np.argsort(places)
    ]


def _outline(sample: Sample) -> Outline:
    record = sample.record
    edges = np.linspace(record.times[0], record.times[-1], _STRETCHES, endpoint=False)
    firsts = np.unique(np.searchsorted(record.times, edges))
    times, values = record.times[firsts], sample.fit.sign * record.values
    gaps = record.times[firsts[1:]] - record.times[firsts[1:] - 1]
    holes = np.flatnonzero(
        gaps > np.maximum(2 * record.covers[firsts[1:] - 1], edges[1] - edges[0])
    )

    def broken(values: Floats) -> list[float | None]:
        return [*np.insert(values.astype(object), holes + 1, np.array(None))]

    low, high = np.minimum.reduceat(values, firsts), np.maximum.reduceat(values, firsts)
    return Outline(time=broken(record.clock.for_plots(times)), low=broken(low), high=broken(high))
