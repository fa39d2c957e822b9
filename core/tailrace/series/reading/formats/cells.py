"""The cell nearest to a latitude and a longitude, on a grid whose axes are neither."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tailrace.series.reading.formats import netcdf_values
from tailrace.series.record import MAX_VALUES
from tailrace.tables.errors import BadTable
from tailrace.util.arrays import Floats

_EARTH_KM = 6371.0
_REACH = 1.0  # in gaps between cells. A point in a square cell is within 0.71 of its centre


class Cell(NamedTuple):
    keys: tuple[str, str]  # of the selection
    places: dict[Any, int]
    note: str


def selected_cell(
    file: xr.Dataset, variable: xr.DataArray, select: dict[str, Any], along: tuple[Any, ...]
) -> Cell | None:
    """Return None unless a latitude and a longitude that share their dimensions are selected."""
    north, east = (_key(file, select, *signs) for signs in (("lat", "north"), ("lon", "east")))
    if not (north and east) or file[north].dims != file[east].dims:
        return None
    at_first = {name: 0 for name in along if name in file[north].dims}  # WRF repeats its grid
    grid = [file[key].isel(at_first) for key in (north, east)]
    if not grid[0].ndim or not {*grid[0].dims} <= {*variable.dims}:
        return None
    if grid[0].size > MAX_VALUES // 10:
        raise BadTable(f"{north} is too large to select from", "select")
    try:
        wanted = float(select[north]), float(select[east])
    except (TypeError, ValueError):
        raise BadTable(f"{north} and {east} must each be one number", "select") from None
    latitudes, longitudes = (netcdf_values.unpacked(each).ravel() for each in grid)
    distances = _distances(latitudes, longitudes, *wanted)
    nearest = int(distances.argmin())
    gaps = _distances(latitudes, longitudes, latitudes[nearest], longitudes[nearest])
    # A cell can be far longer than it is wide, so its size is that of its farthest neighbour.
    neighbours = np.sort(gaps[(gaps > 0) & (gaps < np.inf)])[: 4 if grid[0].ndim > 1 else 1]
    where = f"{north} {latitudes[nearest]:.6g}, {east} {longitudes[nearest]:.6g}"
    where += f", {distances[nearest]:,.0f} km away"
    if not distances[nearest] <= max(_REACH * neighbours.max(initial=0), 1.0):
        raise BadTable(f"that point is outside the grid; its nearest cell is at {where}", "select")
    places = zip(grid[0].dims, np.unravel_index(nearest, grid[0].shape), strict=True)
    return Cell((north, east), {name: int(at) for name, at in places}, f"Selected {where}.")


def _key(file: xr.Dataset, select: dict[str, Any], word: str, side: str) -> str | None:
    for key in select.keys() & file.variables.keys():
        if word in str(key).lower() or side in str(file[key].attrs.get("units", "")).lower():
            return str(key)
    return None


def _distances(latitudes: Floats, longitudes: Floats, north: float, east: float) -> Floats:
    """Measure them along great circles, in km. A cell with no position is infinitely far."""
    own, wanted, turn = np.radians(latitudes), np.radians(north), np.radians(longitudes - east)
    half = np.sin((own - wanted) / 2) ** 2 + np.cos(own) * np.cos(wanted) * np.sin(turn / 2) ** 2
    return np.where(np.isnan(half), np.inf, 2 * _EARTH_KM * np.arcsin(np.sqrt(half.clip(0, 1))))
