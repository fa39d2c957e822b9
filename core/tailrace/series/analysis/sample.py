"""From a series to the extremes that a job asks for. Lows are turned into highs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tailrace.series.advice import setting
from tailrace.series.analysis import blocks
from tailrace.series.analysis.blocks import FEWEST, Maxima
from tailrace.series.analysis.peaks import peaks_of
from tailrace.series.analysis.smoothing import moving_mean
from tailrace.series.job import Fit, SeriesJob
from tailrace.series.record import Record
from tailrace.tables.lengths import MONTHS
from tailrace.util.arrays import Floats, Ints
from tailrace.util.errors import refusal
from tailrace.util.formatting import counted

PERIODS = (2, 5, 10, 20, 50, 100)
_BLOCKS_BY_DEFAULT = 50


@dataclass(frozen=True)
class Sample:
    job: SeriesJob  # with every default
    fit: Fit
    record: Record  # as analysed
    maxima: Maxima
    places: Ints  # in the record, of the values to fit
    unit: float  # of the periods, in the record's time
    notes: list[str]
    dry: int  # blocks whose extreme is zero
    threshold: float = 0.0
    run_length: float | None = None  # exceedances this close are one event

    @property
    def values(self) -> Floats:
        return self.record.values[self.places]

    @property
    def block_period(self) -> float:
        return self.maxima.grid.period / self.unit

    @property
    def time_scale(self) -> float:
        """From observed time to periods. A whole season counts as a year."""
        return 1 / (self.maxima.grid.share * self.unit)

    @property
    def rate(self) -> float:
        """The number of values to fit per unit of the return periods."""
        maxima, grid = self.maxima, self.maxima.grid
        if self.fit.distribution != "gpd":
            count = max(self.places.size, 1)
            return count / (count + maxima.quiet) / self.block_period
        # Time outside the extremes' season says little of how often they come.
        idle = (maxima.observed + maxima.season_missed - 1) * (maxima.season_missed > 0)
        watched = self.record.observed[-1] - idle @ (grid.ends - grid.starts)
        return float(self.places.size / (watched * self.time_scale))

    @property
    def runs_dry(self) -> bool:
        """Whether lows have reached the end of their range, so that no law need extend them."""
        return self.record.stops_at_zero and self.fit.sign < 0 and self.dry > 0


def with_defaults(job: SeriesJob) -> SeriesJob:
    """Fill in the defaults that do not depend on the data."""
    given = (job.fit or Fit()).model_dump()
    fit: dict[str, Any] = {"distribution": "gpd" if "threshold" in given else "gev"}
    named = "linear" if "covariate" in given else "none"
    fit["trend"] = named if "distribution" in given else "auto"
    fit |= {"side": "high", "complete": 0.9} | given
    if fit["distribution"] == "gpd":
        fit.setdefault("decluster", "auto")
    if fit["distribution"] == "gpd" and "threshold" not in fit:
        raise refusal("fit.threshold", "is missing; gpd needs one")
    if fit["distribution"] != "none":
        fit.setdefault("method", "mle")
        by_samples = fit["method"] == "lmoments" or "samples" in fit
        if fit.setdefault("interval", "bootstrap" if by_samples else "profile") == "bootstrap":
            fit.setdefault("samples", 1000)
    return job.model_copy(update={"fit": Fit.model_construct(**fit), "seed": job.seed_or_new()})


def lists_only_exceedances(record: Record, job: SeriesJob) -> bool:
    """Rows a step apart can be a list of events too: every day above a level, say."""
    fit = job.fit
    if not fit or fit.threshold is None or record.periods is not None:
        return False
    if (fit.sign * (record.values - fit.threshold) < 0).any() or blocks.yearly_start(record, None):
        return False
    return bool((np.diff(record.times) > 1.5 * record.covers[:-1]).sum() > 0.1 * record.times.size)


def sample_of(record: Record, job: SeriesJob) -> Sample:
    """`job` has been through `with_defaults`. Raises `JobRefused`."""
    fit, notes, clock = job.fit, [], record.clock
    assert fit
    if not np.ptp(record.values):
        every = f"every value is {record.values[0]:.7g}"
        raise refusal("data.column", f"the series is constant: {every}, so it has no extremes")
    if job.period_unit and not clock.calendar:
        raise refusal("period_unit", "needs a series with dates; remove it")
    year_starts = fit.year_starts
    if month := job.data.sampling != "events" and blocks.yearly_start(record, year_starts):
        record, year_starts = blocks.as_yearly(record), month
        years = "year" + f" from {MONTHS[month - 1]}" * (month > 1)
        notes.append(f"There is one value to a {years}, so each is taken as its year's extreme.")
    if record.periods is not None:
        notes.append("The rows are a list of events, so the time between them counts as observed.")
    if fit.window is not None:
        if record.periods is not None and job.data.sampling:
            raise refusal("fit.window", "a list of events has no moving mean; remove it")
        record = replace(record, periods=None)
        record = moving_mean(record, clock.span(fit.window, "fit.window"))
    if fit.sign < 0:
        record = replace(record, values=-record.values)
    fit = fit.model_copy(update={"block": fit.block or _usual_block(record, fit)})
    assert fit.block
    grid = blocks.grid_of(record, fit.block, year_starts)
    if record.periods is not None:
        record = blocks.to_whole_years(record, grid, job.data.start is None, job.data.end is None)
        grid = blocks.grid_of(record, fit.block, year_starts)
    grid = blocks.within_members(record, grid)
    record = blocks.within(record, grid)
    are_maxima = month and grid.period == record.step
    maxima = blocks.block_maxima(record, grid, 0 if are_maxima else fit.complete or 0)

    period_unit = (job.period_unit or "years") if clock.calendar else None
    unit = clock.span(period_unit, "") if period_unit else 1.0
    periods = job.return_periods or [float(f"{n * grid.period / unit:.3g}") for n in PERIODS]
    filled = {"fit": fit, "return_periods": periods, "period_unit": period_unit}
    job, dry = job.model_copy(update=filled), int((record.values[maxima.places] == 0).sum())
    sample = Sample(job, fit, record, maxima, maxima.places, unit, notes, dry)
    if fit.distribution == "gpd":
        places, run_length = peaks_of(record, fit, threshold := fit.sign * (fit.threshold or 0.0))
        return replace(sample, places=places, threshold=threshold, run_length=run_length)
    _check_enough(record, maxima, fit)
    notes += _notes_on_blocks(record, maxima)
    return sample


def _notes_on_blocks(record: Record, maxima: Maxima) -> Iterator[str]:
    for block in np.flatnonzero(maxima.kept_for_a_record)[:5]:
        yield (
            f"The block from {record.clock.label(maxima.grid.starts[block])} is only "
            f"{maxima.observed[block]:.0%} complete, but it holds a record, so it was kept."
        )
    if maxima.quiet:
        yield f"{counted(maxima.quiet, 'block')} had no event, and count as the mildest."


def _usual_block(record: Record, fit: Fit) -> str | float:
    span, dated = np.ptp(record.times), record.clock.calendar
    if dated and (fit.distribution == "gev" or span > record.clock.span(f"{FEWEST} years", "")):
        return "year"
    if fit.distribution == "gev":
        raise refusal(
            "fit.block",
            "is missing, and the series has no dates. Give a length in its own time, in which a "
            f"step is {record.step:.6g}; one step if each value is already a maximum",
        )
    length = record.step * math.ceil(span / record.step / _BLOCKS_BY_DEFAULT)
    return f"{length * 86400:.6f} seconds" if dated else float(f"{length:.6g}")


def _check_enough(record: Record, maxima: Maxima, fit: Fit) -> None:
    count, fewest = maxima.places.size, FEWEST if fit.distribution == "gev" else 0
    if count < fewest:
        short = np.sort(maxima.observed[~maxima.kept & maxima.filled])[::-1]
        aside = ""
        if count + short.size >= fewest:
            allowed = setting("fit.complete", math.floor(100 * short[fewest - count - 1]) / 100)
            aside = f"; {short.size:,} more are under {fit.complete:.0%} complete, and {allowed} "
            aside += "allows enough"
        raise refusal(
            "fit.block",
            f"the series has {counted(count, 'whole block')} ({maxima.grid.description}), and a "
            f"fit needs {fewest}{aside}. Take shorter blocks, or set fit.threshold",
        )
    if fewest and not np.ptp(tops := record.values[maxima.places]):
        every = f"that of every block is {fit.sign * tops[0]:.7g}"
        raise refusal("fit.block", f"the extremes are constant: {every}, so nothing can be fitted")
