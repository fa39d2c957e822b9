"""A series' result as the columns of a CSV file."""

from typing import Any

from tailrace.series.result import SeriesResult


def columns(result: SeriesResult) -> dict[str, list[Any]]:
    """The levels asked for, the fitted curve and the observed one, told apart by `source`."""
    rows = [("asked", at.period, at.level, at.low, at.high) for at in result.return_levels]
    rows += [("fitted", at.period, at.level, at.low, at.high) for at in result.fitted_curve]
    seen = [("observed", at.return_time, at.level, None, None) for at in result.curve]
    keys = ("source", "period", "level", "low", "high")
    found = dict(zip(keys, map(list, zip(*rows, *seen, strict=True)), strict=True))
    return found | ({"as_of": [result.trend.when] * len(found["source"])} if result.trend else {})
