"""Long direct runs, in which every window is counted.

This is what a user would do without Tailrace, and what the other samplers are measured against.
Windows that overlap are alike, so the error comes from the spread between long blocks of time.
"""

import numpy as np

from tailrace.ensembles import series
from tailrace.ensembles.counting import along_runs
from tailrace.events.compiling import CompiledEvent
from tailrace.events.windows import Windows
from tailrace.samplers.lineage import FamilyTree
from tailrace.samplers.sample import Members, Sample
from tailrace.samplers.windows import sample_of
from tailrace.simulation.simulator import Simulator
from tailrace.util.arrays import Flags, Ints, Keys
from tailrace.util.randomness import Purpose, derive, replica_keys


def count_windows(
    simulator: Simulator,
    event: CompiledEvent,
    keys: Keys,
    runs: int,
    windows: Windows,
    separation: int,
) -> Sample:
    places = replica_keys(keys, runs)
    start_keys, noise = derive(places, Purpose.START), derive(places, Purpose.NOISE)
    states, spinup = simulator.start(start_keys)
    states, samples = series.run_for(
        simulator, event, windows, states, noise, event.until // windows.stride
    )
    simulator.release(states)
    blocks, first = windows.blocks(samples.shape[1], separation), windows.width - 1
    means = series.together(series.reduced(samples, windows))
    found = along_runs(means, windows.lead_in(separation) - first, blocks)

    def traced(places: Ints) -> tuple[Flags, Ints, FamilyTree]:
        run, time = np.divmod(places, means.shape[1])
        when, order = (time + windows.width) * windows.stride, np.arange(places.size)
        tree = FamilyTree(start_keys[run], 0)
        tree.grow(order, order, 0, noise[run])
        after = event.round_to_restart(when)  # a leg of its own tells each time apart
        tree.grow(order, order, after, derive(noise[run], Purpose.BRANCH, when))
        return np.ones(places.size, bool), when, tree

    found = found._replace(weight=found.weight / runs)
    return sample_of(found, event, separation, keys.size, runs * blocks, traced, found)._replace(
        steps=np.full(keys.size, event.until * runs),
        spinup_steps=np.full(keys.size, spinup * runs),
        ensemble=Members.unbranched(start_keys, noise, runs),
    )
