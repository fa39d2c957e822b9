"""A program's rows of observables, from a text table or a NetCDF file, with their times."""

import contextlib
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tailrace.tables import columns_in, complete, is_heading_alone, plain_columns
from tailrace.tables.errors import BadTable
from tailrace.tables.netcdf import check_whole
from tailrace.tables.table import Table
from tailrace.util.arrays import Floats
from tailrace.util.errors import unknown

NO_TIME = "none"

_NETCDF = (b"CDF", b"\x89HDF")
# A capital T is a temperature.
_TIME = re.compile(r"(t|(?i:((cur|sim|model|lead|valid)[_ ]?|x)?time|clock))\s*([(\[].*)?")
_STEP = re.compile(r"(time[_ ]?|n)?(steps?|it|iter(ation)?)", re.IGNORECASE)


class Times(NamedTuple):
    name: str
    values: Floats
    units: str = ""
    of_means: bool = False  # so that a time may be any within its interval
    calendar: str = ""

    @property
    def counts_steps(self) -> bool:
        return bool(_STEP.fullmatch(self.name))

    @property
    def gap(self) -> float | None:
        """The time between rows, or None unless they rise evenly. Months count as even."""
        gaps = np.diff(self.values)
        if not gaps.size or not np.isfinite(gaps).all() or (gap := float(gaps.mean())) <= 0:
            return None
        return gap if abs(gaps - gap).max() < 0.15 * gap else None


class Output(NamedTuple):
    rows: Floats
    times: Times | None

    def after(self, count: int) -> "Output":
        """Leave out the first so many rows."""
        times = self.times and self.times._replace(values=self.times.values[count:])
        return Output(self.rows[count:], times)


def is_netcdf(file: Path) -> bool:
    with file.open("rb") as opened:
        return opened.read(4).startswith(_NETCDF)


def read_output(
    file: Path, names: Sequence[str], time: str | None = None, fewest_times: int = 2
) -> Output:
    """`time` names the column of the times, which is otherwise known by its heading."""
    if is_netcdf(file):
        return _from_netcdf(file, names, time, fewest_times)
    content = file.read_bytes()
    if plain := plain_columns(content, names):
        clock = time_among(plain, names, time)
        rows = np.column_stack([plain[name] for name in names])
        return Output(rows, Times(clock, plain[clock]) if clock else None)
    if is_heading_alone(content, names):
        return Output(np.empty((0, len(names))), None)
    table = Table(io.BytesIO(content), names)
    rows = complete(table, columns_in(table, names))
    if clock := time_among(table.names, names, time):
        with contextlib.suppress(BadTable):  # as when it holds dates
            return Output(rows, Times(clock, complete(table, [table.column(clock)])[:, 0]))
    return Output(rows, None)


def time_among(names: Iterable[str], observables: Sequence[str], given: str | None) -> str | None:
    """Choose the name of the time, or else that of a count of steps."""
    known = [*names]
    if given == NO_TIME:
        return None
    if given is not None:
        if given not in known:
            raise BadTable(unknown("time", given, known), "time")
        return given
    known = [name for name in known if name != "t" or name not in observables]
    return next((name for sign in (_TIME, _STEP) for name in known if sign.fullmatch(name)), None)


def times_of(dataset: Any, variable: Any, dimension: str, given: str | None) -> Times | None:
    """Read the times along one dimension of a NetCDF variable. A mean's time is its end."""
    known = dataset.variables
    lines = [
        name
        for name, each in known.items()
        if each.dimensions == (dimension,) and np.dtype(each.dtype).kind in "iuf"
    ]
    name = given if given in lines else time_among(lines, [variable.name], None)
    if given == NO_TIME or not (name := name or (dimension if dimension in lines else None)):
        return None
    keys = "units", "bounds", "calendar"
    units, bounds, calendar = (str(getattr(known[name], key, "")) for key in keys)
    values = numbers(known[name])
    if bounds in known and known[bounds].shape == (values.size, 2):
        return Times(name, numbers(known[bounds])[:, 1], units, calendar=calendar)
    methods = str(getattr(variable, "cell_methods", ""))
    return Times(
        name, values, units, bool(bounds or re.search(r"time: (?!point)", methods)), calendar
    )


def numbers(variable: Any) -> Floats:
    values: Floats = np.ma.filled(np.ma.asarray(variable[...], float), np.nan)
    return values


def _from_netcdf(file: Path, names: Sequence[str], time: str | None, fewest_times: int) -> Output:
    import netCDF4  # slow to load

    check_whole(file)
    with netCDF4.Dataset(file) as dataset:
        for name in [*names, *[time] * (time not in (None, NO_TIME))]:
            if name not in dataset.variables:
                raise BadTable(unknown("variable", name, dataset.variables))
        for name in names:
            if dataset[name].size != max(dataset[name].shape, default=1):
                raise BadTable(f"{name} is a field, not a series; reduce it by an extract command")
        first = dataset[names[0]]
        rows = np.column_stack([numbers(dataset[name]).ravel() for name in names])
        if len(rows) < fewest_times or not first.shape:
            return Output(rows, None)
        along = first.dimensions[first.shape.index(len(rows))]
        return Output(rows, times_of(dataset, first, along, time))
