"""The fields of an equation model: x1, x2, ... make the field x, and a lone variable is its own."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tailrace.schema.grids import Coordinate, Grid
from tailrace.util.arrays import Floats


class Layout(NamedTuple):
    variables: list[int] | int  # places among the model's
    grid: Grid


def layouts(variables: Sequence[str], space: Floats | None) -> dict[str, Layout]:
    numbered: dict[str, list[tuple[int, int]]] = {}
    found = {}
    for place, name in enumerate(variables):
        parts = re.fullmatch(r"(.*\D)(\d+)", name)
        if parts and parts[1] not in variables:
            numbered.setdefault(parts[1], []).append((int(parts[2]), place))
        else:
            found[name] = Layout(place, Grid(()))
    for name, members in numbered.items():
        sites, places = zip(*sorted(members), strict=True)
        spaced = space is not None and len(space) == len(sites)
        dim = "position" if spaced else "site"
        along = Coordinate((dim,), np.array(space if spaced else sites, float))
        found[name] = Layout([*places], Grid((dim,), {dim: along}))
    return found
