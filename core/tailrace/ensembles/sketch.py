"""A small picture of a trunk and its branches, which a page can show while they grow."""

import numpy as np

from tailrace.ensembles.ensemble import Ensemble
from tailrace.ensembles.files import Line, Sketch
from tailrace.util.arrays import NONE, Floats, Ints

_MOST_POINTS, _MOST_BRANCHES = 1200, 300


def sketch_of(ensemble: Ensemble, trunk: int, dt: float, level: float, sign: float) -> Sketch:
    """The first so many segments are the `trunk`. Each is drawn by the window that it ends with."""
    own, places = ensemble.parts[0], np.arange(ensemble.size)
    width = ensemble.windows.width
    margin = (own.sums[:, -1] - own.sums_before(places, np.array([width]))[:, 0]) / width
    root = np.where(places < trunk, places, ensemble.parent)
    while (deeper := root >= trunk).any():
        root[deeper] = root[root[deeper]]
    time = (root + 1) * ensemble.steps + ensemble.step - ensemble.step[root]
    # A run's first windows are not whole.
    first = np.maximum.accumulate(np.where(ensemble.parent[:trunk] == NONE, places[:trunk], 0))
    is_whole = (places[:trunk] - first + 1) * ensemble.length >= width

    def line(pieces: list[Ints]) -> Line:
        shown = np.concatenate([[], *(np.append(each, NONE) for each in pieces)]).astype(int)
        values = time * dt, level + sign * margin
        x, y = (np.where(shown == NONE, np.nan, each[shown]) for each in values)
        return _listed(x, 8), _listed(y, 5)

    blocks = np.array_split(np.flatnonzero(is_whole), _MOST_POINTS // 2)
    ends = [b[[margin[b].argmin(), margin[b].argmax()]] for b in blocks if b.size]
    grown = places[trunk:][root[trunk:] != NONE]
    paths = np.split(grown, np.flatnonzero(np.diff(ensemble.path[grown])) + 1) * bool(grown.size)
    some = paths[::-1][:: len(paths) // _MOST_BRANCHES + 1]
    return Sketch(
        trunk=line([np.unique(ends)]),
        branches=line([np.append(ensemble.parent[each[0]], each) for each in some]),
        count=len(paths),
        level=level,
    )


def _listed(values: Floats, digits: int) -> list[float | None]:
    return [float(f"{each:.{digits}g}") if np.isfinite(each) else None for each in values]
