"""The probability of reaching a target before failing, as a formula that splitting can rank by.

Short runs, from states all along the way, give a Markov chain between small cells. That chain's
committor is exact for any number of routes. Splitting needs only its order, so a smooth fit to its
logarithm serves, and the cells' coarseness does little harm.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tailrace.formulas.parser import MAX_CHARACTERS
from tailrace.samplers.basis import Basis, cover, spanning
from tailrace.util.arrays import Flags, Floats

_MOST_CELLS = 500
_MOVES_IN_A_CELL = 150
_POINTS = 6000
_LIKELY = 0.1


class Moves(NamedTuple):
    before: Floats  # [move, observable]
    after: Floats
    hit: Flags
    failed: Flags


def committor_formula(moves: Moves, names: Sequence[str], timeout: float) -> str | None:
    """`timeout` is the chance that a move runs out of time. None if no move leads to a hit."""
    some = moves.before[:: max(1, len(moves.before) // _POINTS) | 1]
    scaling = spanning(some, 0, 0)
    count = min(_MOST_CELLS, len(moves.before) // _MOVES_IN_A_CELL)
    centres, _ = cover(scaling.standardised(some).T, count)
    if len(centres) < 10:
        return None
    from scipy.spatial import KDTree  # late: slow to load, and only transitions need it

    cells = KDTree(centres)
    start, end = (cells.query(scaling.standardised(each).T)[1] for each in moves[:2])
    chance = _solved(start, end, moves, len(centres), timeout)
    known = chance > 1e-200
    if known.sum() < 10:
        return None

    points, logs = centres[known] * scaling.scale + scaling.centre, np.log(chance[known])
    room = (MAX_CHARACTERS - 50 - 40 * len(names)) // (20 + sum(len(name) + 30 for name in names))
    bumps, gap = cover(centres[known], min(room, 48, int(known.sum()) // 3))
    basis = scaling._replace(centres=bumps, width=1.2 * gap)
    weight = np.bincount(start, minlength=len(centres))[known].clip(max=_MOVES_IN_A_CELL) ** 1.0
    terms = basis.terms(points)
    normal = (terms * weight) @ terms.T
    normal += np.diag([1e-9, *np.full(basis.size - 1, 1e-5 * weight.sum() / basis.size)])
    weights = np.linalg.solve(normal, terms @ (weight * logs))
    # Splitting paths that are likely to get there anyway would cost more than it saves.
    return f"min({_written(basis, weights, names)}, {math.log(_LIKELY) - weights[0]:.5g})"


def _solved(start: np.ndarray, end: np.ndarray, moves: Moves, cells: int, timeout: float) -> Floats:
    going = ~(moves.hit | moves.failed) & (start != end)
    flows = np.zeros((cells, cells))
    np.add.at(flows, (start[going], end[going]), 1.0)
    hits = np.bincount(start, moves.hit, cells)
    losses = np.bincount(start, moves.failed + timeout, cells) + 1e-9
    # Eliminating one cell at a time adds only positive numbers, so 1e-100 comes out as well as 0.1.
    leaving = np.empty(cells)
    for cell in range(cells - 1, -1, -1):
        leaving[cell] = flows[cell, :cell].sum() + hits[cell] + losses[cell]
        through = flows[:cell, cell] / leaving[cell]
        flows[:cell, :cell] += np.outer(through, flows[cell, :cell])
        hits[:cell] += through * hits[cell]
        losses[:cell] += through * losses[cell]
    chance = np.empty(cells)
    for cell in range(cells):
        chance[cell] = (hits[cell] + flows[cell, :cell] @ chance[:cell]) / leaving[cell]
    return chance


def _written(basis: Basis, weights: Floats, names: Sequence[str]) -> str:
    def measured(place: int, origin: float, unit: float) -> str:
        size = abs(origin) / basis.scale[place]
        digits = min(5 + max(math.ceil(math.log10(size or 1)), 0), 12)
        return f"(({names[place]}-{origin:.{digits}g})*{1 / unit:.4g})"

    linear = [
        f"{weights[1 + i]:.4g}*{measured(i, basis.centre[i], basis.scale[i])}"
        for i in range(len(names))
    ]
    bumps = []
    for weight, bump in zip(weights[basis.linear_terms :], basis.centres, strict=True):
        middle, reach = basis.centre + bump * basis.scale, 2 * basis.width * basis.scale
        squares = "+".join(f"{measured(i, middle[i], reach[i])}**2" for i in range(len(names)))
        bumps.append(f"{weight:.5g}/(1+{squares})**4")
    return " + ".join([*linear, *bumps])
