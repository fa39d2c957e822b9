"""A series' result as a table and as a dataset."""

from typing import Any

import xarray as xr

from tailrace.output.netcdf import assembled, numbers, with_errors
from tailrace.output.units import cf_units
from tailrace.series.result import SeriesResult

_ESTIMATORS = {
    "return_time": "modified block-maximum",
    "block_return_time": "block-maximum",
    "direct_return_time": "direct",
}


def columns(result: SeriesResult) -> dict[str, list[Any]]:
    """The levels asked for, the fitted curve and the observed one, told apart by `source`."""
    rows = [("asked", at.period, at.level, at.low, at.high) for at in result.return_levels]
    rows += [("fitted", at.period, at.level, at.low, at.high) for at in result.fitted_curve]
    seen = [("observed", at.return_time, at.level, None, None) for at in result.curve]
    keys = ("source", "period", "level", "low", "high")
    return dict(zip(keys, map(list, zip(*rows, *seen, strict=True)), strict=True))


def dataset(result: SeriesResult) -> xr.Dataset:
    unit, wait = cf_units(result.data.unit), result.job.period_unit
    asked = sorted({at.period: at for at in result.return_levels}.items())
    levels = {key: [getattr(at, key) for _, at in asked] for key in ("low", "high")}
    levels["estimate"] = [at.level for _, at in asked]
    variables = [
        ("period", numbers("period", [period for period, _ in asked], "return period", wait)),
        *with_errors("return_level", "period", levels, "return level", unit),
        ("level", numbers("level", [at.level for at in result.curve], "level reached", unit)),
    ]
    for key, name in _ESTIMATORS.items():
        values = [getattr(at, key) for at in result.curve]
        variables += [
            (key, numbers("level", values, f"return time, by the {name} estimator", wait))
        ]
    law = {f"fit_{key}": value for key, value in result.fit or ()}
    return assembled(result, variables, law | {"data_unit": result.data.unit})
