"""A series' result as an xarray dataset."""

import xarray as xr

from tailrace.output.netcdf import assembled, numbers, with_errors
from tailrace.output.units import cf_units
from tailrace.series.result import SeriesResult

_ESTIMATORS = {
    "return_time": "modified block-maximum",
    "block_return_time": "block-maximum",
    "direct_return_time": "direct",
}


def dataset(result: SeriesResult) -> xr.Dataset:
    unit, wait = cf_units(result.data.unit), result.job.period_unit or result.data.time_unit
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
