"""The answer to a series job."""

import math
from typing import Any, Literal, Self

from pydantic import Field

from tailrace.schema.base import BaseResult, Part
from tailrace.series.job import SeriesJob


class Understood(Part):
    """What was read."""

    column: str
    unit: str | None
    time_unit: str | None = Field(None, description="Of a control run's time, if it is known.")
    time: str = Field(description="Where the times came from.")
    calendar: str | None = Field(description="Null for a series without dates.")
    count: int = Field(description="Values, without the missing ones.")
    first: str | float = Field(description="The first value's date or time.")
    last: str | float
    step: str
    minimum: float
    maximum: float
    missing: dict[str, int] = Field(description="What was taken as missing, and how often.")
    notes: list[str]


class LeftOut(Part):
    start: str | float
    observed: float = Field(description="The share of the block that was observed.")


class Blocks(Part):
    description: str
    period: float = Field(description="From one to the next, in the unit of the periods.")
    count: int
    left_out_count: int = Field(description="Those that were not complete enough.")
    left_out: list[LeftOut] = Field(description="The first 200 of them.")


class Law(Part):
    """The fitted distribution. For lows it is that of minus the values, but for `location`."""

    distribution: Literal["gev", "gpd"]
    method: Literal["mle", "lmoments"]
    interval: Literal["profile", "bootstrap"]
    count: int = Field(description="Blocks, or exceedances.")
    location: float = Field(description="For `gpd`, the threshold.")
    scale: float
    shape: float = Field(description="Above 0 for a heavy tail, below 0 for a bounded one.")
    shape_low: float | None
    shape_high: float | None
    rate: float = Field(description="Blocks or exceedances in a unit of the periods.")


class ReturnLevel(Part):
    period: float
    level: float | None = Field(description="Null if the period is too short, or out of reach.")
    low: float | None = Field(description="Of the 95% interval; null if unbounded.")
    high: float | None

    @classmethod
    def from_signed(cls, sign: float, period: float, *level_and_ends: Any) -> Self:
        """Undo the change of sign by which lows were analysed as highs."""
        level, *ends = (
            sign * float(each) if each is not None and math.isfinite(each) else None
            for each in level_and_ends
        )
        low, high = ends if sign > 0 else ends[::-1]
        return cls(period=period, level=level, low=low, high=high)


class Observed(Part):
    """An observed level, and how often blocks reached it."""

    level: float
    probability: float = Field(description="The share of the blocks.")
    low: float
    high: float
    return_time: float | None = Field(description="By the modified block-maximum estimator.")
    block_return_time: float
    direct_return_time: float | None = Field(description="The mean wait for the level.")


class Extreme(Part):
    time: float = Field(description="In decimal years, if the series has dates.")
    level: float
    period: float = Field(description="Its plotting position.")
    fitted: float | None = Field(description="The fitted level at that period.")


class Stability(Part):
    threshold: float
    count: int
    shape: float
    low: float
    high: float


class Outline(Part):
    """The series in brief: its range in each of many stretches."""

    time: list[float | None]
    low: list[float | None]
    high: list[float | None]


class SeriesResult(BaseResult):
    """Return levels, with what was read and fitted to find them."""

    job: SeriesJob = Field(description="The job with every default filled in.")
    data: Understood
    period_unit: str
    blocks: Blocks
    fit: Law | None
    return_levels: list[ReturnLevel]
    curve: list[Observed] = Field(description="From common levels to rare ones.", repr=False)
    fitted_curve: list[ReturnLevel] = Field(repr=False)
    extremes: list[Extreme] = Field(description="Up to 1,000, in order of time.", repr=False)
    stability: list[Stability] = Field(description="For `gpd`, by threshold.", repr=False)
    outline: Outline = Field(repr=False)
