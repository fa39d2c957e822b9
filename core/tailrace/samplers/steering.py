"""Steering: sequential Monte Carlo on a learned guess at the event's probability from each state.

A population of weighted paths runs from one resampling time to the next. At each, a path is due
children in proportion to its weight times that guess, so that all are worth about as much to the
estimate. The dynamics are untouched and weight is conserved on average, so the estimate is unbiased
however poor the guess.

Some shares of the population ignore the guess. Two keep a route that the score does not know: they
go by nearness to the event alone, and outwards in every direction. A third spreads over commoner
levels, for the curve.
"""

from typing import NamedTuple

import numpy as np

from tailrace.events.compiling import CompiledEvent
from tailrace.samplers.basis import Basis
from tailrace.samplers.cloning import offspring
from tailrace.samplers.genealogy import moments, spread_of_families, spread_within_families
from tailrace.samplers.lineage import FamilyTree
from tailrace.samplers.offspring import (
    allocate_offspring,
    by_expected_weight,
    by_rank,
    outlyingness,
)
from tailrace.samplers.sample import Sample, WeightedPaths, hits_among
from tailrace.schema.learned import LearnedScore
from tailrace.schema.result import SMALLEST_PROBABILITY
from tailrace.simulation.simulator import Paths, Simulator
from tailrace.util.arrays import Flags, Floats, Ints, Keys
from tailrace.util.randomness import Purpose, derive, replica_keys, uniforms

DEFENSIVE_SHARE = 0.1
OUTWARD_SHARE = 0.06
_FEW_INPUTS = 4  # with more there are too many directions to try them all
# Where the event can come at any time, nearly all of the variance is in the climbs towards it.
_IDLE = 0.2


class Settings(NamedTuple):
    score: LearnedScore
    replicas: int
    islands: int
    breadth: float  # the share that is spread over commoner levels
    perturbation: float | None


class Observation(NamedTuple):
    """A population on reaching a resampling time or the horizon."""

    inputs: Floats
    weight: Floats
    hit: Flags
    parent: Ints  # in the observation before


def steer(
    simulator: Simulator,
    event: CompiledEvent,
    keys: Keys,
    settings: Settings,
    observations: list[Observation] | None = None,
    exploring: bool = False,
) -> Sample:
    """A pilot learns from `observations`. `exploring` sends half of the paths outwards."""
    score, sizes = settings.score, population_sizes(settings)
    basis, ends = Basis.of(score), [*score.steps[1:], event.until]
    keys = replica_keys(keys, settings.islands)  # a row for each island
    places = replica_keys(keys, sizes[0])
    start_keys, noise = derive(places, Purpose.START), derive(places, Purpose.NOISE)
    states, spinup = simulator.start(start_keys, score.steps[0])
    tree, parents = FamilyTree(start_keys, score.steps[0]), np.arange(places.size)
    tree.grow(parents, parents, score.steps[0], noise)
    weight, ancestor = np.full((keys.size, sizes[0]), 1 / sizes[0]), parents

    for resampling, step in enumerate(ends):
        last = step == event.until
        paths = simulator.advance(states, noise, event.monitor, step, keep_ends=not last)
        simulator.release(states)
        if paths.retries:
            paths.weigh_retries(weight.ravel() / settings.islands)
        inputs = paths.readings[:, -event.inputs :]
        if observations is not None:
            observations.append(Observation(inputs, weight.ravel(), paths.hit, parents))
        if last:
            break

        quantile = basis.weighted(inputs, np.array(score.weights[resampling]))
        share, order = _shares(event, settings, paths, weight, quantile, exploring)
        offset = uniforms(derive(keys, Purpose.PARENT, -1, step))
        chosen, weight = allocate_offspring(weight, share, order, sizes[resampling + 1], offset)

        parents = chosen.ravel()
        noise, ancestor, tree.tips = noise[parents], ancestor[parents], tree.tips[parents]
        copies = np.flatnonzero(np.diff(parents, prepend=-1) == 0)
        place = step * 2**20 + copies % weight.shape[1]
        noise[copies] = derive(noise[copies], Purpose.BRANCH, place)
        states, perturbation_keys = offspring(
            simulator, paths.ends, parents, noise, settings.perturbation
        )
        tree.grow(copies, copies, step, noise[copies], perturbation_keys[copies])

    return _sample(event, settings, paths, weight, ancestor, tree, spinup)


def population_sizes(settings: Settings) -> list[int]:
    """Of one island, in each interval."""
    size = settings.replicas / settings.islands
    return [max(2, int(size * share)) for share in settings.score.shares]


def steps_in_a_repeat(settings: Settings, until: int) -> int:
    lengths = np.diff([*settings.score.steps, until])
    return settings.islands * int(lengths @ population_sizes(settings))


def _shares(
    event: CompiledEvent,
    settings: Settings,
    paths: Paths,
    weight: Floats,
    quantile: Floats,
    exploring: bool,
) -> tuple[Floats, Ints]:
    """Of the next population, for each path; and an order that puts like paths together."""
    quantile = np.where(paths.hit, np.inf, quantile).reshape(weight.shape)
    nearness = paths.readings[:, -event.inputs].reshape(weight.shape)
    nearest = np.argsort(nearness)
    any_time = event.earliest < event.until
    if any_time:  # a path can have had its best moment already
        order, level = nearest, np.argsort(np.fmax(paths.margin.reshape(weight.shape), nearness))
    else:
        order = level = np.argsort(quantile)
    share, rarity = by_expected_weight(weight, quantile, _IDLE if any_time else 1.0)
    share *= 1 - DEFENSIVE_SHARE - settings.breadth
    share += DEFENSIVE_SHARE * by_rank(weight, nearest, rarity)
    share += settings.breadth * by_rank(weight, level, rarity)
    if seen := len(settings.score.observables) * (exploring or event.inputs <= _FEW_INPUTS):
        outwards = np.argsort(outlyingness(weight, paths.readings[:, -seen:].copy()))
        part = 0.5 if exploring else OUTWARD_SHARE
        share += part * (by_rank(weight, outwards, rarity / 10) - share)
    return share, order


def _sample(
    event: CompiledEvent,
    settings: Settings,
    last: Paths,
    weight: Floats,
    ancestor: Ints,
    tree: FamilyTree,
    spinup: int,
) -> Sample:
    islands, first_paths = settings.islands, population_sizes(settings)[0]
    weight = weight.reshape(-1, islands * weight.shape[1]) / islands
    repeats, size = weight.shape
    weight = np.where(weight * size > SMALLEST_PROBABILITY, weight, 0.0)
    _, eldest, label = np.unique(ancestor, return_index=True, return_inverse=True)
    family = kin = (eldest[label] % size).reshape(weight.shape)
    if islands > 1:  # families replace each other, which overstates their spread; islands do not
        family = np.tile(np.arange(size) * islands // size, (repeats, 1))
    counted, margin = weight * last.hit.reshape(weight.shape), last.margin.reshape(weight.shape)
    paths = WeightedPaths(
        np.repeat(np.arange(repeats), size), weight.ravel(), last.margin, family.ravel()
    )
    crowding = (1 - 1 / size) / (1 - 1 / (islands if islands > 1 else first_paths))
    return Sample(
        estimate=counted.sum(axis=1),
        steps=np.full(repeats, steps_in_a_repeat(settings, event.until)),
        spinup_steps=np.full(repeats, spinup * first_paths * islands),
        paths=paths,
        hits=hits_among(paths, np.flatnonzero(counted), last.readings[:, : -event.inputs], tree),
        columns={
            **spread_of_families(counted[:, None], family[:, None], crowding),
            "parting": spread_within_families(margin, kin),
            "margins": moments(margin),
        },
    )
