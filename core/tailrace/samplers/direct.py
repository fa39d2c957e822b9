"""Direct simulation: run independent paths and count those that hit."""

import numpy as np

from tailrace.events.compiling import CompiledEvent
from tailrace.samplers.lineage import FamilyTree
from tailrace.samplers.sample import Members, Sample, WeightedPaths, hits_among
from tailrace.simulation.simulator import Simulator
from tailrace.util.arrays import Keys
from tailrace.util.randomness import Purpose, derive, replica_keys


def simulate(simulator: Simulator, event: CompiledEvent, keys: Keys, replicas: int) -> Sample:
    repeats = keys.size
    places = replica_keys(keys, replicas)
    start_keys, noise = derive(places, Purpose.START), derive(places, Purpose.NOISE)
    starts, spinup = simulator.start(start_keys)
    ran = simulator.advance(starts, noise, event.monitor, event.until)
    simulator.release(starts)

    repeat = np.repeat(np.arange(repeats), replicas)
    family = np.tile(np.arange(replicas), repeats)
    paths = WeightedPaths(repeat, np.full(starts.size, 1 / replicas), ran.margin, family)
    hit, order = np.flatnonzero(ran.hit), np.arange(ran.hit.sum())
    tree = FamilyTree(start_keys[hit], 0)
    tree.grow(order, order, 0, noise[hit])
    return Sample(
        estimate=ran.hit.reshape(repeats, replicas).sum(axis=1) / replicas,
        steps=ran.steps.reshape(repeats, replicas).sum(axis=1),
        spinup_steps=np.full(repeats, spinup * replicas),
        paths=paths,
        hits=hits_among(paths, hit, ran.readings, tree)._replace(place=order),
        columns={"path_steps": ran.steps.reshape(repeats, replicas).mean(axis=1)},
        ensemble=Members.unbranched(start_keys, noise, replicas),
    )
