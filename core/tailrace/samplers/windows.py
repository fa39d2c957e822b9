"""What a tree of weighted samples shows of an event, for long runs with or without branches."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace.ensembles import counting
from tailrace.ensembles.counting import Samples
from tailrace.events.compiling import CompiledEvent
from tailrace.events.windows import Windows
from tailrace.samplers.genealogy import clipped, spread_of_families
from tailrace.samplers.sample import Hits, Lineages, Sample, WeightedPaths
from tailrace.util.arrays import Flags, Floats, Ints
from tailrace.util.ranks import inflation_along

# For samples: which can be run again, the step of each of those, and their lineages in order.
Tracer = Callable[[Ints], tuple[Flags, Ints, Lineages]]

_BINS = 128  # in which a control run's families are pooled


def sample_of(
    samples: Samples,
    event: CompiledEvent,
    separation: int,
    repeats: int,
    families: int,
    tracer: Tracer,
    ordinary: Samples,
) -> Sample:
    """Each repeat has so many `families`, one repeat after another. The steps are left at 0.

    `ordinary` has the samples as they would weigh without any branches.
    """
    windows, nothing = event.windows, np.zeros(repeats, np.int64)
    assert windows
    inflation = _inflation(ordinary, windows, repeats)

    def at(places: Ints, weight: Floats) -> WeightedPaths:
        repeat, family = np.divmod(samples.family[places], families)
        return WeightedPaths(repeat, weight, samples.margin[places], family)

    def weighed(weight: Floats) -> WeightedPaths:
        return at(places := np.flatnonzero(weight), weight[places])

    def hits_beyond(least: float) -> Hits:
        place, rank, length, peak = counting.episodes(samples, least, separation)
        # A maximum's episodes count alike, whatever their length.
        paths = at(place, samples.weight[place] / (length if windows.span != 0 else 1))
        if windows.seasons:  # whose event is at its first hit, as on any path with a horizon
            place = place[rank == 1]
            paths = at(place, samples.weight[place])._replace(margin=peak[rank == 1])
        known, steps, lineages = tracer(place)
        paths = WeightedPaths._make(column[known] for column in paths)
        return Hits(paths, steps[:, None].astype(float), np.arange(steps.size), lineages)

    paths, curves = weighed(counting.event_weights(samples, windows, separation)), {}
    estimate, columns = _by_family(paths, families, inflation)
    if windows.span is None:
        curves["share"] = weighed(samples.weight)
    elif windows.span and not windows.seasons:
        curves["episodes"] = weighed(counting.peak_weights(samples, separation))
    for name, counted in curves.items():
        total, spread = _by_family(counted, families, inflation)
        columns[name] = np.column_stack([total, total**2, spread["variance"]])

    # Each sample makes its episode one longer than it was.
    place, rank, *_ = counting.episodes(samples, 0.0, separation)
    hit, later = at(place, samples.weight[place]), rank > 1
    longer = hit._replace(margin=1.0 * rank * windows.stride)
    shorter = hit._replace(weight=-hit.weight, margin=longer.margin - windows.stride)
    both = zip(longer, shorter, strict=True)
    durations = WeightedPaths._make(np.append(new, old[later]) for new, old in both)
    # By symmetry in time, as much of an episode follows a hit on average as comes before it.
    sums = (np.bincount(hit.repeat, hit.weight * each, repeats) for each in (2 * rank - 1, 1))
    columns["lasting"] = np.column_stack([*sums]).astype(float)
    return Sample(
        estimate=estimate,
        steps=nothing,
        spinup_steps=nothing,
        paths=paths,
        hits=hits_beyond(0.0),
        columns=columns,
        durations=durations if windows.span is None else None,
        curves=curves,
        kept=hits_beyond(event.kept_beyond) if event.kept_beyond else None,
        inflation=inflation,
    )


def trunk_alone(alone: Samples, windows: Windows, separation: int) -> dict[str, WeightedPaths]:
    """Count as if there were no branches: the probability, and the episodes of a maximum."""
    counts, found = {"trunk": counting.event_weights(alone, windows, separation)}, {}
    if windows.span is None:
        counts = {"trunk": alone.weight, "trunk episodes": counts["trunk"]}
    elif windows.span and not windows.seasons:
        counts["trunk episodes"] = counting.peak_weights(alone, separation)
    for name, weight in counts.items():
        at = np.flatnonzero(weight)
        found[name] = WeightedPaths(0 * at, weight[at], alone.margin[at], alone.family[at])
    return found


def of_its_families(sample: Sample, families: int, stored: int) -> dict[str, NDArray[Any]]:
    """Give the columns of one repeat that has a control run's families as its first `stored`.

    Repeats that grow off the same control run are alike, which only those families can show.
    """
    paths = sample.paths
    sums = np.bincount(paths.family, paths.weight * (paths.margin > 0), families)
    bins = np.bincount(np.arange(stored) % _BINS, (sums - sums.mean())[:stored], _BINS)
    bins = bins * np.sqrt(sample.inflation)
    return {
        "families": np.atleast_1d(families / sample.inflation),
        "shared": bins[None],
        "shared_squares": np.array([float(bins @ bins)]),
    }


def _inflation(ordinary: Samples, windows: Windows, repeats: int) -> Floats:
    """Measure how many of each repeat's families are worth one.

    A slow variable, such as an ocean, makes neighbours alike and yet hardly shows in the memory.
    A family is summed up by the exponentials of its windows, which heed the extremes most.
    """
    found = np.ones(repeats)
    if windows.seasons and not windows.seasons.year:  # members, which are independent
        return found
    columns = ordinary.family, ordinary.margin, ordinary.weight
    parts = zip(*(each.reshape(repeats, -1) for each in columns), strict=True)
    for repeat, (family, margin, weight) in enumerate(parts):
        counts = (weight > 0) & np.isfinite(margin)
        family, margin = family[counts] - family.min(), clipped(margin[counts])
        if margin.size and (spread := margin.std()):
            sizes = np.bincount(family)
            sums = np.bincount(family, np.exp((margin - margin.max()) / spread))
            found[repeat] = inflation_along(sums[sizes > 0] / sizes[sizes > 0])
    return found


def _by_family(
    paths: WeightedPaths, families: int, inflation: Floats
) -> tuple[Floats, dict[str, NDArray[Any]]]:
    """Give each repeat's estimate, and the spread between its families."""
    label, repeats = paths.repeat * families + paths.family, inflation.size
    sums = np.bincount(label, paths.weight * (paths.margin > 0), repeats * families)
    counted = sums.astype(float).reshape(repeats, 1, families)
    spread = spread_of_families(counted, np.broadcast_to(np.arange(families), counted.shape))
    variance, ancestors = spread["variance"] * inflation, spread["ancestors"] / inflation
    ancestors = np.maximum(ancestors, np.minimum(spread["ancestors"], 1))
    return counted.sum(axis=(1, 2)), {"variance": variance, "ancestors": ancestors}
