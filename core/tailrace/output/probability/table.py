"""A probability as the columns of a CSV file."""

from typing import Any

from tailrace.output.probability.curve_plots import return_time_ends
from tailrace.output.probability.summary import level_unit
from tailrace.schema.result import Result

_VALUES = ("level", "probability", "low", "high", "return_time", "return_low", "return_high")


def columns(result: Result) -> dict[str, list[Any]]:
    rows = [
        [at.level, at.probability, at.low, at.high, at.return_time, *return_time_ends(result, at)]
        for at in result.curve
    ]
    # An event that was not reached has a bound.
    if result.level is not None and all(row[0] != result.level for row in rows):
        chance, wait = result.probability, result.return_time
        waits = [wait.estimate, wait.low, wait.high] if wait else [None] * 3
        rows.append([result.level, chance.estimate, chance.low, chance.high, *waits])
    table: dict[str, list[Any]] = {key: [row[n] for row in rows] for n, key in enumerate(_VALUES)}
    units = {"level_unit": level_unit(result.job), "time_unit": result.units.get("time")}
    table["is_event"] = [int(row[0] == result.level) for row in rows]
    if season := result.season:
        table["return_seasons"] = [wait and wait / season.length for wait in table["return_time"]]
    return table | {key: [unit] * len(rows) for key, unit in units.items() if unit}
