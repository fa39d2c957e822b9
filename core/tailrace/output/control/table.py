"""A control run as the columns of a CSV file: a row for each observable."""

from typing import Any

from tailrace.controls.result import ControlResult


def columns(result: ControlResult) -> dict[str, list[Any]]:
    climates = result.observables.values()
    table: dict[str, list[Any]] = {
        "observable": [*result.observables],
        "unit": [result.units.get(name) for name in result.observables],
        "mean": [each.mean.estimate for each in climates],
    }
    for key in ("std_error", "low", "high"):
        table[key] = [getattr(each.mean, key) for each in climates]
    for key in ("spread", "minimum", "maximum"):
        table[key] = [getattr(each, key) for each in climates]
    return table
