"""Any field of two or more dimensions, or on a mesh, as the pixels of a map."""

import math
from dataclasses import dataclass

import numpy as np

from tailrace.output.chart import Axis, Series
from tailrace.output.units import labelled
from tailrace.schema.grids import Coordinate, Grid
from tailrace.util.arrays import Flags, Floats, Ints

INK = "#1c2530"

_DEGREES = {"degrees_east": "Longitude (°E)", "degrees_north": "Latitude (°N)"}
_MOST_DOTS = 2500


@dataclass(frozen=True)
class Raster:
    x: Floats
    y: Floats
    cells: Ints  # as [y, x]: the place in the flattened field, or -1 for none
    axes: tuple[Axis, Axis]
    land: Flags | None = None
    remark: str = ""  # on what is left out

    @property
    def extent(self) -> list[float]:
        return [*self.x[[0, -1]].tolist(), *self.y[[0, -1]].tolist()]

    @property
    def to_scale(self) -> bool:
        return bool(1 / 8 < np.ptp(self.x) / max(np.ptp(self.y), 1e-300) < 8)

    def of(self, values: Floats) -> Floats:
        return np.where(self.cells < 0, np.nan, values.ravel()[self.cells])

    def outline(self) -> list[Series]:
        """The coast, along the edges of the model's own cells."""
        if self.land is None:
            return []
        (x, y), points = (_edges(each) for each in (self.x, self.y)), []
        for row, column in np.argwhere(np.diff(self.land, axis=1)):
            points += [(x[column + 1], y[row]), (x[column + 1], y[row + 1]), (None, None)]
        for row, column in np.argwhere(np.diff(self.land, axis=0)):
            points += [(x[column], y[row + 1]), (x[column + 1], y[row + 1]), (None, None)]
        return [Series("outline", [a for a, _ in points], [b for _, b in points], INK)]

    def dots(self, marked: Flags) -> Series:
        stride = math.ceil(math.sqrt(marked.size / _MOST_DOTS))
        rows, columns = np.nonzero(marked[::stride, ::stride])
        x, y = self.x[::stride][columns], self.y[::stride][rows]
        return Series("dots", _short(x), _short(y), INK)


def raster_of(grid: Grid, shape: tuple[int, ...], pixels: int) -> Raster | None:
    """None for a field along a line."""
    along = [axis for axis, size in enumerate(shape) if size > 1]
    if len(along) == 1:
        dims = (grid.dims[along[0]],)
        places = {k: c for k, c in grid.coords.items() if c.dims == dims and k != dims[0]}
        return _of_a_mesh(places, pixels) if len(places) >= 2 else None
    if not along:
        return None
    *others, up, across = along
    cells = np.arange(math.prod(shape)).reshape([shape[axis] for axis in along])[(0,) * len(others)]
    stride = math.ceil(math.sqrt(cells.size / pixels))
    (y, rows, y_axis), (x, columns, x_axis) = (
        _evenly(grid.dims[axis], grid.coords.get(grid.dims[axis]), shape[axis], stride)
        for axis in (up, across)
    )
    fits = grid.land is not None and grid.land.shape == cells.shape
    land = grid.land[np.ix_(rows, columns)] > 0.5 if fits and grid.land is not None else None
    remark = "".join(f" It is at the first {grid.dims[axis]}." for axis in others)
    return Raster(x, y, cells[np.ix_(rows, columns)], (x_axis, y_axis), land, remark)


def _evenly(
    dim: str, given: Coordinate | None, size: int, stride: int
) -> tuple[Floats, Ints, Axis]:
    """Evenly spaced places, and the nearest cell to each."""
    usable = given is not None and np.isfinite(given.values).all() and np.ptp(given.values) > 0
    values, units = (
        (given.values, given.units) if given and usable else (np.arange(size) + 0.0, None)
    )
    if units == "degrees_east" and np.ptp(values) > 300:  # so that Europe is not cut in two
        values = (values + 180) % 360 - 180
    places = np.linspace(values.min(), values.max(), max(size // stride, 2))
    order = np.argsort(values)
    nearest = order[np.searchsorted((values[order][1:] + values[order][:-1]) / 2, places)]
    return places, nearest, Axis(_DEGREES.get(units or "") or labelled(dim, units))


def _of_a_mesh(coords: dict[str, Coordinate], pixels: int) -> Raster | None:
    """Each pixel shows the nearest cell, unless it is too far from any, as within a body."""
    from scipy.spatial import KDTree  # slow to load

    names = [*coords][:3]
    centres = np.column_stack([coords[name].values for name in names])
    if not np.isfinite(centres).all() or not np.ptp(centres[:, :2], axis=0).all():
        return None
    low, high, tree = centres.min(axis=0), centres.max(axis=0), KDTree(centres)
    side = math.sqrt(np.prod((high - low)[:2]) / min(pixels, 16 * len(centres)))
    x, y = (
        np.linspace(low[i], high[i], int(np.clip((high - low)[i] / side, 2, pixels / 2)))
        for i in (0, 1)
    )
    middle = [np.full((y.size, x.size), each) for each in (low + high)[2:] / 2]
    distance, cells = tree.query(np.stack([*np.meshgrid(x, y), *middle], axis=-1))
    neighbours = min(2 * len(names) + 1, len(centres))
    reach = 0.75 * tree.query(centres[cells], [neighbours])[0][..., 0]
    remark = "".join(f" It is the slice at the middle of {name}." for name in names[2:])
    across, up = (Axis(labelled(name, coords[name].units)) for name in names[:2])
    return Raster(x, y, np.where(distance > reach, -1, cells), (across, up), None, remark)


def _edges(centres: Floats) -> list[float]:
    half = (centres[1] - centres[0]) / 2
    return _short(np.append(centres - half, centres[-1] + half))


def _short(values: Floats) -> list[float]:
    return [float(f"{each:.6g}") for each in values]
