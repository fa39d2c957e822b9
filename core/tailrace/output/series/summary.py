"""The text summary of a series' result."""

from tailrace.output.text import Rows, describe_value
from tailrace.output.trust import Support
from tailrace.output.units import with_unit
from tailrace.schema.result import Estimate
from tailrace.series.job import SeriesJob
from tailrace.series.result import ReturnLevel, SeriesResult, Understood
from tailrace.util.formatting import counted, figure, time_unit

_LISTED = 12
_NO_SEASON = ", without the season of the extremes"
_METHODS = {"mle": "maximum likelihood", "lmoments": "L-moments"}


def describe_level(result: SeriesResult, at: ReturnLevel) -> str:
    period = f"once in {float(f'{at.period:.6g}'):,.15g} {result.period_unit}"
    if at.level is None and (at.low, at.high) != (None, None):
        ends = (("at least", at.low), ("at most", at.high))
        bounds = " and ".join(f"{word} {figure(end)}" for word, end in ends if end is not None)
        return f"{with_unit(bounds, result.data.unit)} {period}"
    if at.level is None:
        return f"unknown for {period}"
    if at.low is None or at.high is None:
        low, high = ("unbounded" if end is None else figure(end) for end in (at.low, at.high))
        return f"{with_unit(figure(at.level), result.data.unit)} (95%: {low} to {high}) {period}"
    value = Estimate(estimate=at.level, std_error=None, low=at.low, high=at.high)
    return f"{describe_value(value, result.data.unit)} {period}"


def as_of(result: SeriesResult) -> str:
    """Say which year the levels are for, if they follow a trend."""
    if not (trend := result.trend):
        return ""
    value = trend.covariate_value
    return f"as of {trend.when}" + ("" if value is None else f" ({trend.covariate} {value:.4g})")


def headline(result: SeriesResult) -> str:
    longest = max(
        result.return_levels, key=lambda at: ((at.level, at.low, at.high) != (None,) * 3, at.period)
    )
    return ", ".join(filter(None, [describe_level(result, longest), as_of(result)]))


def describe_data(data: Understood) -> Rows:
    unit = f" ({data.unit})" if data.unit else ""
    values = f"{counted(data.count, 'value')} from {data.minimum:.6g} to {data.maximum:.6g}"
    calendar = f", {data.calendar} calendar" * ("gregorian" not in (data.calendar or "gregorian"))
    source = "none, so rows are counted" if data.time == "none" else data.time
    missing = ", ".join(f"{word} ({count:,})" for word, count in data.missing.items())
    return [
        ("Column", f"{data.column}{unit}: {values}"),
        ("Time", f"{source}: {data.first} to {data.last}, step {data.step}{calendar}"),
        ("Missing", missing or "none"),
        *[("Notes", " ".join(data.notes))] * bool(data.notes),
    ]


def findings(result: SeriesResult) -> Rows:
    levels = "\n".join(describe_level(result, at) for at in result.return_levels)
    return [
        ("Source" if result.job.data.control else "File", result.job.subject),
        *describe_data(result.data),
        *_of_the_sample(result),
        *_of_the_fit(result),
        *_of_the_trend(result),
        ("Levels", f"{as_of(result)}\n{levels}".lstrip()),
    ]


def _of_the_sample(result: SeriesResult) -> Rows:
    fit, blocks = result.job.fit, result.blocks
    assert fit
    mean = f" of the mean over {fit.window}{_unit_of(fit.window, result)}" if fit.window else ""
    if result.fit and fit.distribution == "gpd":
        way = "above" if fit.sign > 0 else "below"
        peaks = counted(result.fit.count, "value" if _counts_every_value(result) else "peak")
        apart = f", over {result.fit.run_length} apart" * bool(result.fit.run_length)
        moving = ", which moves with the trend" * bool(result.trend)
        every = f"one in {figure(1 / result.fit.rate)} {result.period_unit} observed"
        return [("Extremes", f"{peaks}{mean} {way} {fit.threshold:.7g}{moving}{apart}, {every}")]
    ends = "maxima" if fit.sign > 0 else "minima"
    unit = _unit_of(fit.block, result)
    rows = [("Extremes", f"{ends}{mean} in {blocks.count:,} {blocks.description}{unit}")]
    if blocks.left_out:
        listed = ", ".join(
            f"{each.start} ({each.observed:.0%}{_NO_SEASON * each.lacks_season})"
            for each in blocks.left_out[:_LISTED]
        )
        more = f" and {blocks.left_out_count - _LISTED:,} more" * (blocks.left_out_count > _LISTED)
        rows += [("Left out", f"the incomplete blocks from {listed}{more}")]
    return rows


def _counts_every_value(result: SeriesResult) -> bool:
    assert result.job.fit
    asked = result.job.fit.decluster
    return asked in (None, "none", "auto") and not (result.fit and result.fit.run_length)


def _of_the_trend(result: SeriesResult) -> Rows:
    if not (trend := result.trend):
        return []
    own = "a year" if result.data.calendar else "a unit of time"
    per = own if trend.covariate is None else f"for each unit of {trend.covariate}"
    slope = with_unit(f"{trend.slope:+.3g}", result.data.unit)
    return [("Trend", f"{slope} {per} (95%: {trend.low:+.3g} to {trend.high:+.3g})")]


def _unit_of(length: object, result: SeriesResult) -> str:
    """A bare number is in the unit of the series' time."""
    unit = result.data.time_unit
    return f" {time_unit({'time': unit})}" if unit and isinstance(length, int | float) else ""


def _of_the_fit(result: SeriesResult) -> Rows:
    if not (law := result.fit):
        return []
    method = _METHODS[law.method]
    low, high = (
        "unbounded" if end is None else f"{end:.2f}" for end in (law.shape_low, law.shape_high)
    )
    location = f"location {law.location:.5g}, " * (law.distribution == "gev")
    found = f"{location}scale {law.scale:.4g}, shape {law.shape:.3f} (95%: {low} to {high})"
    use = f"{law.interval} intervals" if result.fitted_curve else "not used, since it fits poorly"
    return [("Fit", f"{law.distribution.upper()} by {method}: {found}; {use}")]


def lead(result: SeriesResult) -> tuple[list[str], Rows]:
    levels_first = sorted(findings(result), key=lambda row: row[0] != "Levels")
    return [f"The level is {headline(result)}."], levels_first


def support(result: SeriesResult) -> Support:
    count = result.fit.count if result.fit and result.fitted_curve else result.blocks.count
    assumes = "the trend is linear" if result.trend else "the record is stationary"
    if not result.trend and result.job.fit and result.job.fit.trend == "auto":
        assumes = "any trend is linear"
    assumes += " and the law holds" * bool(result.fitted_curve)
    return Support(f"It rests on {counted(count, 'extreme')}. The interval assumes that {assumes}.")


def question(job: SeriesJob) -> str:
    what = "the values" if job.data.column is None else str(job.data.column)
    side = "low" if job.fit and job.fit.side == "low" else "high"
    return f"In {job.subject}, how often do {side} extremes of {what} return?"
