"""Long direct runs, in which every window is counted.

This is what a user would do without Tailrace, and what the other samplers are measured against.
Windows that overlap are alike, so the error comes from the spread between long blocks of time.
"""

import numpy as np

from tailrace.events.compiling import CompiledEvent
from tailrace.events.windows import Windows
from tailrace.samplers.lineage import FamilyTree
from tailrace.samplers.sample import Hits, Sample, WeightedPaths
from tailrace.samplers.stationary import series
from tailrace.simulation.simulator import Simulator
from tailrace.util.arrays import Floats, Keys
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
    sample = counted(samples, event, start_keys, noise, runs, separation)
    return sample._replace(spinup_steps=np.full(keys.size, spinup * runs))


def counted(
    samples: Floats, event: CompiledEvent, start_keys: Keys, noise: Keys, runs: int, separation: int
) -> Sample:
    """From the excess over the level, as [run, sample], with so many runs to a repeat."""
    assert event.windows
    repeats, windows, stride = len(samples) // runs, event.windows, event.windows.stride
    radius = windows.radius(separation)
    means = series.moving_mean(samples, windows.width)
    inner = slice(radius, means.shape[1] - radius)
    counts = series.multiplicity(means, windows, radius)[:, inner]
    margin, length = means[:, inner], counts.shape[1]
    blocks = windows.blocks(samples.shape[1], separation)
    run, time = np.divmod(np.arange(margin.size), length)
    each = np.full(margin.size, 1 / (runs * length))
    family = run % runs * blocks + time * blocks // length
    paths = WeightedPaths(run // runs, each * counts.ravel(), margin.ravel(), family)
    episodes = None
    if windows.span:
        episodes = each * series.peaks(means, windows, separation)[:, inner].ravel()
    estimate, columns = series.family_columns(
        paths, each, episodes, repeats, runs * blocks, windows
    )

    def beyond(least: float) -> tuple[Hits, Floats]:
        """The times, and the samples for which their episodes last."""
        hit = np.flatnonzero(paths.margin > least)
        lasting = series.time_beyond(means - least, separation, separation)[:, inner].ravel()[hit]
        # A maximum's episodes count alike, whatever their length.
        weight = each[hit] / (lasting if windows.span != 0 else 1)
        when, order = (time[hit] + radius + windows.width) * stride, np.arange(hit.size)
        tree = FamilyTree(start_keys[run[hit]], 0)
        tree.grow(order, order, 0, noise[run[hit]])
        after = event.round_to_restart(when)  # a leg of its own tells each time apart
        tree.grow(order, order, after, derive(noise[run[hit]], Purpose.BRANCH, when))
        found = WeightedPaths(paths.repeat[hit], weight, paths.margin[hit], family[hit])
        return Hits(found, when[:, None].astype(float), order, tree), lasting

    hits, lasting = beyond(0.0)
    return Sample(
        estimate=estimate,
        steps=np.full(repeats, event.until * runs),
        spinup_steps=np.zeros(repeats, np.int64),
        paths=paths,
        hits=hits,
        columns=columns,
        durations=lasting * stride,
        time_weights=each,
        episode_weights=episodes,
        kept=beyond(event.kept_beyond)[0] if event.kept_beyond else None,
    )
