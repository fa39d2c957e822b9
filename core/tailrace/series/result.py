"""The answer to a series job."""

import math
from typing import Any, Literal, Self

from pydantic import Field

from tailrace.schema.base import BaseResult, Part
from tailrace.series.job import SeriesJob


class Understood(Part):
    """What was read."""

    column: str = Field(description="The one that was read.")
    unit: str | None = Field(description="As the file gives it.")
    time_unit: str | None = Field(None, description="Of a control run's time, if it is known.")
    time: str = Field(description="Where the times came from.")
    calendar: str | None = Field(description="Null for a series without dates.")
    count: int = Field(description="Values, without the missing ones.")
    first: str | float = Field(description="The first value's date or time.")
    last: str | float = Field(description="The time of the last value.")
    step: str = Field(description="The usual time between values.")
    minimum: float = Field(description="The lowest value.")
    maximum: float = Field(description="The highest value.")
    missing: dict[str, int] = Field(description="What was taken as missing, and how often.")
    notes: list[str] = Field(description="Whatever else was inferred, in words.")


class LeftOut(Part):
    """A block that had too few values, or none in the season of the extremes."""

    start: str | float = Field(description="When the block begins.")
    observed: float = Field(description="The share of the block that was observed.")
    lacks_season: bool = Field(False, description="Whether its gaps hide the extremes' season.")


class Blocks(Part):
    """The blocks whose extremes were taken."""

    description: str = Field(description="What a block is, in words.")
    period: float = Field(description="From one to the next, in the unit of the periods.")
    count: int = Field(description="How many were used.")
    left_out_count: int = Field(description="Those that were not complete enough.")
    left_out: list[LeftOut] = Field(description="The first 200 of them.")


class Law(Part):
    """The fitted distribution. For lows it is that of minus the values, but for `location`."""

    distribution: Literal["gev", "gpd"] = Field(description="The family of the law.")
    method: Literal["mle", "lmoments"] = Field(description="How it was fitted.")
    interval: Literal["profile", "bootstrap"] = Field(description="How the intervals were made.")
    count: int = Field(description="Blocks, or exceedances.")
    location: float = Field(
        description="For `gpd`, the threshold. With a trend, in the last block."
    )
    scale: float = Field(description="In the units of the values.")
    shape: float = Field(description="Above 0 for a heavy tail, below 0 for a bounded one.")
    shape_low: float | None = Field(description="The lower end of the shape's 95% interval.")
    shape_high: float | None = Field(description="Its upper end.")
    rate: float = Field(description="Blocks or exceedances in a unit of the periods.")
    run_length: str | None = Field(None, description="Exceedances this close were one event.")


class Trend(Part):
    """The fitted trend in the location. Every level and curve is that of the last block."""

    covariate: str | None = Field(description="The column that it follows; null for the time.")
    slope: float = Field(description="For a unit of the covariate, a year, or a unit of own time.")
    low: float = Field(description="The lower end of the slope's 95% interval.")
    high: float = Field(description="Its upper end.")
    when: str = Field(description="The block that the levels are for, in words.")
    covariate_value: float | None = Field(description="The covariate's mean in that block.")
    time: list[float] = Field(description="Of up to 600 blocks, for plotting.", repr=False)
    location: list[float] = Field(
        description="In each, the law's location or threshold, or else the median extreme.",
        repr=False,
    )


class ReturnLevel(Part):
    """The level that returns once in a period."""

    period: float = Field(description="The return period.")
    level: float | None = Field(description="Null if it is out of reach, or only bounded.")
    low: float | None = Field(description="Of the 95% interval; null if unbounded.")
    high: float | None = Field(description="The upper end of the interval; null if unbounded.")

    @classmethod
    def from_signed(cls, sign: float, period: float, *level_and_ends: Any) -> Self:
        """Undo the change of sign by which lows were analysed as highs."""
        level, *ends = (
            sign * float(each) + 0.0 if each is not None and math.isfinite(each) else None
            for each in level_and_ends
        )
        low, high = ends if sign > 0 else ends[::-1]
        return cls(period=period, level=level, low=low, high=high)


class Observed(Part):
    """An observed level, and how often blocks reached it."""

    level: float = Field(description="A value that was observed.")
    probability: float = Field(description="The share of the blocks.")
    low: float = Field(description="The lower end of the 95% interval.")
    high: float = Field(description="Its upper end.")
    return_time: float | None = Field(description="By the modified block-maximum estimator.")
    block_return_time: float = Field(description="By the plain block-maximum estimator.")
    direct_return_time: float | None = Field(description="The mean wait for the level.")


class Extreme(Part):
    """One of the record's extremes."""

    time: float = Field(description="In decimal years, if the series has dates.")
    level: float = Field(description="Its value.")
    period: float = Field(description="Its plotting position.")
    fitted: float | None = Field(description="The fitted level at that period.")
    adjusted: float | None = Field(None, description="Its value, moved along a fitted trend.")


class Stability(Part):
    """The fit at one threshold, for choosing among them."""

    threshold: float = Field(description="One that was tried.")
    count: int = Field(description="The events beyond it.")
    shape: float = Field(description="Of the law fitted to them.")
    low: float = Field(description="The lower end of the 95% interval.")
    high: float = Field(description="Its upper end.")


class Outline(Part):
    """The series in brief: its range in each of many stretches."""

    time: list[float | None] = Field(description="Of each stretch.")
    low: list[float | None] = Field(description="The lowest value in each.")
    high: list[float | None] = Field(description="The highest value in each.")


class SeriesResult(BaseResult):
    """Return levels, with what was read and fitted to find them."""

    job: SeriesJob = Field(description="The job with every default filled in.")
    data: Understood = Field(description="What was understood from the file. Read it.")
    period_unit: str = Field(description="The unit of every return period.")
    blocks: Blocks = Field(description="How the record was divided.")
    fit: Law | None = Field(description="Null for the distribution `none`, or lows that reach 0.")
    trend: Trend | None = Field(None, description="Null unless one was fitted.")
    return_levels: list[ReturnLevel] = Field(description="At the periods that the job asked for.")
    curve: list[Observed] = Field(description="From common levels to rare ones.", repr=False)
    fitted_curve: list[ReturnLevel] = Field(
        repr=False, description="The fitted law at many periods, unless the record contradicts it."
    )
    extremes: list[Extreme] = Field(description="Up to 1,000, in order of time.", repr=False)
    stability: list[Stability] = Field(description="For `gpd`, by threshold.", repr=False)
    outline: Outline = Field(repr=False, description="The series, thinned for plotting.")
