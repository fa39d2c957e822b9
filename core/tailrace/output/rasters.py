"""Any field of two or more dimensions, or on a mesh, as the pixels of a map."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tailrace.output.chart import Axis, Series
from tailrace.output.units import labelled
from tailrace.schema.grids import Grid
from tailrace.util.arrays import Flags, Floats, Ints

INK = "#1c2530"

_LONGITUDE, _LATITUDE = Axis("Longitude (°E)"), Axis("Latitude (°N)")
_MOST_DOTS = 2500
_THINNEST = 40  # beyond, a map would be a line, and is stretched


@dataclass(frozen=True)
class Raster:
    x: Floats
    y: Floats
    cells: Ints  # as [y, x]: the place in the flattened field, or -1 for none
    axes: tuple[Axis, Axis]
    land: Flags | None = None
    remark: str = ""  # on what is left out
    has_one_unit: bool = True  # on both axes

    @property
    def extent(self) -> list[float]:
        return [*self.x[[0, -1]].tolist(), *self.y[[0, -1]].tolist()]

    @property
    def to_scale(self) -> bool:
        ratio = np.ptp(self.x) / max(np.ptp(self.y), 1e-300)
        return self.has_one_unit and bool(1 / _THINNEST < ratio < _THINNEST)

    def of(self, values: Floats) -> Floats:
        return np.where(self.cells < 0, np.nan, values.ravel()[self.cells])

    def outline(self) -> list[Series]:
        """The coast, along the edges of the model's own cells."""
        if self.land is None:
            return []
        (x, y), points = (_edges(each) for each in (self.x, self.y)), []
        land = np.where(self.cells < 0, np.nan, self.land)  # the grid's own edge is no coast
        for row, column in np.argwhere(abs(np.diff(land, axis=1)) == 1):
            points += [(x[column + 1], y[row]), (x[column + 1], y[row + 1]), (None, None)]
        for row, column in np.argwhere(abs(np.diff(land, axis=0)) == 1):
            points += [(x[column], y[row + 1]), (x[column + 1], y[row + 1]), (None, None)]
        return [Series("outline", [a for a, _ in points], [b for _, b in points], INK)]

    def dots(self, marked: Flags) -> Series:
        """Put one in the middle of each marked cell. If cells are many, only some get one."""
        _, cell, sizes = np.unique(self.cells.ravel(), return_inverse=True, return_counts=True)
        stride = 1 if sizes.size <= _MOST_DOTS else math.ceil(math.sqrt(marked.size / _MOST_DOTS))
        some = slice(stride // 2, None, stride), slice(stride // 2, None, stride)
        chosen = np.unique(cell.reshape(marked.shape)[some][marked[some]])
        x, y = (np.bincount(cell, each.ravel()) / sizes for each in np.meshgrid(self.x, self.y))
        return Series("dots", _short(x[chosen]), _short(y[chosen]), INK)


class _Position(NamedTuple):
    """Where the cells lie along one axis of the map."""

    dims: tuple[str, ...]
    values: Floats
    axis: Axis
    unit: str | None = None


def raster_of(grid: Grid, shape: tuple[int, ...], pixels: int) -> Raster | None:
    """None for a field along a line."""
    sizes = dict(zip(grid.dims, shape, strict=True))
    if not (positions := _positions(grid, sizes)):
        return None
    drawn = [*dict.fromkeys(dim for each in positions[::-1] for dim in each.dims)]
    others = [dim for dim in grid.dims if dim not in drawn]
    cells = np.arange(math.prod(shape)).reshape(shape)
    cells = cells.transpose([*map(grid.dims.index, others + drawn)])[(0,) * len(others)]
    if [each.dims for each in positions] == [(drawn[-1],), (drawn[0],)] and len(drawn) == 2:
        stride = math.ceil(math.sqrt(cells.size / pixels))
        (x, columns), (y, rows) = (_evenly(each.values, stride) for each in positions)
        raster = Raster(x, y, cells[np.ix_(rows, columns)], (positions[0].axis, positions[1].axis))
    else:
        raster = _of_a_mesh(
            [_spread(each, drawn, cells.shape) for each in positions], cells, pixels
        )
    remark = "".join(f" It is at the first {dim}." for dim in others if sizes[dim] > 1)
    has_one_unit = positions[0].unit == positions[1].unit
    raster = replace(raster, remark=raster.remark + remark, has_one_unit=has_one_unit)
    if (land := grid.is_land) is not None and land.shape == shape[-land.ndim :]:
        raster = replace(raster, land=raster.of(np.broadcast_to(land, shape).astype(float)) == 1)
    return raster


def _positions(grid: Grid, sizes: dict[str, int]) -> list[_Position]:
    """Choose what goes across the map, what goes up, and any depth of a mesh."""
    east, north = grid.in_degrees("longitude"), grid.in_degrees("latitude")
    if east and north and _varies(east.values) and _varies(north.values):
        return [
            _Position(east.dims, _unbroken(east.values), _LONGITUDE, "degrees"),
            _Position(north.dims, north.values, _LATITUDE, "degrees"),
        ]
    named = {
        name: _Position(each.dims, each.values, Axis(labelled(name, each.units)), each.units)
        for name, each in grid.coords.items()
        if _varies(each.values)
    }
    if east and _varies(east.values) and len(east.dims) == 1:  # as in a section with height
        named[east.dims[0]] = _Position(east.dims, _unbroken(east.values), _LONGITUDE, "degrees")
    if north and _varies(north.values) and len(north.dims) == 1:
        named[north.dims[0]] = _Position(north.dims, north.values, _LATITUDE, "degrees")
    along = [dim for dim, size in sizes.items() if size > 1]
    in_space = [named[name] for name in "xyz" if name in named and name not in sizes]
    if len(along) == 1 and len(in_space) < 2:
        in_space = [each for name, each in named.items() if name not in sizes][:3]
    if len(in_space) >= 2:
        return in_space
    if len(along) < 2:
        return []
    return [
        named[dim]
        if dim in named and np.isfinite(named[dim].values).all()
        else _Position((dim,), np.arange(sizes[dim], dtype=float), Axis(labelled(dim, None)))
        for dim in (["x", "y"] if {"x", "y"} <= {*along} else along[:-3:-1])
    ]


def _varies(values: Floats) -> bool:
    return len(np.unique(values[np.isfinite(values)])) > 1


def _unbroken(longitudes: Floats) -> Floats:
    """Cut the circle outside a region. The whole globe is cut at 180, to keep Europe in one."""
    known = longitudes[np.isfinite(longitudes)]
    around = np.unique(known % 360)
    gaps = np.diff(around, append=around[0] + 360)
    west = -180.0
    if gaps.max() > 1.5 * np.sort(gaps)[:-1].max(initial=1):  # so there is an outside
        if np.isclose(np.ptp(known), 360 - gaps.max()):
            return longitudes
        west = (around[gaps.argmax()] + gaps.max() + 180) % 360 - 180 - gaps.max() / 2
    return (longitudes - west) % 360 + west


def _evenly(values: Floats, stride: int) -> tuple[Floats, Ints]:
    """Evenly spaced places, and the nearest cell to each."""
    order = np.argsort(values)[: np.isfinite(values).sum()]
    known = values[order]
    places = np.linspace(known[0], known[-1], max(len(values) // stride, 2))
    return places, order[np.searchsorted((known[1:] + known[:-1]) / 2, places)]


def _spread(position: _Position, dims: list[str], shape: tuple[int, ...]) -> _Position:
    """Give it a value for each cell of an array with these dimensions."""
    indices = dict(zip(dims, np.indices(shape, sparse=True), strict=True))
    values = position.values[tuple(indices[dim] for dim in position.dims)]
    return _Position(tuple(dims), np.broadcast_to(values, shape), position.axis)


def _of_a_mesh(positions: list[_Position], cells: Ints, pixels: int) -> Raster:
    """Each pixel shows the nearest cell, unless it is too far from any, as within a body."""
    from scipy.spatial import KDTree  # slow to load

    centres = np.stack([each.values for each in positions], axis=-1)
    known = np.isfinite(centres).all(axis=-1)
    low, high = centres[known].min(axis=0), centres[known].max(axis=0)
    side = math.sqrt(np.prod((high - low)[:2]) / min(pixels, 16 * known.sum()))
    x, y = (
        np.linspace(low[i], high[i], int(np.clip((high - low)[i] / side, 2, pixels / 2)))
        for i in (0, 1)
    )
    middle = [np.full((y.size, x.size), each) for each in (low + high)[2:] / 2]
    places = np.stack([*np.meshgrid(x, y), *middle], axis=-1)
    if positions[0].axis == _LONGITUDE:
        centres, places = _on_a_sphere(centres), _on_a_sphere(places)
    tree = KDTree(centres[known])
    distance, nearest = tree.query(places)
    neighbours = min(2 * centres.shape[-1] + 1, tree.n)
    reach = 0.75 * tree.query(tree.data[nearest], [neighbours])[0][..., 0]
    if cells.ndim > 1 and min(cells.shape) > 1:  # a grid's cell may be far longer than it is wide
        squares = np.square(np.gradient(centres, axis=range(cells.ndim))).sum(axis=(0, -1))
        reach = np.where(np.isnan(own := squares[known][nearest]), reach, 0.6 * np.sqrt(own))
    remark = "".join(
        f" It is the slice at the middle of {each.axis.label}." for each in positions[2:]
    )
    shown = np.where(distance > reach, -1, cells[known][nearest])
    return Raster(x, y, shown, (positions[0].axis, positions[1].axis), None, remark)


def _on_a_sphere(degrees: Floats) -> Floats:
    east, north = np.moveaxis(np.radians(degrees), -1, 0)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1)


def _edges(centres: Floats) -> list[float]:
    half = (centres[1] - centres[0]) / 2
    return _short(np.append(centres - half, centres[-1] + half))


def _short(values: Floats) -> list[float]:
    return [float(f"{each:.6g}") for each in values]
