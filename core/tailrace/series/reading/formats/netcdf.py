"""A series from a NetCDF file. Its times are decoded here, for any calendar and any year."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tailrace.series.advice import setting
from tailrace.series.job import Data
from tailrace.series.reading.flags import apply_flags, matching
from tailrace.series.reading.formats import netcdf_values, stamps
from tailrace.series.reading.formats.cells import selected_cell
from tailrace.series.reading.formats.forecasts import VALID_TIME, with_valid_time
from tailrace.series.reading.formats.times import written_dates
from tailrace.series.reading.formats.zarr_stores import open_store
from tailrace.series.reading.members import ALL, MEMBER, MOST_MEMBERS, AllMembers
from tailrace.series.record import MAX_VALUES, Reading
from tailrace.tables import calendars
from tailrace.tables.errors import BadTable
from tailrace.tables.heading import matches
from tailrace.tables.netcdf import NETCDF_LOCK, check_whole
from tailrace.util.arrays import Floats
from tailrace.util.errors import unknown

_PACKED_DATES = "day as %Y%m%d.%f"  # as CDO writes PlaSim's
_UNDECODED: dict[str, Any] = dict.fromkeys(
    ("decode_times", "decode_timedelta", "mask_and_scale"), False
)
_VERSIONS = 4  # the most along one dimension that may be one series


def read_netcdf(path: Path, data: Data, aside: str | None) -> Reading:
    """Read a NetCDF file, or the folder of a Zarr store."""
    try:
        with NETCDF_LOCK, warnings.catch_warnings(action="ignore"), _opened(path) as file:
            return _read(with_valid_time(file, data), data, aside)
    except BadTable:
        raise
    except Exception as error:  # a damaged file can raise nearly anything
        cause = getattr(error, "strerror", None) or str(error)[:100]
        form = "Zarr" if path.is_dir() else "NetCDF"
        raise BadTable(f"it cannot be read as {form}: {cause}") from None


def _opened(path: Path) -> xr.Dataset:
    if path.is_dir():
        return open_store(path, create_default_indexes=False, **_UNDECODED)
    check_whole(path)
    _refuse_other_files(path)
    return xr.open_dataset(path, engine="netcdf4", create_default_indexes=False, **_UNDECODED)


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


def _read(file: xr.Dataset, data: Data, aside: str | None) -> Reading:
    time = _time(file, data)
    variable = _variable(file, data, time, aside)
    along = time.dims if time is not None else (max(variable.dims, key=variable.sizes.__getitem__),)
    notes, places, by_row, select = list[str](), {}, {}, dict(data.select or {})
    if len(along) > 1:  # one start, one member or one lead of a forecast may be selected
        lines = [file[key] for key in select if key in file.dims or key in file.variables]
        along = (
            tuple(name for name in along if all(each.dims != (name,) for each in lines)) or along
        )
    if cell := selected_cell(file, variable, select, along):
        places, notes = dict(cell.places), [cell.note]
        select = {key: wanted for key, wanted in select.items() if key not in cell.keys}
    for key, wanted in select.items():
        if (key in file.variables or key in file.dims) and _is_without(variable, file[key]):
            notes.append(f"{variable.name} is the same for every {key}.")
            continue
        coordinate = _selector(file, variable, key)
        if not set(coordinate.dims) & set(along):
            places[coordinate.dims[0]], note = _place(file, coordinate, wanted)
            notes.append(note)
        elif coordinate.name in (*along, time is not None and time.name):
            raise BadTable("cannot select a time; use data.start and data.end", "select")
        else:
            by_row[coordinate.name] = wanted
    variable = variable.isel(places)
    others = [name for name in variable.dims if name not in along and variable.sizes[name] > 1]
    if (
        variable.size > MAX_VALUES
        or others[1:]
        or variable.sizes.get([*others, ""][0], 0) > _VERSIONS
    ):
        raise _too_many(file, variable, others, data)
    variable = variable.transpose(*along, ...).load()
    variable, doubt = netcdf_values.with_real_zeros(variable, data)
    values = netcdf_values.unpacked(variable).reshape(
        -1, variable.sizes[others[0]] if others else 1
    )
    chosen = np.arange(len(values)), np.isnan(values).argmin(axis=1)
    reading = Reading(values[chosen], None, str(variable.name), "none", notes=notes)
    if others and not _is_one_series(reading, values, str(others[0])):
        raise _too_many(file, variable, others, data)
    if doubt:
        reading.warn("suspected_code", doubt)
    reading.unit = str(variable.attrs.get("units", ""))[:40] or None
    if count := int(np.isnan(reading.values).sum()):
        reading.missing["fill value"] = count

    def of_rows(array: Any) -> Any:
        return array.reshape(values.shape)[chosen]

    def cells(name: Any) -> list[str]:
        beside = file[name].variable.isel(places, missing_dims="ignore")
        return _labels(of_rows(beside.set_dims(dict(variable.sizes)).values))

    outside = netcdf_values.outside_valid_range(variable, values.reshape(variable.shape))
    netcdf_values.mask_outside(reading, {key: of_rows(x) for key, x in outside.items()}, data)
    for name, wanted in by_row.items():
        reading.values[~matching(cells(name), wanted)] = np.nan
    for name in netcdf_values.flag_names(file, variable):
        if name not in by_row:
            apply_flags(reading, netcdf_values.flag_labels(file[name], cells(name)), data)
    if time is not None:
        _add_times(reading, file.isel(places), time.isel(places, missing_dims="ignore"), data)
    return reading


def _is_without(variable: xr.DataArray, coordinate: xr.DataArray) -> bool:
    """A covariate such as global temperature has none of the places that the values have."""
    return coordinate.ndim == 1 and coordinate.dims[0] not in variable.dims


def _is_one_series(reading: Reading, values: Floats, dimension: str) -> bool:
    """Versions that fill each other's gaps, as ERA5's final and preliminary ones do."""
    present = ~np.isnan(values)
    overlap = (present.sum(axis=1) > 1).mean()
    said = f"The series along {dimension} fill each other's gaps, so they were read as one."
    if re.search("ver", dimension, re.IGNORECASE) and overlap < 0.05:
        reading.notes.append(said + " Where they overlap, the first counts." * bool(overlap))
    elif present.any(axis=0).sum() > 1:
        return False
    else:
        reading.notes.append(f"Only one place along {dimension} has values.")
    return True


def _too_many(file: xr.Dataset, variable: xr.DataArray, others: list[Any], data: Data) -> BadTable:
    if not others:
        return BadTable(f"it has over {MAX_VALUES:,} values")
    choices = {name: _choices(file, name) for name in others}
    first = {str(key): _as_given(labels[0]) for key, labels in choices.values()}
    key, labels = choices[others[0]]
    return BadTable(
        f"{variable.name} also runs over {' and '.join(map(str, others))}; select one, as in "
        f"{setting('data.select', (data.select or {}) | first)} ({key} has {', '.join(labels)}"
        f"{', ...' * (file.sizes[others[0]] > len(labels))})"
        + f", or pool its members with {key}: {ALL}"
        * bool(MEMBER.fullmatch(str(key))),
        "select",
    )


def _choices(file: xr.Dataset, dimension: Any) -> tuple[Any, list[str]]:
    """The variable that names its places, and the first of them."""
    names = [name for name, each in file.variables.items() if each.dims == (dimension,)]
    worded = [name for name in names if file[name].dtype.kind not in "fiu"]
    key = dimension if dimension in names or not worded else worded[0]
    return key, _labels(_decoded(file[key][:12]))


def _as_given(label: str) -> str | float:
    return float(label) if re.fullmatch(r"-?\d+\.\d+|-\d+|0", label) else label


def _decoded(variable: xr.DataArray) -> Any:
    packed = variable.dtype.kind in "fiu" and {"scale_factor", "add_offset"} & {*variable.attrs}
    return netcdf_values.unpacked(variable) if packed else variable.values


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
        named = re.fullmatch(r"(valid_?)?(times?|date(time)?)|t|year", name, re.IGNORECASE)
        return 2 * sum(signs) + 2 * bool(named) + (name in file.dims)

    chosen = file[str(data.column)].dims if str(data.column) in file else file.dims
    lines = [name for name in lines if file[name].dims[0] in chosen and file[name].size > 1]
    best = max(lines, key=likeness, default=None)
    # A forecast's values are each at its start plus its step.
    valid = file.variables.get(VALID_TIME)
    if best and valid is not None and valid.ndim == 2 and {best} < {*valid.dims} <= {*chosen}:
        best = VALID_TIME
    return file[best] if best and likeness(best) > 1 else None


def _variable(
    file: xr.Dataset, data: Data, time: xr.DataArray | None, aside: str | None
) -> xr.DataArray:
    bounds = {each.attrs.get("bounds") for each in file.variables.values()}
    names = [
        str(name)
        for name, each in file.data_vars.items()
        if each.ndim and each.dtype.kind in "fiu" and name not in bounds
        and (time is None or (time.dims[0] in each.dims and name != time.name))
    ]  # fmt: skip
    if data.column is not None:
        return _named(file, data.column, names, "variable", "column")
    flags = {flag for name in names for flag in netcdf_values.flag_names(file, file[name])}
    if len(names := [name for name in names if name not in (*flags, aside)]) != 1:
        listed = f"name one of {', '.join(names[:30])}" if names else "none runs over time"
        raise BadTable(f"of its variables, {listed}", "column")
    return file[names[0]]


def _labels(values: Any) -> list[str]:
    if values.dtype.kind == "f":
        return [f"{each:.7g}" for each in values.tolist()]
    cells = values.tolist()
    return [(x.decode(errors="replace") if isinstance(x, bytes) else str(x)).strip() for x in cells]


def _selector(file: xr.Dataset, variable: xr.DataArray, key: str) -> xr.DataArray:
    flags = netcdf_values.flag_names(file, variable)
    lines = [
        name
        for name, each in file.variables.items()
        if each.ndim == 1 and each.dims[0] in variable.dims
    ]
    names = [*map(str, dict.fromkeys([*variable.dims, *lines, *flags]))]
    return _named(file, key, names, "dimension", "select")


def _place(file: xr.Dataset, coordinate: xr.DataArray, wanted: Any) -> tuple[int, str]:
    """By a label, by the nearest coordinate, or along a bare dimension by the index from 0."""
    key = str(coordinate.name)
    if wanted == ALL and MEMBER.fullmatch(key):
        if coordinate.size > MOST_MEMBERS:
            raise BadTable(f"{key} has over {MOST_MEMBERS:,} members; list some", "select")
        raise AllMembers(_labels(_decoded(coordinate)))
    if isinstance(wanted, list):
        pooling = "; only members that share their times are pooled"
        raise BadTable(f"give one value of {key}{pooling}", "select")
    if coordinate.size > MAX_VALUES // 10:
        raise BadTable(f"{key} is too long to select from", "select")
    if coordinate.dtype.kind not in "fiu":
        if not (found := matches(str(wanted), labels := _labels(coordinate.values))):
            raise BadTable(unknown(key, wanted, labels), "select")
        return found[0], f"Selected {key} {labels[found[0]][:60]}."
    try:
        distance = abs((values := _decoded(coordinate).astype(float)) - float(wanted))
    except ValueError:
        raise BadTable(f"{key} must be a number", "select") from None
    line, at = np.sort(values[~np.isnan(values)]), float(wanted)
    if "east" in str(coordinate.attrs.get("units", "")).lower() or key.lower().startswith("lon"):
        distance = np.minimum(distance % 360, -distance % 360)
        line, at = _eastwards(line, at)
    place = int(np.nanargmin(distance))
    if coordinate.dtype.kind == "f" and coordinate.name in file.dims and line.size > 1:
        is_there = 1.51 * line[0] - 0.51 * line[1] <= at <= 1.51 * line[-1] - 0.51 * line[-2]
    else:
        is_there = distance[place] <= 0.01 * (coordinate.dtype.kind == "f")
    if not is_there:
        known = f"it runs from {line[0]:g} to {line[-1]:g}"
        raise BadTable(f"there is no {key} at {wanted}; {known}", "select")
    return place, f"Selected {key} {values[place]:.7g}."


def _eastwards(longitudes: Floats, wanted: float) -> tuple[Floats, float]:
    """Order a grid from its western edge, where its widest gap ends, with the place wanted."""
    line = np.unique(longitudes % 360)
    edge = int(np.diff(line, prepend=line[-1] - 360).argmax())
    line = np.append(line[edge:] - 360, line[:edge]) if edge else line
    line += 360 * (line[0] < -180) - 360 * (longitudes.max() < 0)
    middle = (line[0] + line[-1]) / 2
    return line, middle + (wanted - middle + 180) % 360 - 180


def _add_times(reading: Reading, file: xr.Dataset, time: xr.DataArray, data: Data) -> None:
    reading.time, units = str(time.name), data.time_units or str(time.attrs.get("units", ""))
    counts = (netcdf_values.unpacked(time) if time.dtype.kind in "fiu" else time.values).ravel()
    if counts.dtype.kind == "f" and (unwritten := np.isnan(counts)).any():
        if reading.flagged or not np.isnan(reading.values[unwritten]).all():
            raise BadTable("some of its values have no time", "time")
        counts, reading.values = counts[~unwritten], reading.values[~unwritten]
    if not (calendars.has_origin(units) or units == _PACKED_DATES or data.time_units):
        stated = data.calendar or time.attrs.get("calendar")
        given = data.model_copy(update={"calendar": stated and calendars.named(str(stated))})
        digits = 6 if re.search("date|yyyy", f"{time.name} {units}", re.IGNORECASE) else 8
        if dates := written_dates(counts, given, digits):
            reading.times, reading.calendar = dates
            return
    reading.times = counts = counts.astype(float)
    is_year = str(time.name).lower() == "year" and not calendars.has_origin(units)
    if not (calendars.has_origin(units) or units == _PACKED_DATES or is_year or data.time_units):
        return
    calendar = calendars.named(data.calendar or str(time.attrs.get("calendar", "standard")))

    def days(counts: Floats, units: str) -> Floats:
        if is_year:
            return calendars.from_years(counts, calendar)
        if units == _PACKED_DATES:
            months = counts // 10_000 * 12 + counts // 100 % 100 - 1
            return calendars.month_starts(months, calendar) + counts % 100 - 1
        return calendars.from_counts(counts, units, calendar)

    reading.times, reading.calendar = days(counts, units), calendar
    if units != _PACKED_DATES:
        reading.own_unit = "year" if is_year else units.split()[0].lower().removesuffix("s")
    if (bounds := stamps.bounds_of(file, time, counts.size)) is not None:
        own = str(bounds.attrs.get("units", ""))
        own = own if calendars.has_origin(own) and not data.time_units else units
        first, last = np.sort(netcdf_values.unpacked(bounds)[: counts.size]).T
        if np.isfinite([first, last]).all():
            stamps.date_by_bounds(reading, days(first, own), days(last, own))
    else:
        stamps.date_without_bounds(reading, time, file[reading.column], data)
