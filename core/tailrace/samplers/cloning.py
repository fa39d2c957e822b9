"""Cloning: GKTL (Lestang et al. 2018, section IV) and GPA (Carney et al. 2020, section 2.3).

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
from tailrace.samplers.lineage import UNPERTURBED, FamilyTree
from tailrace.samplers.sample import Sample, WeightedPaths, hits_among
from tailrace.simulation.simulator import Simulator
from tailrace.util.arrays import Flags, Floats, Ints, Keys, States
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


def clone(
    simulator: Simulator,
    event: CompiledEvent,
    keys: Keys,
    replicas: int,
    tilts: Floats,
    perturbation: float | None,
) -> Sample:
    run = evolve(simulator, event, keys, replicas, tilts, perturbation)
    weight = np.exp(run.log_weight)
    if tilts.size > 1:
        size = max(replicas // _PILOT_SHARE, _SMALLEST_PILOT)
        pilot = evolve(simulator, event, derive(keys, Purpose.PILOT, -1), size, tilts, perturbation)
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
        columns={
            **spread_of_families(counted, run.ancestor),
            "least_effective": run.least_effective.min(axis=1),
            "floor": nearly_lowest.min(axis=1).clip(-1e150, 1e150),
            "parting": spread_within_families(run.margin.reshape(family.shape), family),
            "margins": moments(run.margin.reshape(family.shape)),
        },
    )


def evolve(
    simulator: Simulator,
    event: CompiledEvent,
    keys: Keys,
    replicas: int,
    tilts: Floats,
    perturbation: float | None,
) -> Populations:
    """One population for each repeat and tilt, side by side, one to a row."""
    tilt = np.tile(tilts, keys.size)[:, None]
    rows = replica_keys(keys, tilts.size)
    places = replica_keys(rows, replicas)
    first_step = _first_step(simulator, event)
    start_keys = derive(places, Purpose.START)
    states, spinup = simulator.start(start_keys, first_step)
    tree, everyone = FamilyTree(start_keys, first_step), np.arange(places.size)
    parents, perturbation_keys = everyone, np.full(places.size, UNPERTURBED, np.uint64)

    before = np.zeros((rows.size, replicas))  # the potential at the last resampling
    ancestor = np.tile(np.arange(replicas), (rows.size, 1))
    log_z, least_effective = np.zeros(rows.size), np.full(rows.size, float(replicas))
    for step in range(first_step, event.until, event.interval):
        until = min(step + event.interval, event.until)
        noise = derive(places, Purpose.NOISE, step)
        last = until == event.until
        tree.grow(everyone, parents.ravel(), step, noise, perturbation_keys)
        paths = simulator.advance(states, noise, event.monitor, until, keep_ends=not last)
        simulator.release(states)
        if paths.retries:
            log_weight = log_z[:, None] - tilt * before - np.log(replicas * tilts.size)
            paths.weigh_retries(np.exp(log_weight.clip(max=0)).ravel())
        potential = paths.score.reshape(before.shape)
        log_gain = tilt * (potential - before)
        if not abs(tilt * potential).max() < _LARGEST_LOG_WEIGHT:
            raise JobFailed(
                "The tilt times the observable is too large to weigh paths by. Use a smaller "
                "method.tilt, and an observable that stays finite."
            )
        highest = log_gain.max(axis=1)
        log_mean = highest + np.log(np.exp(log_gain - highest[:, None]).mean(axis=1))
        if last:  # resampling now would only add noise
            break
        share = np.exp(log_gain - log_mean[:, None]) / replicas
        least_effective = np.minimum(least_effective, 1 / (share**2).sum(axis=1))
        parents = resample(share, uniforms(derive(rows, Purpose.PARENT, -1, step)))
        states, perturbation_keys = offspring(simulator, paths.ends, parents, noise, perturbation)
        before, ancestor = potential.ravel()[parents], ancestor.ravel()[parents]
        log_z += log_mean

    log_weight = log_z[:, None] - tilt * before - np.log(replicas)
    shape = (keys.size, tilts.size, replicas)
    paths_each = replicas * tilts.size
    return Populations(
        log_weight=log_weight.reshape(shape),
        potential=potential.reshape(shape),
        hit=paths.hit.reshape(shape),
        margin=paths.margin.reshape(shape),
        ancestor=ancestor.reshape(shape),
        readings=paths.readings,
        tree=tree,
        log_z=(log_z + log_mean).reshape(shape[:2]),
        least_effective=least_effective.reshape(shape[:2]),
        steps=paths_each * (event.until - first_step),
        spinup_steps=paths_each * spinup,
    )


def resample(share: Floats, offset: Floats) -> Ints:
    """Systematic resampling of each row: the flat index of each child's parent, in order."""
    replicas = share.shape[1]
    reached = np.minimum(np.floor(share.cumsum(axis=1) * replicas + offset[:, None]), replicas)
    reached[:, -1] = replicas
    children = np.diff(reached, axis=1, prepend=0).astype(np.int64)
    return np.repeat(np.arange(share.size), children.ravel()).reshape(share.shape)


def offspring(
    simulator: Simulator, ends: States, parents: Ints, keys: Keys, perturbation: float | None
) -> tuple[States, Keys]:
    """The children, and the keys of their perturbations.

    A parent's first child is itself. Only the others are copied, and perturbed if need be.
    """
    parents = parents.ravel()
    children, perturbation_keys = ends[parents], np.full(parents.size, UNPERTURBED, np.uint64)
    extra = np.flatnonzero(np.diff(parents, prepend=-1) == 0)
    if perturbation is None:
        children[extra] = simulator.branch(children[extra])
    else:
        perturbation_keys[extra] = derive(keys[extra], 0)
        children[extra] = simulator.perturb(children[extra], perturbation_keys[extra], perturbation)
    simulator.release(ends[np.bincount(parents, minlength=ends.size) == 0])
    return children, perturbation_keys


def _first_step(simulator: Simulator, event: CompiledEvent) -> int:
    """Early enough to forget a stationary start before the event can first happen."""
    if event.run_in is not None:
        return -event.run_in
    run_in = max(simulator.memory_steps() - event.earliest, 0)
    return -run_in // event.interval * event.interval
