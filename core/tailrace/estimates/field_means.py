"""Weighted means of fields, with errors by the jackknife over independent groups.

Groups come one at a time and only running sums are held, so memory does not grow with their number.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from tailrace.schema.grids import Field, Fields, unpacked
from tailrace.simulation.controls import FIELDS, Control
from tailrace.util.arrays import Floats
from tailrace.util.errors import JobFailed

Member = tuple[int, Fields]  # its group, and its fields as [slot, ...]

_CONTROL_BLOCKS = 32


def means_of(members: Iterable[Member], weights: Floats) -> tuple[Fields, Fields]:
    """The means and their standard errors. Members come group by group.

    `weights` is [member, slot], with 0 where a member lacks a slot.
    """
    with np.errstate(all="ignore"):
        weights = weights / weights.sum(axis=0)
        sums, count, origin = dict[str, Floats](), np.zeros(weights.shape[1]), Fields()
        for share, group in _groups(members, weights):
            count += share > 0
            # Leaving a group out moves the mean by its deviation times share / (1 - share).
            lever = np.nan_to_num((share / (1 - share)) ** 2, posinf=0)
            for name, (total, grid) in group.items():
                own, pull = _by_slot(share, total), _by_slot(lever, total)
                mean = np.where(own > 0, total / own, 0)
                # From the first group's mean, or a large offset would round the squares away.
                gap = mean - origin.setdefault(name, Field(mean, grid)).values
                terms = np.broadcast_arrays(own * gap, pull, pull * gap, pull * gap**2)
                sums[name] = sums.get(name, 0) + np.array(terms)
        means, errors = Fields(), Fields()
        for name, (shift, pull, first, second) in sums.items():
            (start, grid), groups = origin[name], _by_slot(count, shift)
            squares = np.maximum(second - 2 * shift * first + shift**2 * pull, 0)
            error = np.where(groups > 1, np.sqrt(squares * (groups - 1) / groups), np.nan)
            means[name] = Field(np.where(groups > 0, start + shift, np.nan), grid)
            errors[name] = Field(error, grid)
    return means, errors


def _groups(members: Iterable[Member], weights: Floats) -> Iterator[tuple[Floats, Fields]]:
    """Each one's share, and its weighted sums."""
    latest, share, sums = None, np.zeros(weights.shape[1]), Fields()
    for (group, fields), weight in zip(members, np.nan_to_num(weights), strict=True):
        if group != latest and sums:
            yield share, sums
            share, sums = np.zeros_like(share), Fields()
        latest, share = group, share + weight
        for name, (values, grid) in fields.items():
            if name in sums and sums[name].values.shape != values.shape:
                raise JobFailed(f"The field {name} changed its shape, so it cannot be averaged.")
            before = sums[name].values if name in sums else 0
            sums[name] = Field(before + _by_slot(weight, values) * values, grid)
    yield share, sums


def _by_slot(numbers: Floats, like: Floats) -> Floats:
    return numbers.reshape(-1, *[1] * (like.ndim - 1))


def climatology_of(control: Control) -> tuple[Fields, Fields]:
    """The means of a control run's fields, and their errors."""
    blocks = math.ceil(_CONTROL_BLOCKS / len(control.chunks))
    chunks = [
        (blocks * run + blocks * chunk.first // own[-1].end, chunk)
        for run, own in enumerate(control.chunks)
        for chunk in own
    ]
    members = ((block, unpacked(chunk.folder / FIELDS)) for block, chunk in chunks)
    return means_of(members, np.array([[chunk.end - chunk.first] for _, chunk in chunks], float))
