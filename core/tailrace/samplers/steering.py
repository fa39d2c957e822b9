"""Steering: sequential Monte Carlo on a learned guess at the event's probability from each state.

At each resampling a path is due children in proportion to its weight times that guess, so that all
are worth about as much to the estimate. The dynamics are untouched, so the estimate is unbiased
however poor the guess.

Some shares of the population ignore the guess. Two keep a route that the score does not know: they
go by nearness to the event alone, and outwards in every direction. A third spreads over commoner
levels, for the curve.
"""

from typing import NamedTuple

import numpy as np

from tailrace.events.compiling import CompiledEvent
from tailrace.samplers.basis import Basis
from tailrace.samplers.genealogy import moments, spread_of_families, spread_within_families
from tailrace.samplers.resampling import are_copies, resample_sparingly
from tailrace.samplers.sample import Members, Sample, WeightedPaths, hits_among
from tailrace.samplers.shares import by_expected_weight, by_rank, outlyingness
from tailrace.samplers.smc import Children, Generation, evolve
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
    potential = _Guess(event, settings, replica_keys(keys, settings.islands), exploring)
    steps, perturbation = settings.score.steps, settings.perturbation
    potential.observations = observations
    last = evolve(simulator, event, potential.places, steps, potential, perturbation)
    return _sample(event, settings, last, potential.weight)


class _Guess:
    """The potential of steering. Its arrays have a row for each island."""

    def __init__(
        self, event: CompiledEvent, settings: Settings, islands: Keys, exploring: bool
    ) -> None:
        self._event, self._settings, self._exploring = event, settings, exploring
        self._islands, self._basis = islands, Basis.of(settings.score)
        first, *later = population_sizes(settings)
        self._resamplings = zip(settings.score.weights, later, strict=False)
        self.places = replica_keys(islands, first)
        self.weight = np.full((islands.size, first), 1 / first)
        self._parents = np.arange(self.places.size)
        self.observations: list[Observation] | None = None

    @property
    def weights(self) -> Floats:
        return np.ravel(self.weight / self._settings.islands)

    def first_noise(self, step: int) -> Keys:
        return derive(self.places, Purpose.NOISE)

    def weigh(self, paths: Paths) -> None:
        self._inputs = paths.readings[:, -self._event.inputs :]
        if self.observations is not None:
            seen = Observation(self._inputs, self.weight.ravel(), paths.hit, self._parents)
            self.observations.append(seen)

    def resample(self, paths: Paths, noise: Keys, since: int, step: int) -> Children:
        coefficients, size = next(self._resamplings)
        quantile = self._basis.weighted(self._inputs, np.array(coefficients))
        share, order = _shares(
            self._event, self._settings, paths, self.weight, quantile, self._exploring
        )
        offsets = uniforms(derive(self._islands, Purpose.PARENT, -1, step))
        chosen, self.weight = resample_sparingly(self.weight, share, order, size, offsets)
        self._parents = chosen.ravel()
        noise, copies = noise[self._parents], are_copies(self._parents)
        noise[copies] = derive(noise[copies], Purpose.BRANCH, step * 2**20 + copies % size)
        return Children(self._parents, noise, noise)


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


def _sample(event: CompiledEvent, settings: Settings, run: Generation, weight: Floats) -> Sample:
    last, ancestor, tree, spinup = run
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
        ensemble=Members.of(paths, tree.lineage),
        columns={
            **spread_of_families(counted[:, None], family[:, None], crowding),
            "parting": spread_within_families(margin, kin),
            "margins": moments(margin),
        },
    )
