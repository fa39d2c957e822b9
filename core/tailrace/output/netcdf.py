"""The parts of an xarray dataset that follows the CF conventions.

A variable has units only if its model declares them.
"""

import json
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tailrace.output.renderers import dataset_of, question_of
from tailrace.output.units import cf_units
from tailrace.schema.base import BaseResult, maps_of
from tailrace.schema.grids import Grid, direction_of, unpacked
from tailrace.schema.result import Estimate
from tailrace.tables.netcdf import NETCDF_LOCK
from tailrace.util.arrays import Floats

Variables = Iterator[tuple[str, xr.Variable]]


_PLACED_BY = "placed by"  # the coordinates of a field, until the dataset is assembled
_STATISTICS = {
    "climatology": "ordinary mean of {}",
    "event": "mean of {} during the event",
    "composite": "mean of {} at each lag from the event",
    "composite_climatology": "ordinary mean of {} on the dates of each lag",
}
_DEGREES = {"latitude": "degrees_north", "longitude": "degrees_east"}
# Names that a probability's dataset has other uses for.
_TAKEN = ("level", "lag", "path", "mean", "observable", "horizon", "tilt", "shot", "time", "world")
_PARTS = {
    "std_error": "standard error of",
    "low": "lower end of the 95% interval of",
    "high": "upper end of the 95% interval of",
}


def assembled(
    result: BaseResult, variables: Iterable[tuple[str, xr.Variable]], more: Mapping[str, Any]
) -> xr.Dataset:
    job = result.job
    attributes = {
        "Conventions": "CF-1.11",
        "title": job.name or question_of(job),
        "source": f"Tailrace {result.version}, {job.subject}",
        "history": "The attribute job, run by tailrace_version, gives these digits again.",
        "job": json.dumps(job.model_dump()),
        "seed": job.seed,
        "tailrace_version": result.version,
        **({"model_fingerprint": result.model_fingerprint} if result.model_fingerprint else {}),
        "warnings": "\n".join(f"{each.code}: {each.message}" for each in result.warnings),
        "checks": "\n".join(f"{c.name}, {c.outcome}: {c.sentence}" for c in result.checks) or None,
        **more,
    }
    known = {key: value for key, value in attributes.items() if value is not None}
    found = xr.Dataset(dict(variables), attrs=known)
    for name in found.indexes:
        found[name].encoding["_FillValue"] = None  # CF forbids one on a coordinate
    placing = {name for each in found.values() for name in each.attrs.pop(_PLACED_BY, ())}
    named = [name for name in found.data_vars if str(name).endswith("_name") or name in placing]
    return found.set_coords(named)


def netcdf(result: BaseResult) -> bytes:
    with tempfile.TemporaryDirectory() as folder, NETCDF_LOCK:
        dataset_of(result).to_netcdf(file := Path(folder, "result.nc"), engine="netcdf4")
        return file.read_bytes()


def numbers(dims: str, values: Any, meaning: str, units: str | None = None) -> xr.Variable:
    attributes = {"long_name": meaning} | ({"units": units} if units else {})
    return xr.Variable(dims.split(), np.array(values, float), attributes)


def labels(dim: str, names: Sequence[str], meaning: str) -> xr.Variable:
    return xr.Variable(dim, np.array(names, object), {"long_name": meaning})


def table_of(estimates: Sequence[Estimate]) -> dict[str, Any]:
    return {key: [getattr(each, key) for each in estimates] for key in Estimate.model_fields}


def with_errors(
    name: str, dim: str, columns: dict[str, Any], meaning: str, units: str | None = None
) -> Variables:
    """An estimate, and beside it whichever parts of its error are among `columns`."""
    parts = [part for part in _PARTS if part in columns]
    main = numbers(dim, columns["estimate"], meaning, units)
    main.attrs["ancillary_variables"] = " ".join(f"{name}_{part}" for part in parts)
    yield name, main
    for part in parts:
        yield f"{name}_{part}", numbers(dim, columns[part], f"{_PARTS[part]} {meaning}", units)


def field_variables(
    result: BaseResult, names: Sequence[str], units: Mapping[str, str]
) -> Variables:
    """Each field's statistics with their errors, and its grid."""
    maps, seen = unpacked(maps_of(result) or b""), dict[str, object]()
    for name in names:
        values, grid = maps[f"{name}_climatology"]
        arrays = {}
        for statistic, meaning in _STATISTICS.items():
            if (key := f"{name}_{statistic}") in maps:
                dim, at = ("lag", slice(None)) if "composite" in statistic else ("", 0)
                mean, error = (maps[key + end].values[at] for end in ("", "_error"))
                arrays[key] = dim, meaning.format(name), mean, error
        unit = units.get(name) or cf_units(grid.units)
        yield from on_a_grid(name, grid, values.shape[1:], unit, arrays, seen)


def on_a_grid(
    name: str,
    grid: Grid,
    shape: tuple[int, ...],
    unit: str | None,
    arrays: Mapping[str, tuple[str, str, Floats, Floats]],
    seen: dict[str, object],
) -> Variables:
    """A field's grid, and arrays on it: each with its other dimensions, its meaning and its error.

    `seen` notes the dimensions of the dataset's fields so far.
    """
    own = _own_names(name, grid, shape, seen)
    dims = " ".join(own[dim] for dim in grid.dims)
    for key, each in grid.coords.items():
        along = " ".join(own[dim] for dim in each.dims)
        standard = direction_of(each.units)
        units = _DEGREES[standard] if standard else cf_units(each.units)
        found = numbers(along, each.values, standard or key, units)
        found.attrs |= {"standard_name": standard} if standard else {}
        yield own[key], found
    if grid.land is not None:
        plane = " ".join(dims.split()[-2:])
        yield f"{name}_land", numbers(plane, grid.land, "1 on land or in a solid", "1")
    for key, (before, meaning, mean, error) in arrays.items():
        for end, words, values in (("", "", mean), ("_error", "standard error of ", error)):
            found = numbers(f"{before} {dims}", values, words + meaning, unit)
            found.attrs[_PLACED_BY] = [own[each] for each in grid.coords]
            found.attrs |= {} if end else {"ancillary_variables": f"{key}_error"}
            yield key + end, found


def _own_names(
    name: str, grid: Grid, shape: tuple[int, ...], seen: dict[str, object]
) -> dict[str, str]:
    """For a field's dimensions and coordinates. One that means something else gets a prefix."""
    meanings: dict[str, object] = dict(zip(grid.dims, shape, strict=True))
    meanings |= {key: (each.dims, each.values.tobytes()) for key, each in grid.coords.items()}
    clash = any(seen.get(key, meaning) != meaning for key, meaning in meanings.items())
    if not clash:
        seen |= meanings
    plain = {key: re.sub(r"\W", "_", key) for key in meanings}
    return {
        key: f"{name}_{word}" if clash or word in _TAKEN else word for key, word in plain.items()
    }
