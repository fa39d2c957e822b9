"""An ensemble as a NetCDF file, on (member, time). It is written a few members at a time.

Branches are far shorter than the long runs that they leave. So those runs are cut into their
families, and each piece has a time of its own, which its branches share.
"""

import json
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np

from tailrace.ensembles.files import About
from tailrace.ensembles.tree import Tree
from tailrace.output.units import cf_units
from tailrace.running.counting.sources import open_ensemble
from tailrace.samplers.sample import partings
from tailrace.tables.netcdf import NETCDF_LOCK
from tailrace.util.arrays import NONE, Ints
from tailrace.util.files import drafted
from tailrace.util.version import __version__

_CELLS_AT_ONCE = 2**20
_CHUNK = 16, 1024
_OF_A_MEMBER = {
    "member": ("i4", "number of the member"),
    "parent": ("i4", "member that it left; -1 for none"),
    "tree": ("i4", "its family; families are nearly independent"),
    "repeat": ("i4", "independent run of the method that made it"),
    "branch_time": ("f8", "time at which it left its parent, or from which it counts"),
    "start": ("f8", "time of the model at its time 0, since any start_date"),
}
_OVER_ALL = "sum over member and time of weight times a function of the past estimates its mean"
_AT_EACH = "at each time, sum over member of weight times a function of the past estimates its mean"


class _Members(NamedTuple):
    """Of one tree."""

    first: Ints  # row
    rows: Ints
    origin: Ints  # the step at its time 0
    parent: Ints
    branch: Ints  # step
    family: Ints


def write_ensemble(ensemble_id: str, path: Path) -> Path:
    source = open_ensemble(ensemble_id)
    about, done, families = source.about, 0, 0
    with drafted(path) as draft:
        with NETCDF_LOCK:
            file = netCDF4.Dataset(draft, "w")
        try:
            with NETCDF_LOCK:
                names = _declare(file, about)
            for repeat, tree in enumerate(source.trees(about.observables)):
                members = _members(tree, about)
                _write(file, names, tree, about, members, done)
                dt, own = about.model.dt or 1.0, tree.member[members.first]
                columns = {
                    "member": done + np.arange(own.size),
                    "parent": np.where(members.parent < 0, -1, done + members.parent),
                    "tree": families + np.unique(members.family, return_inverse=True)[1],
                    "repeat": np.full(own.size, repeat),
                    "branch_time": (members.branch - members.origin) * dt,
                    "start": (members.origin + tree.age[own] * bool(about.start_date)) * dt,
                }
                with NETCDF_LOCK:
                    for name, values in columns.items():
                        file[name][done : done + own.size] = values
                    times = np.arange(file.dimensions["time"].size) * tree.every * dt
                    file["time"][:] = times.round(12)
                done, families = done + own.size, int(columns["tree"].max()) + 1
        finally:
            with NETCDF_LOCK:
                file.close()
    return path


def _declare(file: Any, about: About) -> dict[str, str]:
    """Returns each observable's name in the file."""
    units, taken = about.model.units or {}, {*_OF_A_MEMBER, "time", "weight"}
    attributes = {
        "Conventions": "CF-1.11",
        "title": f"An ensemble of {about.model.name}",
        "source": f"Tailrace {__version__}, {about.source.method or 'a control run'}",
        "history": "Exported by Tailrace.",
        "model": json.dumps(about.model.model_dump(exclude={"start"})),
        "model_fingerprint": about.provenance.fingerprint,
        "start_date": about.start_date,
        "calendar": about.calendar,
    }
    file.setncatts({key: value for key, value in attributes.items() if value})
    for dim in ("member", "time"):
        file.createDimension(dim, None)

    def declare(
        name: str, kind: str, dims: Any, meaning: str, unit: str | None, **more: Any
    ) -> None:
        known = {"units": unit} if (unit := cf_units(unit)) else {}
        file.createVariable(name, kind, dims, **more).setncatts({"long_name": meaning} | known)

    declare("time", "f8", "time", "time since the member's start", units.get("time"))
    for name, (kind, meaning) in _OF_A_MEMBER.items():
        declare(name, kind, "member", meaning, units.get("time") if kind == "f8" else None)
    names = {name: name + "_observable" * (name in taken) for name in about.observables}
    packed = {"chunksizes": _CHUNK, "compression": "zlib", "complevel": 1, "fill_value": np.nan}
    for name, own in names.items():
        declare(own, "f8", ("member", "time"), name, units.get(name), **packed)
    # Where nothing is written the weight is 0, which must not then be read as missing.
    meaning = _OVER_ALL if about.horizon is None else _AT_EACH
    declare("weight", "f8", ("member", "time"), meaning, None, **packed | {"fill_value": 0.0})
    file["weight"].delncattr("_FillValue")
    file["weight"].units = "1"
    return names


def _members(tree: Tree, about: About) -> _Members:
    is_root, is_new = tree.after[tree.member] == NONE, np.diff(tree.family, prepend=-1) != 0
    first = np.union1d(tree.first, np.flatnonzero(is_root & is_new))
    own, rows = tree.member[first], np.diff(first, append=tree.weight.size)
    piece = np.searchsorted(first, tree.root[first], "right") - 1
    branch = (tree.steps[first] - tree.every).clip(0)
    left = np.searchsorted(first, tree.after[own], "right") - 1
    parent = np.where(is_root[first], -1, left)
    origin = np.maximum(branch - about.past // tree.every * tree.every, tree.step[own] - tree.every)
    if about.horizon is not None:
        origin = 0 * origin
    elif about.year and about.year % tree.every == 0:  # so that a time is a day of the year
        origin -= (tree.age[own] + origin) % int(about.year) // tree.every * tree.every
    if is_root.all() and not tree.is_ordinary.all():  # the whole paths of a population
        legs = [
            [*tree.starts_of(n).tolist(), *tree.legs_of(n).tolist()] for n in range(tree.rows.size)
        ]
        parent, branch = np.transpose([*partings(legs, [about.horizon or 0] * len(legs))])
        branch[parent == NONE] = 0
    return _Members(first, rows, origin[piece], parent, branch, tree.family[first[piece]])


def _write(
    file: Any, names: dict[str, str], tree: Tree, about: About, members: _Members, done: int
) -> None:
    ends = (tree.steps[members.first] - members.origin) // tree.every + members.rows
    count = max(_CELLS_AT_ONCE // int(ends.max()), 1)
    for begin in range(0, ends.size, count):
        some = slice(begin, min(begin + count, ends.size))
        rows = np.full((some.stop - begin, ends[some].max()), NONE)
        lasts = (members.first + members.rows - 1)[some]
        for line, last, end in zip(rows, lasts.tolist(), ends[some].tolist(), strict=True):
            _with_its_past(line[:end], tree, last)
        is_own = rows >= members.first[some, None]
        weight = is_own * tree.weight[rows] * tree.unit / about.source.repeats
        place = slice(done + begin, done + some.stop), slice(rows.shape[1])
        with NETCDF_LOCK:
            file["weight"][place] = weight
            for name, own in names.items():
                file[own][place] = np.where(rows == NONE, np.nan, tree.column(name)[rows])


def _with_its_past(line: Ints, tree: Tree, last: int) -> None:
    """Fill it with the rows that lead up to the last, as far as there are any."""
    end = line.size
    while end and last != NONE:
        count = min(last - tree.first[tree.member[last]] + 1, end)
        line[end - count : end] = np.arange(last - count + 1, last + 1)
        end, last = end - count, tree.after[tree.member[last]]
