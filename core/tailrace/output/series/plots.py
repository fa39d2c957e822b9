"""The plots of a series' result."""

import math

from tailrace.estimates.intervals import return_time
from tailrace.output.chart import (
    BLUE,
    COLOURS,
    GREY,
    RED,
    Axis,
    Chart,
    ReturnTimes,
    Series,
    band,
    rule,
)
from tailrace.output.series.summary import as_of
from tailrace.series.result import Extreme, SeriesResult


def _value_label(result: SeriesResult) -> str:
    data, window = result.data, result.job.fit and result.job.fit.window
    return (
        data.column + f" ({data.unit})" * bool(data.unit) + f", mean over {window}" * bool(window)
    )


def level_label(result: SeriesResult) -> str:
    return ", ".join(filter(None, [_value_label(result), as_of(result)]))


def _level(extreme: Extreme) -> float:
    return extreme.level if extreme.adjusted is None else extreme.adjusted


def _moved(result: SeriesResult) -> str:
    trend = result.trend
    return f" The record was moved along its trend to {trend.when}." if trend else ""


def _fitted_curve(
    result: SeriesResult, periods: list[float], colour: str, name: str
) -> list[Series]:
    points = result.fitted_curve
    low, high = [at.low for at in points], [at.high for at in points]
    return [
        *band(periods, low, high, colour),
        Series("line", periods, [at.level for at in points], colour, name),
    ]


def return_levels(result: SeriesResult) -> Chart | None:
    if not (result.fit and result.fitted_curve):
        return None
    seen = [at.period for at in result.extremes], [*map(_level, result.extremes)]
    series = _fitted_curve(result, [at.period for at in result.fitted_curve], BLUE, "fit")
    series += [
        Series("points", *seen, RED, "observed" + ", moved along the trend" * bool(result.trend))
    ]
    caption = "The level that is passed once in a period on average. Shading is the 95% interval."
    if result.fit.shape_high is None:
        caption = "The level that is passed once in a period on average. Its interval is unbounded."
    axes = Axis(f"Return period ({result.period_unit})", log=True), Axis(level_label(result))
    return Chart("return_levels", "Return levels", caption + _moved(result), *axes, series)


def _observed_band(result: SeriesResult, colour: str) -> list[Series]:
    points, block = result.curve, result.blocks.period
    low, high = ([return_time(getattr(at, end), block) for at in points] for end in ("high", "low"))
    return band([at.level for at in points], low, high, colour, sideways=True)


def curve(result: SeriesResult) -> Chart | None:
    if len(points := result.curve) < 2:
        return None
    levels = [at.level for at in points]
    series = [
        *_observed_band(result, BLUE),
        Series("line", [at.return_time for at in points], levels, BLUE, "modified block maxima"),
        Series("dashed", [at.block_return_time for at in points], levels, RED, "block maxima"),
        Series(
            "points", [at.direct_return_time or None for at in points], levels, COLOURS[2], "direct"
        ),
    ]
    caption = (
        "From the record alone, by three estimators. The direct one is the mean wait for a level, "
        "and is too short where the record holds few events."
    )
    axes = Axis(f"Return time ({result.period_unit})", log=True), Axis(level_label(result))
    return Chart("curve", "Return times in the record", caption + _moved(result), *axes, series)


def return_times(result: SeriesResult, label: str, colour: str) -> ReturnTimes:
    series = _against_the_mean_wait(result, ", ".join(filter(None, [label, as_of(result)])), colour)
    return ReturnTimes(series, _value_label(result), result.period_unit)


def _against_the_mean_wait(result: SeriesResult, label: str, colour: str) -> list[Series]:
    """Levels against the mean waiting time, which is what a probability job's curve shows."""
    seen = [at.return_time for at in result.curve], [at.level for at in result.curve]
    if not (result.fit and result.fitted_curve):
        return [*_observed_band(result, colour), Series("points", *seen, colour, label)]
    waits, block = [at.period for at in result.fitted_curve], result.blocks.period
    if result.fit.distribution == "gev":
        waits = [-block / math.log1p(-block / period) for period in waits]
    return [*_fitted_curve(result, waits, colour, label), Series("points", *seen, colour)]


def with_extremes(result: SeriesResult) -> Chart:
    outline, fit = result.outline, result.job.fit
    times = [time for time in outline.time for _ in range(2)]
    values = [end for ends in zip(outline.low, outline.high, strict=True) for end in ends]
    chosen = [at.time for at in result.extremes], [at.level for at in result.extremes]
    series = [
        Series("faint", times, values, GREY, "series"),
        Series("points", *chosen, BLUE, "extremes"),
    ]
    if trend := result.trend:
        name = "threshold" if result.fit and result.fit.distribution == "gpd" else "trend"
        series += [Series("dashed", trend.time, trend.location, RED, name)]
    elif fit and fit.distribution == "gpd":
        series += [rule(outline.time, fit.threshold or 0.0, "threshold")]
    axes = (
        Axis("Year" if result.data.calendar else f"Time ({result.period_unit})"),
        Axis(_value_label(result)),
    )
    return Chart(
        "series", "The series", "The series, and the extremes taken from it.", *axes, series
    )


def quantiles(result: SeriesResult) -> Chart | None:
    if not result.fit:
        return None
    fitted = [at.fitted for at in result.extremes if at.fitted is not None]
    seen = [_level(at) for at in result.extremes if at.fitted is not None]
    ends = [min(*fitted, *seen), max(*fitted, *seen)]
    series = [Series("dashed", ends, ends, RED), Series("points", fitted, seen)]
    caption = "Each extreme against the fitted value for its rank. A good fit follows the line."
    return Chart(
        "qq",
        "Q-Q plot",
        caption + _moved(result),
        Axis("Fitted"),
        Axis(level_label(result)),
        series,
    )


def stability(result: SeriesResult) -> Chart | None:
    if len(points := result.stability) < 2 or not result.fit:
        return None
    along = [at.threshold for at in points]
    series = [
        *band(along, [at.low for at in points], [at.high for at in points]),
        Series("line", along, [at.shape for at in points], BLUE, "shape"),
        Series("points", [result.fit.location], [result.fit.shape], RED, "this job"),
    ]
    caption = "Beyond a threshold that is far enough out, the shape stays the same within its band."
    return Chart(
        "stability", "Threshold stability", caption, Axis("Threshold"), Axis("Shape"), series
    )


def all_charts(result: SeriesResult) -> list[Chart | None]:
    fitted = [each(result) for each in (return_levels, with_extremes, quantiles, stability)]
    return [*fitted, curve(result)] if result.fitted_curve else [curve(result), *fitted]
