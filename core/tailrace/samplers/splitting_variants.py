"""Two variants of splitting that keep it unbiased (Brehier et al. 2016, sections 3.5.2, 3.5.3)."""

import numpy as np

from tailrace.formulas import Formula
from tailrace.samplers.population import Population
from tailrace.util.arrays import Flags, Floats, Ints, Keys
from tailrace.util.errors import JobFailed
from tailrace.util.randomness import Purpose, derive, replica_keys, uniforms


def sampled_levels(population: Population, count: int) -> Floats:
    """Return the levels of paths drawn at random. A repeat that has stopped draws the same ones."""
    keys = derive(population.first_keys, Purpose.LEVEL, population.branchings)
    drawn = (uniforms(replica_keys(keys, count)) * population.levels.shape[1]).astype(np.int64)
    return np.take_along_axis(population.levels, drawn.reshape(-1, count), axis=1)


def pick_by_importance(
    population: Population, importance: Formula, retired: Flags, keys: Keys
) -> Ints:
    """Pick a parent for each retired path, by weight times importance where it would branch.

    A survivor's weight is divided by the number of paths that it is expected to become.
    """
    shares, replicas = population.shares, retired.shape[1]
    lost = retired.sum(axis=1, keepdims=True)
    standing = ~retired & (lost > 0)
    values = population.read_at_branch_points(np.flatnonzero(standing), importance)
    if (bad := values[~((values > 0) & (values < 1e100))]).size:
        raise JobFailed(f"method.importance must be between 0 and 1e100, but was {bad[0]:g}.")
    odds = np.zeros(retired.shape)
    odds[standing] = shares[standing] * values
    odds /= np.where(lost, odds.sum(axis=1, keepdims=True), 1.0)
    evenly = replicas / (replicas - lost)  # which the repeat's weight allows for
    shares *= evenly / (1 + lost * odds)
    draws = np.split(uniforms(keys), lost.cumsum()[:-1])
    picks = [
        np.searchsorted(reached, own * reached[-1], side="right")
        for reached, own in zip(odds.cumsum(axis=1), draws, strict=True)
    ]
    parents: Ints = np.flatnonzero(retired) // replicas * replicas + np.concatenate(picks)
    shares[retired] = shares.flat[parents]
    return parents
