"""Fields: arrays on a grid, such as a map of temperature. They are kept in files, never in JSON."""

import io
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tailrace.util.arrays import Flags, Floats

MAX_CELLS = 2**22  # in one frame of one field

# CF's spellings of the units, and the names that models use when their units do not tell.
_ON_THE_GLOBE = {
    "longitude": (r"degrees?[_ ]?e(ast)?", r"(c|x|geo|nav_|grid_)?lon(g|gitude)?(cell|_\w+)?"),
    "latitude": (r"degrees?[_ ]?n(orth)?", r"(c|x|geo|nav_|grid_)?lat(itude)?(cell|_\w+)?"),
}


def direction_of(units: str | None) -> str | None:
    """Say whether CF units are those of a "longitude" or of a "latitude"."""
    patterns = ((which, pattern) for which, (pattern, _) in _ON_THE_GLOBE.items())
    return next((which for which, each in patterns if re.fullmatch(each, units or "", re.I)), None)


class Coordinate(NamedTuple):
    dims: tuple[str, ...]
    values: Floats
    units: str | None = None


@dataclass(frozen=True, eq=False)
class Grid:
    """Unless its coordinates say otherwise, the last two dimensions of a map are y and x.

    A mesh has one dimension, with coordinates x and y.
    """

    dims: tuple[str, ...]
    coords: Mapping[str, Coordinate] = field(default_factory=dict)
    units: str | None = None  # of the field, if its file gives them
    land: Floats | None = None  # the share of each cell that is land or solid

    @property
    def is_land(self) -> Flags | None:
        if self.land is None:
            return None
        in_percent = (self.land > 10).any()  # smaller numbers may stand for lakes or ice
        return self.land > (50 if in_percent else 0.5)

    def in_degrees(self, which: str) -> Coordinate | None:
        """Find the coordinate that is the "longitude", or the "latitude"."""
        _, names = _ON_THE_GLOBE[which]
        for each in self.coords.values():
            if direction_of(each.units) == which:
                return each
        for name, each in self.coords.items():
            unit = (each.units or "deg").lower()[:3]
            if unit in ("deg", "rad") and re.fullmatch(names, name, re.IGNORECASE):
                return each._replace(values=np.degrees(each.values)) if unit == "rad" else each
        return None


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
            arrays[f"{place}-land"] = grid.is_land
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
