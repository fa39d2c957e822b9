"""A series from a NetCDF file. Its times are decoded here, for any calendar and any year."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tailrace.errors import unknown
from tailrace.exports.variables import NETCDF_LOCK
from tailrace.series import calendars
from tailrace.series.job import Data
from tailrace.series.record import MAX_VALUES, Reading
from tailrace.tables.errors import BadTable
from tailrace.tables.layout import matches
from tailrace.tables.netcdf import check_whole

_PACKED_DATES = "day as %Y%m%d.%f"  # as CDO writes PlaSim's
_UNDECODED: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}


def read_netcdf(path: Path, data: Data) -> Reading:
    try:
        check_whole(path)
        _refuse_other_files(path)
        with (
            NETCDF_LOCK,
            warnings.catch_warnings(action="ignore"),
            xr.open_dataset(
                path, engine="netcdf4", create_default_indexes=False, **_UNDECODED
            ) as file,
        ):
            return _read(file, data)
    except BadTable:
        raise
    except Exception as error:  # a damaged file can raise nearly anything
        cause = getattr(error, "strerror", None) or str(error)[:100]
        raise BadTable(f"it cannot be read as NetCDF: {cause}") from None


def _refuse_other_files(path: Path) -> None:
    """HDF5 can keep a variable in any other file, which an upload must not be able to read."""
    with path.open("rb") as file:
        if file.read(3) == b"CDF":
            return
    import h5py  # late: slow to load

    def points_outside(name: str, link: Any) -> bool | None:
        if isinstance(link, h5py.ExternalLink):
            return True
        part = whole[name] if isinstance(link, h5py.HardLink) else None
        return (
            True if isinstance(part, h5py.Dataset) and (part.external or part.is_virtual) else None
        )

    with h5py.File(path, "r", locking=False) as whole:
        if whole.visititems_links(points_outside):
            raise BadTable("it keeps data in other files; save it as one NetCDF file")


def _read(file: xr.Dataset, data: Data) -> Reading:
    time = _time(file, data)
    variable = _variable(file, data, time)
    along = time.dims[0] if time is not None else max(variable.dims, key=variable.sizes.__getitem__)
    notes: list[str] = []
    for key, wanted in (data.select or {}).items():
        dimension, place, note = _place(file, variable, key, wanted)
        if dimension == along:
            raise BadTable("cannot select a time; use data.start and data.end", "select")
        variable, notes = variable.isel({dimension: place}), [*notes, note]
    for dimension in variable.dims:
        if dimension != along and variable.sizes[dimension] > 1:
            labels = _labels(file[dimension][:12]) if dimension in file.variables else []
            choices = ", ".join(labels) or f"0 to {variable.sizes[dimension] - 1}"
            raise BadTable(
                f"{variable.name} also runs over {dimension}; select one of {choices}", "select"
            )
    if variable.size > MAX_VALUES:
        raise BadTable(f"it has over {MAX_VALUES:,} values")
    reading = Reading(_valid(variable), None, str(variable.name), "none", notes=notes)
    reading.unit = str(variable.attrs.get("units", ""))[:40] or None
    if count := int(np.isnan(reading.values).sum()):
        reading.missing["fill value"] = count
    if time is not None:
        _add_times(reading, file, time, data)
    return reading


def _named(file: xr.Dataset, name: Any, names: list[str], what: str, option: str) -> xr.DataArray:
    if not (found := matches(str(name), names)):
        raise BadTable(unknown(what, name, names), option)
    return file[names[found[0]]]


def _time(file: xr.Dataset, data: Data) -> xr.DataArray | None:
    lines = [str(name) for name, each in file.variables.items() if each.ndim == 1]
    if data.time is not None:
        return (
            None if data.time == ["none"] else _named(file, data.time[0], lines, "variable", "time")
        )

    def likeness(name: str) -> int:
        attrs = file[name].attrs
        signs = calendars.has_origin(str(attrs.get("units", ""))), attrs.get("axis") == "T"
        return 2 * sum(signs) + 2 * (name.lower() in ("time", "t", "year")) + (name in file.dims)

    chosen = file[str(data.column)].dims if str(data.column) in file else file.dims
    lines = [name for name in lines if file[name].dims[0] in chosen and file[name].size > 1]
    best = max(lines, key=likeness, default=None)
    return file[best] if best and likeness(best) > 1 else None


def _variable(file: xr.Dataset, data: Data, time: xr.DataArray | None) -> xr.DataArray:
    bounds = {each.attrs.get("bounds") for each in file.variables.values()}
    names = [
        str(name)
        for name, each in file.data_vars.items()
        if each.ndim and each.dtype.kind in "fiu" and name not in bounds
        and (time is None or (time.dims[0] in each.dims and name != time.name))
    ]  # fmt: skip
    if data.column is not None:
        return _named(file, data.column, names, "variable", "column")
    if len(names) != 1:
        listed = f"name one of {', '.join(names[:30])}" if names else "none runs over time"
        raise BadTable(f"of its variables, {listed}", "column")
    return file[names[0]]


def _labels(coordinate: xr.DataArray) -> list[str]:
    values = coordinate.values.tolist()
    return [
        (x.decode(errors="replace") if isinstance(x, bytes) else str(x)).strip() for x in values
    ]


def _place(
    file: xr.Dataset, variable: xr.DataArray, key: str, wanted: str | float
) -> tuple[Any, int, str]:
    """By a label, by the nearest coordinate, or along a bare dimension by the index from 0."""
    lines = [
        name
        for name, each in file.variables.items()
        if each.ndim == 1 and each.dims[0] in variable.dims
    ]
    coordinate = _named(
        file, key, [*map(str, dict.fromkeys([*variable.dims, *lines]))], "dimension", "select"
    )
    if coordinate.size > MAX_VALUES // 10:
        raise BadTable(f"{key} is too long to select from", "select")
    if coordinate.dtype.kind not in "fiu":
        if not (found := matches(str(wanted), labels := _labels(coordinate))):
            raise BadTable(unknown(key, wanted, labels), "select")
        return coordinate.dims[0], found[0], f"Selected {key} {labels[found[0]][:60]}."
    try:
        distance = abs((values := coordinate.values.astype(float)) - float(wanted))
    except ValueError:
        raise BadTable(f"{key} must be a number", "select") from None
    if "east" in str(coordinate.attrs.get("units", "")).lower() or key.lower().startswith("lon"):
        distance = np.minimum(distance % 360, -distance % 360)
    place, steps = int(np.nanargmin(distance)), np.diff(np.sort(values))
    on_a_grid = coordinate.dtype.kind == "f" and coordinate.name in file.dims and steps.size
    if distance[place] > (
        0.51 * steps.max() if on_a_grid else 0.01 * (coordinate.dtype.kind == "f")
    ):
        known = f"it runs from {np.nanmin(values):g} to {np.nanmax(values):g}"
        raise BadTable(f"there is no {key} at {wanted}; {known}", "select")
    return coordinate.dims[0], place, f"Selected {key} {values[place]:.7g}."


def _valid(variable: xr.DataArray) -> np.ndarray:
    values, attrs = np.array(variable.values, float).ravel(), variable.attrs
    low, high = attrs.get(
        "valid_range", (attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf))
    )
    if not {"scale_factor", "add_offset"} & variable.encoding.keys():  # else their unit is in doubt
        values[(values < float(low)) | (values > float(high))] = np.nan
    return values


def _add_times(reading: Reading, file: xr.Dataset, time: xr.DataArray, data: Data) -> None:
    units, counts = data.time_units or str(time.attrs.get("units", "")), time.values.astype(float)
    reading.time, reading.times = str(time.name), counts
    # Some models stamp December's mean with 1 January.
    bounds = file.variables.get(time.attrs.get("bounds"))
    if (
        bounds is not None
        and bounds.shape == (counts.size, 2)
        and (bounds.values[:, 1] == counts).all()
    ):
        counts = bounds.values[:, 0].astype(float)
        reading.notes.append("Each value is dated by the start of its interval.")
    is_year = str(time.name).lower() == "year" and not calendars.has_origin(units)
    if not (calendars.has_origin(units) or units == _PACKED_DATES or is_year or data.time_units):
        return
    calendar = calendars.named(data.calendar or str(time.attrs.get("calendar", "standard")))
    if is_year:
        reading.times, reading.own_unit = calendars.from_years(counts, calendar), "year"
    elif units == _PACKED_DATES:
        months = counts // 10_000 * 12 + counts // 100 % 100 - 1
        reading.times = calendars.month_starts(months, calendar) + counts % 100 - 1
    else:
        reading.times = calendars.from_counts(counts, units, calendar)
        reading.own_unit = units.split()[0].lower().removesuffix("s")
    reading.calendar = calendar
