"""Laying seasons out along ordinary runs.

Each segment belongs to the season that is under way or to come at its first sample. So a season and
the months before it are like one member of an ensemble: its branches begin and end within it.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from tailrace.ensembles.ensemble import Ensemble
from tailrace.events.windows import MOST_YEARLY_FAMILIES
from tailrace.samplers.branching.plan import Plan
from tailrace.samplers.scores.forecast import FOLDS
from tailrace.simulation.simulator import NO_END
from tailrace.util.arrays import Flags, Floats, Ints


def columns_of(step: Ints, length: int, bounds: Ints) -> dict[str, Any]:
    """Describe the segments of one run, which end at those steps and are so many long."""
    own = np.searchsorted(bounds[:, 1], step - length, "right")
    return {
        "step": step,
        "begins": step[0] - length,
        "opens": bounds[own, 0],
        "closes": bounds[own, 1],
        "reopens": np.append(bounds[1:, 0], NO_END)[own],
        "counted": True,
    }


def may_branch(plan: Plan, step: Ints, opens: Ints) -> Flags:
    """Whether a copy can begin at the end of each segment.

    Members that began alike must first have spread, or a perturbation would add to their spread.
    """
    before = (plan.lead + plan.farthest * plan.segment) * plan.windows.stride
    return (step >= opens - before) & (step >= plan.statistics.settled)


def stretches(
    plan: Plan, samples: Floats, first: int, earliest: int, first_age: int
) -> Iterator[tuple[slice, Ints]]:
    """Cut a stored run where it has no rows, and give each part's segments and whole seasons.

    Its samples begin at the step `first`, and it can be run again from the step `earliest`.
    """
    seasons, stride = plan.windows.seasons, plan.windows.stride
    assert seasons
    is_known = ~np.isnan(samples) & (first + stride * np.arange(samples.size) >= earliest)
    for begin, end in np.flatnonzero(np.diff(is_known, prepend=False, append=False)).reshape(-1, 2):
        bounds = seasons.between(first + int(begin) * stride, first + int(end) * stride, first_age)
        if len(bounds):
            last = math.ceil((bounds[-1, 1] - first) / stride / plan.segment)
            yield slice(begin // plan.segment, last), bounds


def filled(values: Floats) -> Floats:
    """Fill the ends of a stretch, where its segments pass its rows, from the nearest row."""
    known = np.flatnonzero(~np.isnan(values.reshape(len(values), -1)).any(axis=1))
    return (
        values[np.arange(len(values)).clip(*known[[0, -1]])]
        if known.size
        else 0 * np.nan_to_num(values)
    )


def divide(ensemble: Ensemble, plan: Plan) -> tuple[int, float]:
    """Divide the seasons into folds and families. Returns the families, and a season's weight."""
    assert plan.windows.seasons
    is_last = ensemble.is_last(np.arange(ensemble.size))
    season, count = is_last.cumsum() - is_last, int(is_last.sum())
    families = min(count, MOST_YEARLY_FAMILIES) if plan.windows.seasons.year else count
    ensemble.fold[:] = season * FOLDS // count
    ensemble.family[:] = season * families // count
    return max(families, 2), 1 / count


def outcomes(ensemble: Ensemble) -> list[Floats]:
    """Give the margin of each season, run by run, in an ensemble that has no branches."""
    is_last = ensemble.is_last(np.arange(ensemble.size))
    firsts = np.flatnonzero(np.append(True, is_last[:-1]))
    best = np.maximum.reduceat(ensemble.margins.max(axis=1), firsts)
    return np.split(best, np.flatnonzero(np.diff(ensemble.path[firsts])) + 1)
