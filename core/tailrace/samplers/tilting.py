"""Tilting: GKTL (Lestang et al. 2018, section IV) and GPA (Carney et al. 2020, section 2.3).

The two differ only in the *potential* A of a path so far, which is the monitor's score: the time
integral of the observable for GKTL, its present value for GPA. After each interval the paths are
resampled in proportion to exp(tilt x the rise in A), which leaves them distributed as
exp(tilt A) / Z times their true law. Giving each the weight Z exp(-tilt A) undoes that, without
bias. Weights are kept as logarithms.

Each tilt has a population of its own. They are joined by multiple importance sampling: a path
counts by the share of the tilted laws at that path which is its own population's (the balance
heuristic). The Z in those shares come from separate pilot populations, or they would add a bias.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from tailrace.events.compiling import CompiledEvent
from tailrace.samplers.genealogy import moments, spread_of_families, spread_within_families
from tailrace.samplers.lineage import FamilyTree
from tailrace.samplers.resampling import resample
from tailrace.samplers.sample import Members, Sample, WeightedPaths, hits_among
from tailrace.samplers.smc import Children, evolve
from tailrace.simulation.simulator import Paths, Simulator
from tailrace.util.arrays import Flags, Floats, Ints, Keys
from tailrace.util.errors import JobFailed
from tailrace.util.randomness import Purpose, derive, replica_keys, uniforms

_PILOT_SHARE = 4
_SMALLEST_PILOT = 20
_LARGEST_LOG_WEIGHT = 1e9  # beyond it, rounding in the logarithms would show in the weights


class Populations(NamedTuple):
    """At the horizon. Arrays are [repeat, tilt], or [repeat, tilt, replica]."""

    log_weight: Floats
    potential: Floats
    hit: Flags
    margin: Floats
    ancestor: Ints
    readings: Floats  # [place in the tree, formula]
    tree: FamilyTree
    log_z: Floats
    least_effective: Floats  # the lowest effective sample size at any resampling
    steps: int  # of a repeat, as is the next
    spinup_steps: int


def tilt_paths(
    simulator: Simulator,
    event: CompiledEvent,
    keys: Keys,
    replicas: int,
    tilts: Floats,
    perturbation: float | None,
) -> Sample:
    run = run_tilted(simulator, event, keys, replicas, tilts, perturbation)
    weight = np.exp(run.log_weight)
    if tilts.size > 1:
        size = max(replicas // _PILOT_SHARE, _SMALLEST_PILOT)
        own = derive(keys, Purpose.PILOT, -1)
        pilot = run_tilted(simulator, event, own, size, tilts, perturbation)
        log_density = run.potential[..., None] * tilts - pilot.log_z[:, None, None, :]
        weight *= np.einsum("rknk->rkn", softmax(log_density, axis=3))
        spinup = run.spinup_steps + pilot.spinup_steps
        run = run._replace(steps=run.steps + pilot.steps, spinup_steps=spinup)

    sample = sample_of(run, weight)
    tilted = softmax(run.log_weight + tilts[:, None] * run.potential, axis=2)
    sample.columns.update({"log:z": run.log_z, "log:z_squared": 2 * run.log_z})
    sample.columns["tilted_potential"] = (tilted * run.potential).sum(axis=2)
    return sample


def sample_of(run: Populations, weight: Floats) -> Sample:
    counted, (repeats, populations, replicas) = weight * run.hit, weight.shape
    nearly_lowest = np.sort(run.margin)[..., replicas // 50]
    repeat = np.repeat(np.arange(repeats), weight[0].size)
    family = (run.ancestor + replicas * np.arange(populations)[:, None]).reshape(repeats, -1)
    paths = WeightedPaths(repeat, weight.ravel(), run.margin.ravel(), family.ravel())
    return Sample(
        estimate=counted.reshape(repeats, -1).sum(axis=1),
        steps=np.full(repeats, run.steps),
        spinup_steps=np.full(repeats, run.spinup_steps),
        paths=paths,
        hits=hits_among(paths, np.flatnonzero(run.hit), run.readings, run.tree),
        ensemble=Members.of(paths, run.tree.lineage),
        columns={
            **spread_of_families(counted, run.ancestor),
            "least_effective": run.least_effective.min(axis=1),
            "floor": nearly_lowest.min(axis=1).clip(-1e150, 1e150),
            "parting": spread_within_families(run.margin.reshape(family.shape), family),
            "margins": moments(run.margin.reshape(family.shape)),
        },
    )


def run_tilted(
    simulator: Simulator,
    event: CompiledEvent,
    keys: Keys,
    replicas: int,
    tilts: Floats,
    perturbation: float | None,
) -> Populations:
    """Run one population for each repeat and tilt."""
    tilted = _Tilt(keys, tilts, replicas)
    steps = range(-event.run_in_by_intervals(simulator.memory_steps()), event.until, event.interval)
    paths, ancestor, tree, spinup = evolve(
        simulator, event, tilted.places, steps, tilted, perturbation
    )
    shape, paths_each = (keys.size, tilts.size, replicas), replicas * tilts.size
    return Populations(
        log_weight=tilted.log_weight().reshape(shape),
        potential=paths.score.reshape(shape),
        hit=paths.hit.reshape(shape),
        margin=paths.margin.reshape(shape),
        ancestor=ancestor.reshape(shape) % replicas,
        readings=paths.readings,
        tree=tree,
        log_z=(tilted.log_z + tilted.log_mean_gain).reshape(shape[:2]),
        least_effective=tilted.least_effective.reshape(shape[:2]),
        steps=paths_each * (event.until - steps[0]),
        spinup_steps=paths_each * spinup,
    )


class _Tilt:
    """The potential exp(tilt A). Its arrays have a row for each repeat and tilt."""

    def __init__(self, keys: Keys, tilts: Floats, replicas: int) -> None:
        self._tilt, self._tilts = np.tile(tilts, keys.size)[:, None], tilts.size
        self._rows, self._replicas = replica_keys(keys, tilts.size), replicas
        self._before = np.zeros((self._rows.size, replicas))  # A at the last resampling
        self.places = replica_keys(self._rows, replicas)
        self.log_z = np.zeros(self._rows.size)
        self.least_effective = np.full(self._rows.size, float(replicas))

    def log_weight(self) -> Floats:
        found: Floats = self.log_z[:, None] - self._tilt * self._before - np.log(self._replicas)
        return found

    @property
    def weights(self) -> Floats:
        return np.ravel(np.exp((self.log_weight() - np.log(self._tilts)).clip(max=0)))

    def first_noise(self, step: int) -> Keys:
        return derive(self.places, Purpose.NOISE, step)

    def weigh(self, paths: Paths) -> None:
        potential = paths.score.reshape(self._before.shape)
        if not abs(self._tilt * potential).max() < _LARGEST_LOG_WEIGHT:
            raise JobFailed(
                "The tilt times the observable is too large to weigh paths by. Use a smaller "
                "method.tilt, and an observable that stays finite."
            )
        gain = self._log_gain = self._tilt * (potential - self._before)
        highest = gain.max(axis=1)
        self.log_mean_gain = highest + np.log(np.exp(gain - highest[:, None]).mean(axis=1))

    def resample(self, paths: Paths, noise: Keys, since: int, step: int) -> Children:
        due = np.exp(self._log_gain - self.log_mean_gain[:, None])
        effective = self._replicas**2 / (due**2).sum(axis=1)
        self.least_effective = np.minimum(self.least_effective, effective)
        parents = resample(due, uniforms(derive(self._rows, Purpose.PARENT, -1, since)))
        self._before = paths.score[parents].reshape(due.shape)
        self.log_z += self.log_mean_gain
        return Children(parents, self.first_noise(step), noise)
