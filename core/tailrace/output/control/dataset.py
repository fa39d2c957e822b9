"""A control run as an xarray dataset."""

import xarray as xr

from tailrace.controls.result import ControlResult
from tailrace.output.netcdf import assembled, field_variables, numbers, with_errors
from tailrace.schema.base import maps_of


def dataset(result: ControlResult) -> xr.Dataset:
    length = numbers("", result.length, "model time in all", result.units.get("time"))
    variables = [("length", length)]
    for name, climate in result.observables.items():
        unit = result.units.get(name)
        variables += with_errors(f"{name}_mean", "", dict(climate.mean), f"mean of {name}", unit)
        spread = numbers("", climate.spread, f"standard deviation of {name}", unit)
        variables += [(f"{name}_spread", spread)]
    if maps_of(result):
        variables += field_variables(result, result.job.fields or (), result.units)
    return assembled(result, variables, {"control": result.id})
