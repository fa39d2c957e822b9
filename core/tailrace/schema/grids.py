"""Fields: arrays on a grid, such as a map of temperature. They are kept in files, never in JSON."""

import io
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tailrace.util.arrays import Floats

MAX_CELLS = 2**22  # in one frame of one field


class Coordinate(NamedTuple):
    dims: tuple[str, ...]
    values: Floats
    units: str | None = None


@dataclass(frozen=True, eq=False)
class Grid:
    """The last two dimensions of a map are y and x. A mesh has one, with coordinates x and y."""

    dims: tuple[str, ...]
    coords: Mapping[str, Coordinate] = field(default_factory=dict)
    units: str | None = None  # of the field, if its file gives them
    land: Floats | None = None  # 1 on land, or in a solid


class Field(NamedTuple):
    """The first axis of `values` is over frames in time, or over statistics."""

    values: Floats
    grid: Grid


Fields = dict[str, Field]


def packed(fields: Mapping[str, Field], dtype: str = "<f8") -> bytes:
    """As a NumPy .npz archive."""
    arrays: dict[str, Any] = {}
    described = {}
    for place, (name, (values, grid)) in enumerate(fields.items()):
        arrays[f"{place}"] = np.asarray(values, dtype)
        arrays |= {f"{place}-{i}": each.values for i, each in enumerate(grid.coords.values())}
        if grid.land is not None:
            arrays[f"{place}-land"] = np.asarray(grid.land > 0.5)
        coords = {key: [each.dims, each.units] for key, each in grid.coords.items()}
        described[name] = {"dims": grid.dims, "units": grid.units, "coords": coords}
    file = io.BytesIO()
    np.savez(file, allow_pickle=False, described=json.dumps(described), **arrays)
    return file.getvalue()


def unpacked(source: bytes | Path) -> Fields:
    found = {}
    with np.load(io.BytesIO(source) if isinstance(source, bytes) else source) as arrays:
        for place, (name, about) in enumerate(json.loads(str(arrays["described"])).items()):
            coords = {
                key: Coordinate(tuple(dims), arrays[f"{place}-{i}"], units)
                for i, (key, (dims, units)) in enumerate(about["coords"].items())
            }
            land = arrays[f"{place}-land"].astype(float) if f"{place}-land" in arrays else None
            grid = Grid(tuple(about["dims"]), coords, about["units"], land)
            found[name] = Field(arrays[f"{place}"], grid)
    return found
