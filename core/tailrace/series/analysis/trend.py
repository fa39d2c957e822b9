"""A trend in the location of the extremes, and the record as it would be in its last block.

The trend is always measured on the blocks' extremes, against their time or a covariate.
"""

from dataclasses import dataclass, replace

import numpy as np

from tailrace.series.advice import setting
from tailrace.series.analysis.peaks import peaks_of
from tailrace.series.analysis.sample import Sample
from tailrace.util.arrays import Floats
from tailrace.util.errors import refusal
from tailrace.util.formatting import counted
from tailrace.util.ranks import FEWEST_FOR_A_TEST, Slope, slope_of


@dataclass(frozen=True)
class Drift:
    covariate: Floats  # of every block, less its value in the last block that is kept
    last: float  # that value
    lever: float  # from the kept blocks' mean covariate to the last one's
    slope: Slope
    is_fitted: bool
    bend: Slope | None  # how far a parabola's last block lies above a fitted line's


def drift_of(sample: Sample) -> Drift | None:
    """Measure the trend, or give None if there are too few blocks. Raises `JobRefused`."""
    fit, kept = sample.fit, sample.maxima.kept
    if (count := int(kept.sum())) < FEWEST_FOR_A_TEST:
        if fit.trend == "linear" or fit.covariate is not None:
            raise refusal(
                "fit.trend" if fit.covariate is None else "fit.covariate",
                f"a trend needs {FEWEST_FOR_A_TEST} whole blocks, and the series has {count}. "
                f"Take shorter blocks, or set {setting('fit.trend', 'none')} with no covariate",
            )
        return None
    along = _covariate(sample)
    last = float(along[kept][-1])
    tops, covariate = sample.record.values[sample.maxima.places], along[kept] - last
    slope = slope_of(tops, covariate)
    is_fitted = fit.trend == "linear" or (fit.trend == "auto" and slope.is_clear)
    bend = _bend(tops - slope.estimate * covariate, covariate) if is_fitted else None
    return Drift(along - last, last, -float(covariate.mean()), slope, is_fitted, bend)


def _bend(residuals: Floats, covariate: Floats) -> Slope | None:
    """Regress on the part of the covariate's square that no line explains."""
    along = covariate / np.ptp(covariate)
    square = along**2 - np.polyval(np.polyfit(along, along**2, 1), along)
    if np.ptp(square) < 1e-9:  # a covariate of two values
        return None
    found, last = slope_of(residuals, square), float(square[-1])
    return Slope(found.estimate * last, found.error * abs(last), found.is_clear)


def _covariate(sample: Sample) -> Floats:
    """Give each block its time, in years if there are dates, or its mean of the covariate."""
    record, maxima, name = sample.record, sample.maxima, sample.fit.covariate
    grid, column = maxima.grid, record.covariate
    if column is None:
        return record.clock.for_plots(grid.starts)
    sums = np.append(0, np.cumsum(column.values - column.values[0]))
    firsts, lasts = (column.places_of(edges) for edges in (grid.starts, grid.ends))
    means = column.values[0] + (sums[lasts] - sums[firsts]) / np.maximum(lasts - firsts, 1)
    known = lasts > firsts
    if (lacking := np.flatnonzero(maxima.kept & ~known)).size:
        first = record.clock.label(grid.starts[lacking[0]])
        raise refusal(
            "fit.covariate",
            f"{name} has no value in {counted(lacking.size, 'block')}, the first from {first}. "
            "Fill them in, or leave them out with data.start, data.end or data.exclude",
        )
    if np.ptp(means[maxima.kept]) <= 1e-9 * abs(means[maxima.kept]).max():
        raise refusal("fit.covariate", f"{name} is the same in every block, so it explains nothing")
    return np.asarray(np.interp(grid.starts, grid.starts[known], means[known]))


def in_the_last_block(sample: Sample, drift: Drift, slope: float) -> Sample:
    """Move every value along the trend to the last block, and take the extremes again.

    A threshold moves with the trend, and is the job's own at the record's mean covariate. A list of
    events says nothing of lower values, so there it is never below the job's.
    """
    record, shifts = sample.record, -slope * drift.covariate
    counts = np.diff(record.places_of(sample.maxima.grid.starts), append=record.values.size)
    record = replace(record, values=record.values + np.repeat(shifts, counts))
    moved = replace(sample, record=record)
    if sample.fit.distribution != "gpd":
        return moved
    rise = slope * drift.lever if record.periods is None else shifts[sample.maxima.filled].max()
    places, run_length = peaks_of(record, sample.fit, threshold := sample.threshold + rise)
    return replace(moved, places=places, threshold=threshold, run_length=run_length)
