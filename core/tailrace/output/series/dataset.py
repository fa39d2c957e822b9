"""A series' result as an xarray dataset."""

import xarray as xr

from tailrace.output.netcdf import assembled, numbers, with_errors
from tailrace.output.series.summary import as_of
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
    when = f", {as_of(result)}" * bool(result.trend)
    variables = [
        ("period", numbers("period", [period for period, _ in asked], "return period", wait)),
        *with_errors("return_level", "period", levels, f"return level{when}", unit),
        (
            "level",
            numbers("level", [at.level for at in result.curve], f"level reached{when}", unit),
        ),
    ]
    for key, name in _ESTIMATORS.items():
        values = [getattr(at, key) for at in result.curve]
        variables += [
            (key, numbers("level", values, f"return time, by the {name} estimator", wait))
        ]
    law = {f"fit_{key}": value for key, value in result.fit or ()}
    law |= {f"trend_{key}": x for key, x in result.trend or () if not isinstance(x, list)}
    return assembled(result, variables, law | {"data_unit": result.data.unit})
