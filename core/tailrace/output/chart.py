"""A plot as plain data, so that the pages and the files draw the same thing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from tailrace.util.arrays import Floats

# Okabe and Ito's, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#8c6d31")
BLUE, RED = COLOURS[:2]
GREY = "#6b7480"
PATTERNS = 4

Values = Sequence[float | None]  # None breaks a line


@dataclass(frozen=True)
class Axis:
    label: str
    log: bool = False
    ticks: bool = True


@dataclass(frozen=True)
class Series:
    """A `band` is the polygon through its points."""

    style: Literal["line", "faint", "dashed", "points", "band", "outline", "dots", "labels"]
    x: Values
    y: Values
    colour: str = BLUE
    name: str | None = None  # in the legend
    pattern: int = 0  # of a `line`, so that several that coincide can all be seen
    labels: Sequence[str] = ()  # one for each point


@dataclass(frozen=True)
class Image:
    label: str
    values: Sequence[Values]  # by y, then x
    low: float
    high: float
    extent: Sequence[float] | None = None  # the first and last x, then y; else cells are square
    to_scale: bool = False  # whether x and y have one scale, as on a map


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    caption: str
    x: Axis
    y: Axis
    series: Sequence[Series] = field(default_factory=list)
    image: Image | None = None


def band(
    along: Values, low: Values, high: Values, colour: str = BLUE, sideways: bool = False
) -> list[Series]:
    """A polygon for each stretch over which both ends are known."""
    stretches: list[list[tuple[float, float, float]]] = [[]]
    for place, below, above in zip(along, low, high, strict=True):
        if place is None or below is None or above is None:
            stretches.append([])
        else:
            stretches[-1].append((place, below, above))
    polygons = []
    for stretch in filter(None, stretches):
        places, lows, highs = zip(*stretch, strict=True)
        x, y = places + places[::-1], lows + highs[::-1]
        polygons.append(Series("band", y, x, colour) if sideways else Series("band", x, y, colour))
    return polygons


def patterned(series: Sequence[Series], place: int) -> list[Series]:
    """For the curve of one job among several."""
    return [replace(each, pattern=place % PATTERNS) for each in series]


def rule(along: Values, level: float, name: str = "the level") -> Series:
    known = [place for place in along if place is not None]
    return Series("dashed", [min(known), max(known)], [level, level], RED, name)


def bundle(times: Values, paths: Sequence[Values], name: str) -> Series:
    """Many paths as one broken line."""
    points = [point for path in paths for point in [*zip(times, path, strict=True), (None, None)]]
    return Series("faint", [x for x, _ in points], [y for _, y in points], GREY, name)


def listed(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


def positive(values: Values) -> list[float | None]:
    """What a logarithmic axis can show."""
    return [value if value and value > 0 else None for value in values]


class ReturnTimes(NamedTuple):
    """A result's levels against their return times, to draw beside those of other results."""

    series: list[Series]
    level_label: str
    time_unit: str
