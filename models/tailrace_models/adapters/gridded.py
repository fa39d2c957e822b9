"""A field from a labelled array, as xarray or a NetCDF file holds one."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from tailrace.schema.grids import Coordinate, Field, Grid
from tailrace.simulation.segments.program import frames_in
from tailrace.tables.netcdf import check_whole
from tailrace.tables.output import numbers, times_of
from tailrace.util.arrays import Floats
from tailrace.util.errors import unknown
from tailrace_models.adapters.timing import Span, own_frames

MOST_FRAMES = 16  # in a segment

_TIMES = re.compile(r"t|steps?|records?|frames?|lead|.*time.*", re.IGNORECASE)
_MEMBERS = re.compile(r".*(member|ensemble).*|ens|realization|number|batch", re.IGNORECASE)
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


def from_netcdf(
    file: Path, name: str, land: str | None, span: Span, time: str | None = None
) -> Field:
    """Read the frames that are evenly spread over a segment, the last of them at its end."""
    import netCDF4  # slow to load

    check_whole(file)
    with netCDF4.Dataset(file) as dataset:
        known = dataset.variables
        for each in {name, land or name} - {*known}:
            raise ValueError(unknown("variable", each, known))
        variable = known[name]
        along, dims = _time_and_space(dataset, variable, time)
        sizes = dict(zip(variable.dimensions, variable.shape, strict=True))
        values = numbers(variable)
        if along is not None:
            values = np.moveaxis(values, variable.dimensions.index(along), 0)
        values = values.reshape(sizes[along] if along else 1, *(sizes[each] for each in dims))
        times = None if along is None else times_of(dataset, variable, along, time)
        try:
            values = values[own_frames(len(values), times, span)]
        except ValueError as error:
            raise ValueError(f"{name} {error}") from None
        stride = len(values) // frames_in(len(values), MOST_FRAMES)
        values = values[stride - 1 :: stride]
        coords = {
            each: Coordinate(
                known[each].dimensions, numbers(known[each]), _units(vars(known[each]))
            )
            for each in [*dims, *str(getattr(variable, "coordinates", "")).split()]
            if each in known and _lies_along(known[each], dims)
        }
        mask = _land(land and numbers(known[land]), values.shape[1:])
        return Field(values, Grid(dims, coords, _units(vars(variable)), mask))


def _time_and_space(
    dataset: Any, variable: Any, time: str | None
) -> tuple[str | None, tuple[str, ...]]:
    """Find the dimension along which the steps run, if there is one, and those of the map."""
    dims, sizes = variable.dimensions, dict(zip(variable.dimensions, variable.shape, strict=True))
    members = [each for each in dims if _MEMBERS.fullmatch(each)]
    for each in members:
        if sizes[each] > 1:
            raise ValueError(f"{variable.name} has {sizes[each]} values of {each}; write only one")
    of_time = [each for each in dims if _is_time(dataset, each, dims, time)]
    if not of_time and dims and dataset.dimensions[dims[0]].isunlimited():
        of_time = [dims[0]]
    if len(long := [each for each in of_time if sizes[each] != 1]) > 1:
        raise ValueError(f"{variable.name} runs over both {long[0]} and {long[1]}; write only one")
    return next(iter(long), None), tuple(each for each in dims if each not in members + of_time)


def _is_time(dataset: Any, dim: str, dims: tuple[str, ...], time: str | None) -> bool:
    if dim.lower() == "row":  # of the output, unless it is of a grid
        return not any(each.lower().startswith("col") for each in dims)
    if time in dataset.variables and dataset[time].dimensions == (dim,):
        return True
    attributes = vars(dataset[dim]) if dim in dataset.variables else {}
    is_marked = attributes.get("axis") == "T" or " since " in str(attributes.get("units", ""))
    return is_marked or bool(_TIMES.fullmatch(dim))


def _lies_along(variable: Any, dims: tuple[str, ...]) -> bool:
    return np.dtype(variable.dtype).kind in "iuf" and set() < {*variable.dimensions} <= {*dims}


def _units(attributes: Any) -> str | None:
    return str(attributes.get("units", ""))[:40] or None


def _land(mask: Any, shape: tuple[int, ...]) -> Floats | None:
    """It is for the fields that are on its grid."""
    if mask is None or np.ndim(mask) < 2 or np.shape(mask)[-2:] != shape[-2:]:
        return None
    first: Floats = np.asarray(mask, float).reshape(-1, *shape[-2:])[0]
    return first
