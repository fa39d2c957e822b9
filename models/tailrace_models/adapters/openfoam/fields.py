"""The values in the cells of an OpenFOAM mesh, from a time folder that was written as text."""

import re
from pathlib import Path
from typing import Literal

import numpy as np

from tailrace.schema.fields import Section
from tailrace.schema.grids import Coordinate, Grid
from tailrace.util.arrays import Floats
from tailrace_models.adapters.declaration import Inside

_VARYING = re.compile(r"internalField\s+nonuniform\s+List<(\w+)>\s*(\d+)\s*\((.*?)\)\s*;", re.S)
_UNIFORM = re.compile(r"internalField\s+uniform\s+([^;]*);")


class CellField(Section):
    """A scalar field, or a component of a vector; with none, a vector's magnitude."""

    field: Inside
    component: Literal["x", "y", "z"] | None = None

    def read(self, time: Path, cells: int) -> Floats:
        values = np.broadcast_to(found := cell_values(time / self.field), (cells, found.shape[1]))
        if values.shape[1] == 1 and self.component is None:
            return values[:, 0]
        if values.shape[1] != 3:
            raise ValueError(f"{self.field} is not a vector")
        if self.component is None:
            return np.asarray(np.linalg.norm(values, axis=1))
        return values[:, "xyz".index(self.component)]


def cell_values(file: Path) -> Floats:
    """As [cell, component], with one row if it is uniform."""
    text = file.read_text()
    if varying := _VARYING.search(text):
        numbers, rows = varying[3], int(varying[2])
    elif uniform := _UNIFORM.search(text):
        numbers, rows = uniform[1], 1
    else:
        raise ValueError(f"{file.name} has no internalField")
    return np.array(re.sub("[()]", " ", numbers).split(), float).reshape(rows, -1)


def grid_of(centres: Floats) -> Grid:
    """Without the coordinate across a flat case."""
    spans = np.ptp(centres, axis=0)
    axes = [axis for axis in range(3) if spans[axis] > 1e-9 * spans.max()]
    return Grid(("cell",), {"xyz"[axis]: Coordinate(("cell",), centres[:, axis]) for axis in axes})
