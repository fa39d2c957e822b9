"""Adaptive multilevel splitting (Brehier et al. 2016, section 2.5); TAMS on a fixed horizon.

A path's *level* is its highest score. Each iteration retires the paths with the lowest levels and
replaces each by a branch of a survivor, restarted where the survivor first rose above them. The
weight of a working path shrinks by the share that survived, so it ends near the probability.

The estimate is unbiased for any score, provided that ties are treated exactly: every path *at or*
below the k-th level goes, and a branch starts *strictly* above it. A path that has hit has an
infinite level, so the iterations end when fewer than k have not.

The repeats of a batch advance side by side, one to a row, and know nothing of each other.
"""

import numpy as np

from tailrace.events.compiling import CompiledEvent
from tailrace.samplers.population import Population
from tailrace.samplers.redrawing import RedrawingPopulation
from tailrace.samplers.sample import Sample
from tailrace.samplers.splitting_variants import pick_by_importance, sampled_levels
from tailrace.schema.result import SMALLEST_PROBABILITY
from tailrace.simulation.simulator import Simulator
from tailrace.util.arrays import Floats, Ints, Keys
from tailrace.util.randomness import Purpose, derive, uniforms


def split(
    simulator: Simulator,
    event: CompiledEvent,
    keys: Keys,
    replicas: int,
    kill: int,
    perturbation: float | None = None,
    no_extinction: bool = False,
    level_sample: int | None = None,
) -> Sample:
    kind = RedrawingPopulation if no_extinction else Population
    population = kind(simulator, event, keys, replicas, perturbation)
    weight = np.full(keys.size, 1 / replicas)

    while True:
        ranked = sampled_levels(population, level_sample) if level_sample else population.levels
        level = kth_lowest(ranked, kill)
        doomed = population.levels <= level[:, None]
        survivors = replicas - doomed.sum(axis=1)
        # With no survivors, either the k-th path has hit or all are tied, which is extinction.
        going = (survivors > 0) & (weight > max(event.rarest / replicas, SMALLEST_PROBABILITY))
        if not going.any():
            break
        doomed[~going] = False

        children = population.retire(doomed, weight, level)
        weight[going] *= survivors[going] / replicas
        places = population.next_keys(children)
        picks = derive(places, Purpose.PARENT)
        if event.importance is None:
            parents = pick_survivors(children, survivors, replicas, picks)
        else:
            parents = pick_by_importance(population, event.importance, doomed, picks)
        population.branch(children, parents, places, level[children // replicas])

    # The final correction: of the last working paths, only those that hit count.
    estimate = weight * (population.shares * population.hit).sum(axis=1)
    extinct = (survivors == 0) & (level < np.inf)
    return population.finish(weight, estimate, extinct)


def kth_lowest(levels: Floats, k: int) -> Floats:
    lowest: Floats = levels.min(axis=1) if k == 1 else np.partition(levels, k - 1, axis=1)[:, k - 1]
    return lowest


def pick_survivors(retired: Ints, survivors: Ints, replicas: int, keys: Keys) -> Ints:
    """For each retired path, one of the same repeat that was not retired, drawn uniformly."""
    repeat = retired // replicas
    rank = (uniforms(keys) * survivors[repeat]).astype(np.int64)
    # Count along the survivors of the whole batch, then add back the retired paths passed over.
    rank += repeat * replicas - np.searchsorted(repeat, repeat)
    return rank + np.searchsorted(retired - np.arange(retired.size), rank, side="right")
