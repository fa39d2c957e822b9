"""Time averaging: the share of its time that a long stationary run spends beyond the level.

From a stationary start, every step is as likely to be beyond the level as the last one is. So each
sample of a run counts as the end of a path, where direct simulation would keep only one in a
horizon. Samples of one run are alike, so the error comes from the spread between runs.
"""

from dataclasses import replace

import numpy as np

from tailrace.events.compiling import CompiledEvent
from tailrace.samplers.genealogy import spread_of_families
from tailrace.samplers.lineage import FamilyTree
from tailrace.samplers.sample import Hits, Sample, WeightedPaths
from tailrace.simulation.simulator import Simulator
from tailrace.util.arrays import Keys
from tailrace.util.randomness import Purpose, derive, replica_keys

_TRACED_AT_ONCE = 2**20  # numbers


def average_over_time(
    simulator: Simulator, event: CompiledEvent, keys: Keys, replicas: int
) -> Sample:
    repeats, monitor = keys.size, event.monitor
    monitor = replace(monitor, trace=(monitor.margin,))
    places = replica_keys(keys, replicas)
    start_keys, noise = derive(places, Purpose.START), derive(places, Purpose.NOISE)
    times = np.arange(event.earliest, event.until + 1, event.interval)
    margin = np.empty((places.size, times.size))

    states, spinup = simulator.start(start_keys)
    leg = event.round_to_restart(max(_TRACED_AT_ONCE // places.size, 16))
    for step in range(0, event.until, leg):
        end = min(step + leg, event.until)
        ran = simulator.advance(states, noise, monitor, end, keep_ends=end < event.until)
        simulator.release(states)
        states, passed = ran.ends, (step < times) & (times <= end)
        margin[:, passed] = ran.trace[:, times[passed] - step, 0]

    run, weight = np.repeat(np.arange(places.size), times.size), 1 / (replicas * times.size)
    paths = WeightedPaths(
        run // replicas, np.full(run.size, weight), margin.ravel(), run % replicas
    )
    hit = np.flatnonzero(paths.margin > 0)
    run, when, order = run[hit], times[hit % times.size], np.arange(hit.size)
    tree = FamilyTree(start_keys[run], 0)
    tree.grow(order, order, 0, noise[run])
    tree.grow(order, order, when, derive(noise[run], Purpose.BRANCH, when))  # tells samples apart
    hits = WeightedPaths._make(column[hit] for column in paths)
    counted = weight * (margin > 0).sum(axis=1).reshape(repeats, 1, replicas)
    return Sample(
        estimate=counted.sum(axis=(1, 2)),
        steps=np.full(repeats, event.until * replicas),
        spinup_steps=np.full(repeats, spinup * replicas),
        paths=paths,
        hits=Hits(hits, when[:, None].astype(float), order, tree),
        columns={
            **spread_of_families(counted, np.broadcast_to(np.arange(replicas), counted.shape)),
            "path_steps": np.full(repeats, event.earliest),
        },
    )
