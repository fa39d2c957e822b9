"""The segments of a repeat of branching, as the tree that its job keeps."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailrace.ensembles.ensemble import Ensemble
from tailrace.ensembles.tree import Tree
from tailrace.samplers.sample import LEG
from tailrace.util.arrays import NONE, Floats, Ints


class Origins(NamedTuple):
    """Where the ordinary runs began. The control run's stretches come first."""

    run: Ints  # of each stretch
    age: Ints  # likewise
    stored: int
    starts: NDArray[Any]
    start_run: Ints
    first_rows: Floats  # of the repeat's own runs, at step 0


def tree_of(
    ensemble: Ensemble, weight: Floats, origins: Origins, names: tuple[str, ...], horizon: int
) -> Tree:
    """`weight` is that of each segment. Rows beyond the horizon are left out."""
    _, each, _ = ensemble.observed.shape
    every, seasons = ensemble.steps // each, ensemble.windows.seasons
    is_new = np.diff(ensemble.path, prepend=NONE) != 0
    heads, member = np.flatnonzero(is_new), is_new.cumsum() - 1
    parent = ensemble.parent[heads]
    stretch = _stretches(ensemble, heads, member, origins)
    steps = ensemble.step[:, None] - every * np.arange(each + 1)[::-1]

    # Each segment has a row for its start too, which is kept only where a member begins at step 0.
    is_kept = steps <= horizon
    is_kept[:, 0] = False
    values = np.concatenate([ensemble.observed[:, :1], ensemble.observed], axis=1)
    if seasons and not seasons.year:
        is_kept[heads[parent == NONE], 0] = True
        values[heads, 0] = origins.first_rows[stretch]
    sizes = is_kept.sum(axis=1)
    values, rows = values[is_kept], np.add.reduceat(sizes, heads)
    weights = weight.repeat(sizes) * ~np.isnan(values).all(axis=1)
    is_ordinary = np.arange(heads.size) < origins.run.size
    ordinary = (weights[: rows[is_ordinary].sum()] > 0).sum()

    turns = is_new | (ensemble.noise != np.roll(ensemble.noise, 1))
    legs = np.zeros(turns.sum(), LEG)
    legs["step"], legs["key"] = steps[turns, 0], ensemble.noise[turns]
    legs["perturbation"] = ensemble.kick[turns]
    return Tree(
        names=np.array(names),
        every=every,
        values=values,
        weight=weights,
        unit=1 / (origins.run.size if seasons and not seasons.year else ordinary),
        family=ensemble.family.repeat(sizes),
        rows=rows,
        step=steps[heads, 1 - is_kept[heads, 0]],
        after=np.where(parent == NONE, NONE, sizes.cumsum()[parent] - 1),
        age=origins.age[stretch],
        is_ordinary=is_ordinary,
        is_control=np.arange(heads.size) < origins.stored,
        run=origins.run[stretch],
        leg_count=np.add.reduceat(turns.astype(np.int64), heads),
        legs=legs,
        starts=origins.starts,
        start_run=origins.start_run,
    )


def _stretches(ensemble: Ensemble, heads: Ints, member: Ints, origins: Origins) -> Ints:
    """Find the ordinary stretch from which each member descends."""
    found, count = np.arange(heads.size), origins.run.size
    for nth, head in enumerate(heads[count:].tolist(), count):
        if (parent := ensemble.parent[head]) != NONE:
            found[nth] = found[member[parent]]
        else:  # a twin of a run's first segment
            is_alike = ensemble.noise[heads[:count]] == ensemble.noise[head]
            found[nth] = (is_alike & (ensemble.step[heads[:count]] == ensemble.step[head])).argmax()
    return found
