"""The parts of an xarray dataset that follows the CF conventions.

A model's time and observables have no units that Tailrace knows, so those variables carry none.
"""

import json
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tailrace.output.renderers import dataset_of, question_of
from tailrace.schema.base import BaseResult
from tailrace.series.tables.netcdf import NETCDF_LOCK

Variables = Iterator[tuple[str, xr.Variable]]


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
        "warnings": "\n".join(f"{each.code}: {each.message}" for each in result.warnings),
        **more,
    }
    known = {key: value for key, value in attributes.items() if value is not None}
    found = xr.Dataset(dict(variables), attrs=known)
    for name in found.indexes:
        found[name].encoding["_FillValue"] = None  # CF forbids one on a coordinate
    return found.set_coords([name for name in found.data_vars if str(name).endswith("_name")])


def netcdf(result: BaseResult) -> bytes:
    with tempfile.TemporaryDirectory() as folder, NETCDF_LOCK:
        dataset_of(result).to_netcdf(file := Path(folder, "result.nc"), engine="netcdf4")
        return file.read_bytes()


def numbers(dims: str, values: Any, meaning: str, units: str | None = None) -> xr.Variable:
    attributes = {"long_name": meaning} | ({"units": units} if units else {})
    return xr.Variable(dims.split(), np.array(values, float), attributes)


def labels(dim: str, names: Sequence[str], meaning: str) -> xr.Variable:
    return xr.Variable(dim, np.array(names, object), {"long_name": meaning})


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
