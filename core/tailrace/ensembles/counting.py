"""Counting events in a tree of weighted samples.

The weighted sum of any function of a sample's past estimates that function's mean. A path can end
at any time, so nothing here looks ahead. An episode is counted at its peak, which is known only
later: each new high counts at once, and takes back what the lower highs before it had counted.
Along an unbranched run, that leaves the peaks alone. In a tree it leaves weights of both signs.
"""

from typing import NamedTuple

import numpy as np

from tailrace.events.windows import Windows
from tailrace.util.arrays import NONE, Floats, Ints
from tailrace.util.jit import compiled, inlined


class Samples(NamedTuple):
    """Each comes after the one before it on its path. Those of weight 0 are only a past."""

    previous: Ints
    margin: Floats  # of the window that ends with it
    weight: Floats
    path: Ints
    family: Ints  # the block of a long run from which it grew


class Episodes(NamedTuple):
    """The samples beyond a level that count, and where each stands in its episode."""

    place: Ints
    rank: Ints  # 1 for the first
    length: Ints  # the highest rank that its own path reached
    peak: Floats  # and the highest margin


def along_runs(margins: Floats, lead_in: int, blocks: int) -> Samples:
    """Lay out unbranched runs, given as [run, sample]. The weights of each run sum to 1."""
    length = margins.shape[1]
    run, time = np.divmod(np.arange(margins.size), length)
    previous = np.where(time > 0, np.arange(margins.size) - 1, NONE)
    block = np.maximum(time - lead_in, 0) * blocks // (length - lead_in)
    weight = (time >= lead_in) / (length - lead_in)
    return Samples(previous, margins.ravel(), weight, run, run * blocks + block)


def event_weights(samples: Samples, windows: Windows, separation: int) -> Floats:
    """Weigh each sample by the events of which it is the highest point.

    Those are the spans that hold it and nothing higher or, with no horizon, its episode. So an
    event is counted once at every level, however long it lasts. A season is like one episode.
    """
    if windows.span == 0:
        return samples.weight
    if windows.span is None or windows.seasons:
        return peak_weights(samples, separation)
    return _highs(samples.previous, samples.margin, samples.weight, windows.span, True)


def peak_weights(samples: Samples, separation: int) -> Floats:
    """Weigh the samples that have no higher one within the separation."""
    return _highs(samples.previous, samples.margin, samples.weight, separation, False)


def episodes(samples: Samples, least: float, separation: int) -> Episodes:
    beyond = samples.margin > least
    rank, first = _ranks(samples.previous, beyond, separation)
    place = np.flatnonzero(beyond & (samples.weight > 0))
    own = np.unique(samples.path[place] * rank.size + first[place], return_inverse=True)[1]
    longest = np.zeros(place.size, np.int64)
    np.maximum.at(longest, own, rank[place])
    peak = np.full(place.size, -np.inf)
    np.maximum.at(peak, own, samples.margin[place])
    return Episodes(place, rank[place], longest[own], peak[own])


@inlined
def _events(before: int, after: int, radius: int, of_spans: bool) -> int:
    """Count those of a high whose nearest higher samples are so far away."""
    if of_spans:
        return max(min(before - 1, radius) + min(after - 1, radius) - radius + 1, 0)
    return 1 if before > radius and after > radius else 0


@compiled
def _highs(previous: Ints, margin: Floats, weight: Floats, radius: int, of_spans: bool) -> Floats:
    found, far = np.zeros(margin.size), radius + 1
    higher, distance = np.empty(margin.size, np.int64), np.empty(margin.size, np.int64)
    for now in range(margin.size):
        then, since = previous[now], 1
        while then != NONE and since < far and margin[then] < margin[now]:
            lost = _events(distance[then], far, radius, of_spans)
            found[then] -= weight[now] * (lost - _events(distance[then], since, radius, of_spans))
            then, since = higher[then], since + distance[then]
        higher[now], distance[now] = then, far if then == NONE else min(since, far)
        found[now] += weight[now] * _events(distance[now], far, radius, of_spans)
    return found


@compiled
def _ranks(previous: Ints, beyond: np.ndarray, separation: int) -> tuple[Ints, Ints]:
    """Give each sample the count so far of the episode that it is in, and that one's first."""
    rank, first = np.zeros(beyond.size, np.int64), np.zeros(beyond.size, np.int64)
    quiet = np.full(beyond.size, separation + 1)
    for now in range(beyond.size):
        then = previous[now]
        if then != NONE and quiet[then] < separation:
            rank[now], first[now], quiet[now] = rank[then], first[then], quiet[then] + 1
        if beyond[now]:
            first[now] = first[now] if rank[now] else now
            rank[now], quiet[now] = rank[now] + 1, 0
    return rank, first
