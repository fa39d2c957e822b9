"""The windows of any event along the rows of a kept ensemble, weighted for counting."""

from typing import NamedTuple

import numpy as np

from tailrace.ensembles import series
from tailrace.ensembles.counting import Samples
from tailrace.ensembles.tree import Tree
from tailrace.events.compiling import CompiledEvent
from tailrace.events.windows import MOST_YEARLY_FAMILIES, Seasons
from tailrace.simulation.simulator import AGE, NO_END, NOT_A_NUMBER
from tailrace.util.arrays import NONE, Flags, Floats, Ints
from tailrace.util.errors import JobFailed
from tailrace.util.jit import compiled

_REACHES_IN_A_FAMILY = 4
_TOO_SHORT = "The ensemble's runs are too short for this event, or have no rows on its days."


class Counted(NamedTuple):
    samples: Samples
    families: int
    alone: Floats  # the weight of each row, were there only the ordinary runs
    trials: float  # about how many independent chances of the event those had


class _Layout(NamedTuple):
    """Of each row."""

    width: Ints  # of the window that ends with it; 0 if that decides nothing
    is_first: Flags  # of its season's windows
    counts: Flags
    family: Ints
    unit: float
    trials: float


def excesses(tree: Tree, event: CompiledEvent, params: dict[str, float], dt: float) -> Floats:
    """Give each condition's excess over its level, as [row, condition]."""
    named = {"t": tree.steps * dt, AGE.name: tree.age[tree.member] + tree.steps}
    named |= {name: tree.column(name) for name in event.names & {*tree.names.tolist()}}
    with np.errstate(all="ignore"):
        found = np.column_stack([each.evaluate(params | named) for each in event.monitor.trace])
    is_known = np.asarray(~np.isnan(tree.values).all(axis=1))
    if not np.isfinite(found[is_known]).all():
        raise JobFailed(NOT_A_NUMBER.format("in the ensemble"))
    return np.where(is_known[:, None], found, np.nan)


def counted(tree: Tree, excess: Floats, event: CompiledEvent) -> Counted:
    windows, is_known = event.windows, ~np.isnan(excess[:, 0])
    assert windows
    if (seasons := windows.seasons) is None:
        layout = _in_any_window(tree, event)
    elif seasons.year:
        layout = _year_by_year(tree, event, seasons, is_known)
    else:
        width, is_first = _within(tree, event, np.array(seasons.opens), np.array(seasons.closes))
        trials = float(tree.is_ordinary.sum())
        layout = _Layout(width, is_first, width > 0, tree.family, tree.unit, trials)
    reduce = _least if windows.is_spell else _means
    links = tree.previous, tree.first[tree.member], layout.width
    each = [reduce(np.nan_to_num(own), *links) for own in excess.T]
    margin = series.together(series.squeezed(np.stack(each, axis=1)[None]))[0]
    counts = layout.counts & (tree.weight > 0)
    previous = np.where(layout.is_first, NONE, tree.previous)
    family = layout.family.clip(0)
    samples = Samples(previous, margin, counts * tree.weight * layout.unit, tree.member, family)
    ordinary = layout.unit if layout.trials else 0.0
    alone = np.where(counts & tree.is_ordinary[tree.member], ordinary, 0.0)
    return Counted(samples, max(int(family.max()) + 1, 2), alone, layout.trials)


def _in_any_window(tree: Tree, event: CompiledEvent) -> _Layout:
    """A branch counts if the row that it left does, however long it goes on."""
    windows, root = event.windows, tree.root
    assert windows
    counts = root - tree.first[tree.member[root]] >= windows.lead_in(event.interval)
    ordinary = counts & tree.is_ordinary[tree.member] & (tree.weight > 0)
    reach = windows.samples(event.earliest)
    if (length := int(ordinary.sum())) < 2 * reach:
        raise JobFailed(_TOO_SHORT)
    families = max(length // (_REACHES_IN_A_FAMILY * reach), 2)
    if not tree.is_ordinary.all():  # a branch must stay near the block that it left
        families = min(families, max(int(tree.family.max()) + 1, 2))
    family = (ordinary.cumsum() - 1)[root] * families // length
    width = np.full(root.size, windows.width)
    trials = length / (1 if windows.span is None else reach)
    return _Layout(width, np.zeros(root.size, bool), counts, family, 1 / length, trials)


def _year_by_year(tree: Tree, event: CompiledEvent, seasons: Seasons, is_known: Flags) -> _Layout:
    """Only the seasons that an ordinary run has whole count, in it and in its branches."""
    opens, closes, season = np.full((3, is_known.size), NO_END)
    run, count = tree.member[tree.root], 0
    order = np.argsort(run, kind="stable")
    ends = np.searchsorted(run[order], np.arange(tree.rows.size + 1))
    for member in np.flatnonzero(tree.is_ordinary).tolist():
        own = slice(tree.first[member], tree.first[member] + tree.rows[member])
        first, last = tree.steps[own][is_known[own]][[0, -1]].tolist()
        bounds = seasons.between(first - int(tree.every), last, int(tree.age[member]))
        rows = order[ends[member] : ends[member + 1]]
        nth = np.searchsorted(bounds[:, 1], tree.steps[rows])
        opens[rows], closes[rows] = np.vstack([bounds, [NO_END, NO_END]])[nth].T
        season[rows], count = count + nth, count + len(bounds)
    if count < 2:
        raise JobFailed(_TOO_SHORT)
    width, is_first = _within(tree, event, opens, closes)
    family = season.clip(max=count - 1) * min(count, MOST_YEARLY_FAMILIES) // count
    return _Layout(width, is_first, width > 0, family, 1 / count, count)


def _within(tree: Tree, event: CompiledEvent, opens: Ints, closes: Ints) -> tuple[Ints, Flags]:
    """Give the width of each row's window, if it decides its season, and whether it is first."""
    windows, steps = event.windows, tree.steps
    assert windows
    assert windows.seasons
    width = (closes - opens) // tree.every if windows.seasons.is_one_window else windows.width
    first = opens + width * tree.every * (not event.looks_at_the_start) if windows.span else closes
    return np.where((first <= steps) & (steps <= closes), width, 0), steps == first


@compiled
def _means(values: Floats, previous: Ints, first: Ints, width: Ints) -> Floats:
    """`first` is the first row of each row's member. A window with too short a past is no hit."""
    sums, found = np.empty(values.size), np.full(values.size, -np.inf)
    for row in range(values.size):
        sums[row] = values[row] + (0.0 if previous[row] == NONE else sums[previous[row]])
        then, back = row, width[row]
        while then != NONE and back > then - first[then]:
            then, back = previous[first[then]], back - (then - first[then] + 1)
        if width[row] == 1:
            found[row] = values[row]
        elif width[row] and (then != NONE or back == 0):
            found[row] = (sums[row] - (0.0 if then == NONE else sums[then - back])) / width[row]
    return found


@compiled
def _least(values: Floats, previous: Ints, first: Ints, width: Ints) -> Floats:
    """A window is searched only when the least of the one before it has dropped out."""
    found, since = np.full(values.size, -np.inf), np.zeros(values.size, np.int64)
    for row in range(values.size):
        then = previous[row]
        if not width[row]:
            continue
        if then != NONE and found[then] > -np.inf and since[then] + 1 < width[row]:
            found[row] = min(found[then], values[row])
            since[row] = 0 if values[row] <= found[then] else since[then] + 1
            continue
        found[row] = values[row]
        for back in range(1, width[row]):
            if then == NONE:
                found[row] = -np.inf
                break
            if values[then] < found[row]:
                found[row], since[row] = values[then], back
            then = previous[then]
    return found
