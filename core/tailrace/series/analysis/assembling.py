"""From a sample to a result."""

import math
from dataclasses import replace

import numpy as np

from tailrace.schema.base import Report
from tailrace.series.analysis import checks, empirical, fitting
from tailrace.series.analysis.levels import Levels, levels_of
from tailrace.series.analysis.sample import Sample
from tailrace.series.analysis.warnings import warnings_of
from tailrace.series.reading import Loaded
from tailrace.series.result import Blocks, Extreme, LeftOut, Outline, SeriesResult, Trend
from tailrace.util.arrays import Floats
from tailrace.util.formatting import time_unit
from tailrace.util.version import __version__, libraries

_MOST_EXTREMES, _MOST_LEFT_OUT, _STRETCHES, _CURVE_POINTS = 1000, 200, 600, 40


def analyse(loaded: Loaded, observed: Sample, report: Report) -> SeriesResult:
    found = levels_of(observed, lambda share: report(0.6 + 0.3 * share, "resampling"))
    sample, periods, curve = found.sample, observed.job.return_periods or [], []
    levels, trend = [found.at(period) for period in periods], _trend(found)
    if not found.are_counted:
        longest = max(*periods, 2 * sample.places.size / sample.rate)
        shown = np.geomspace(1.02 / sample.rate, longest, _CURVE_POINTS)
        curve = [found.at(period, quickly=True) for period in shown.tolist()]
    report(0.9, "counting returns")
    return SeriesResult(
        job=sample.job,
        version=__version__,
        libraries=libraries(),
        warnings=[*loaded.warnings, *warnings_of(found, levels, loaded.codes)],
        checks=[
            checks.of_the_trend(sample, found.drift, trend),
            checks.of_the_independence(sample, found.dependence),
            *([checks.of_the_fit(sample, found.misfit)] if found.fitted else []),
        ],
        data=loaded.understood.model_copy(
            update={"notes": loaded.understood.notes + _notes(found)}
        ),
        period_unit=sample.job.period_unit
        or (
            "steps"
            if loaded.understood.time == "none" and not sample.job.data.step
            else time_unit({"time": unit} if (unit := loaded.understood.time_unit) else None)
        ),
        blocks=_blocks(sample),
        fit=found.fitted.law() if found.fitted else None,
        trend=trend,
        return_levels=levels,
        curve=empirical.observed_curve(sample),
        fitted_curve=curve,
        extremes=_extremes(found),
        stability=fitting.stability(sample) if sample.fit.distribution == "gpd" else [],
        outline=_outline(observed),
    )


def _notes(found: Levels) -> list[str]:
    sample = found.sample
    dry = (
        f"{sample.dry:,} of the {sample.maxima.places.size:,} blocks reach zero, where the series "
        "stops. So no law was fitted, and the levels were counted from the record."
    )
    return sample.notes + [dry] * (sample.runs_dry and sample.fit.distribution != "none")


def _trend(found: Levels) -> Trend | None:
    if not (found.drift and found.slope):
        return None
    sample, (slope, *ends) = found.sample, found.slope
    sign, grid, clock = sample.fit.sign, sample.maxima.grid, sample.record.clock
    kept = np.flatnonzero(sample.maxima.kept)
    in_order = kept[np.argsort(clock.real(grid.starts[kept]), kind="stable")]
    shown = in_order[np.unique(np.linspace(0, kept.size - 1, _STRETCHES).round().astype(int))]
    location = found.fitted.best.location if found.fitted else np.median(sample.values)
    start = str(clock.label(grid.starts[kept[-1]]))
    when = f"the block from {start}"
    if clock.calendar and math.isclose(grid.period, clock.span("year", "")):
        last_day = str(clock.label(grid.ends[kept[-1]] - 1))
        when = "/".join(dict.fromkeys(day.rsplit("-", 2)[0] for day in (start, last_day)))
    low, high = sorted(sign * end for end in ends)
    covariate = sample.fit.covariate
    return Trend(
        covariate=None if covariate is None else str(covariate),
        slope=sign * slope,
        low=low,
        high=high,
        when=when,
        covariate_value=None if covariate is None else found.drift.last,
        time=clock.for_plots((grid.starts + grid.ends)[shown] / 2).tolist(),
        location=(sign * (location + slope * found.drift.covariate[shown])).tolist(),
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
            LeftOut(
                start=clock.label(maxima.grid.starts[n]),
                observed=maxima.observed[n],
                lacks_season=bool(maxima.season_missed[n]),
            )
            for n in left_out[:_MOST_LEFT_OUT]
        ],
    )


def _extremes(found: Levels) -> list[Extreme]:
    """At Gringorten's plotting positions."""
    sample, fitted = found.sample, found.fitted
    record, sign, count = sample.record, sample.fit.sign, sample.places.size
    ranks = empirical.some_ranks(count, _MOST_EXTREMES)
    places = sample.places[np.argsort(-sample.values, kind="stable")[ranks - 1]]
    periods = (count + 0.12) / (ranks - 0.44) / sample.rate
    least = 0 if sample.record.stops_at_zero else -np.inf
    adjusted, expected = np.maximum(sign * record.values[places], least), [None] * ranks.size
    if fitted:
        expected = np.maximum(sign * fitted.best.level(fitted.reduced(periods)), least).tolist()
    times = record.clock.for_plots(record.times[places])
    return [
        Extreme(
            time=times[n],
            level=sign * found.observed.record.values[places[n]] + 0.0,
            period=periods[n],
            fitted=expected[n],
            adjusted=adjusted[n] if found.slope else None,
        )
        for n in np.argsort(places)
    ]


def _outline(sample: Sample) -> Outline:
    record = sample.record
    if record.clock.members:  # it then spans them all
        record = replace(record, times=record.clock.real(record.times))
        record = record.only(np.argsort(record.times, kind="stable"))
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
