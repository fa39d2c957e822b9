"""A field from a labelled array, as xarray or a NetCDF file holds one."""

from pathlib import Path
from typing import Any

import numpy as np

from tailrace.schema.grids import Coordinate, Field, Grid
from tailrace.series.tables.netcdf import check_whole
from tailrace.simulation.segments.program import frames_in
from tailrace.util.arrays import Floats
from tailrace.util.errors import unknown

MOST_FRAMES = 16  # in a segment

_USUAL_DIMS = {0: (), 1: ("x",), 2: ("y", "x"), 3: ("z", "y", "x")}


def from_array(given: Any, land: Any = None) -> Field:
    """One frame, copied from an array or an xarray.DataArray."""
    masked = isinstance(given, np.ma.MaskedArray)
    values = np.array(given.astype(float).filled(np.nan) if masked else given, np.float64)
    if values.ndim not in _USUAL_DIMS:
        raise ValueError("it has more than three dimensions")
    dims = tuple(map(str, getattr(given, "dims", _USUAL_DIMS[values.ndim])))
    coords = {
        str(name): Coordinate(tuple(map(str, at.dims)), np.array(at.data, float), _units(at.attrs))
        for name, at in (given.coords.variables if hasattr(given, "coords") else {}).items()
        if at.dims and at.dtype.kind in "iuf"
    }
    units = _units(getattr(given, "attrs", {}))
    return Field(values[None], Grid(dims, coords, units, _land(land, values.shape)))


def from_netcdf(file: Path, name: str, land: str | None, rows: int, with_start: bool) -> Field:
    """Its frames must be evenly spread over the segment's `rows`, after any of the start."""
    import netCDF4  # slow to load

    check_whole(file)
    with netCDF4.Dataset(file) as dataset:
        known = dataset.variables
        for each in {name, land or name} - {*known}:
            raise ValueError(unknown("variable", each, known))
        variable, values = known[name], _numbers(known[name])
        dims = variable.dimensions
        if dims and (dataset.dimensions[dims[0]].isunlimited() or _is_time(dims[0])):
            dims, count = dims[1:], len(values)
            if count > 1 and rows % (count - 1) == 0 and (with_start or rows % count):
                values, count = values[1:], count - 1
            if not count or rows % count:
                raise ValueError(
                    f"{name} has {count} times, which do not divide {rows} rows evenly"
                )
            stride = count // frames_in(count, MOST_FRAMES)
            values = values[stride - 1 :: stride]
        else:
            values = values[None]
        coords = {
            each: Coordinate(
                known[each].dimensions, _numbers(known[each]), _units(vars(known[each]))
            )
            for each in [*dims, *str(getattr(variable, "coordinates", "")).split()]
            if each in known and _lies_along(known[each], dims)
        }
        mask = _land(land and _numbers(known[land]), values.shape[1:])
        return Field(values, Grid(dims, coords, _units(vars(variable)), mask))


def _is_time(dim: str) -> bool:
    return dim.lower() in ("t", "step", "record", "row") or "time" in dim.lower()


def _lies_along(variable: Any, dims: tuple[str, ...]) -> bool:
    return np.dtype(variable.dtype).kind in "iuf" and set() < {*variable.dimensions} <= {*dims}


def _numbers(variable: Any) -> Floats:
    values: Floats = np.ma.filled(np.ma.asarray(variable[...], float), np.nan)
    return values


def _units(attributes: Any) -> str | None:
    return str(attributes.get("units", ""))[:40] or None


def _land(mask: Any, shape: tuple[int, ...]) -> Floats | None:
    """It is for the fields that are on its grid."""
    if mask is None or np.ndim(mask) < 2 or np.shape(mask)[-2:] != shape[-2:]:
        return None
    first: Floats = np.asarray(mask, float).reshape(-1, *shape[-2:])[0]
    return first
