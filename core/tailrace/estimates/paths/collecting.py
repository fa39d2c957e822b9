"""Picking out, from a batch's hits, the few that the pool might keep."""

import math
from itertools import pairwise

import numpy as np

from tailrace.estimates.curves import margins, tabulate
from tailrace.estimates.paths.statistics import (
    MOST_ORDINARY,
    Candidate,
    OrdinarySegment,
    PathStatistics,
)
from tailrace.events.study import Study
from tailrace.samplers.genealogy import clipped
from tailrace.samplers.sample import Hits, Sample, WeightedPaths, partings
from tailrace.schema.result import Branch, Genealogy
from tailrace.simulation.segments.segment import Segment
from tailrace.util.arrays import NONE, Floats, Ints
from tailrace.util.formatting import time_at
from tailrace.util.jit import compiled
from tailrace.util.randomness import Purpose, derive, uniforms

MOST_BRANCHES = 100


class PathCollector:
    """Is shown a batch's samples in order. What the pool had before only saves it work."""

    def __init__(self, study: Study, pooled: PathStatistics) -> None:
        self._study = study
        self._best = np.array([each.priority for each in pooled.candidates])
        self._wants_genealogy = pooled.genealogy is None and not study.compiled.time_averaged
        self._candidates: list[Candidate] = []
        self._extremes: list[Candidate] = []
        self._furthest, self._usual_distance = [*pooled.furthest], 0.0
        self._genealogy: Genealogy | None = None
        self._family_squares: list[float] = []
        self._family_shares: list[tuple[float, float]] = []
        self._ordinary: list[OrdinarySegment] = []

    @classmethod
    def warm_up(cls) -> None:
        _rises_in_squares(np.zeros(1, np.int64), np.zeros(1))

    @property
    def path_statistics(self) -> PathStatistics:
        return PathStatistics(
            candidates=self._candidates,
            extremes=self._extremes,
            furthest=self._furthest,
            usual_distance=self._usual_distance,
            genealogy=self._genealogy,
            family_squares=self._family_squares,
            family_shares=self._family_shares,
            ordinary=self._ordinary,
        )

    def note_ordinary(self, segments: list[tuple[Segment, str]], repeat: int) -> None:
        """An evenly spread choice of them, each with its block."""
        self._ordinary += [
            OrdinarySegment(
                repeat=repeat, id=segment.id, age=segment.age, steps=segment.steps, block=block
            )
            for segment, block in segments[:: math.ceil(len(segments) / MOST_ORDINARY) or 1]
        ]

    def look_at(self, sample: Sample, first: int) -> None:
        hits, has_families = sample.hits, "ancestors" in sample.columns
        if has_families and first == 0 and "families" not in sample.columns:
            self._family_squares = _family_squares(sample.paths)
            self._family_shares = _family_shares(sample.paths, self._family_squares)
        if has_families and self._wants_genealogy and hits.place.size:
            self._genealogy, self._wants_genealogy = _genealogy(self._study, sample, first), False
        if first == 0:
            self._usual_distance = _usual_distance(sample.paths)
        hits = sample.kept or hits
        self._note_furthest(hits, first)
        if self._study.paths.sample_size:
            self._choose(hits, first, len(sample.estimate))
        if wanted := self._study.paths.restarts:  # a sample is then one repeat
            firsts = np.unique(hits.paths.margin, return_index=True)[1]
            self._extremes += [_candidate(hits, i, first) for i in firsts[-wanted:]]

    def _note_furthest(self, hits: Hits, first: int) -> None:
        """The job may stop at any repeat, so each one that sets a record is kept."""
        margin, repeat = clipped(hits.paths.margin), hits.paths.repeat
        left = np.flatnonzero(margin > (self._furthest[-1].margin if self._furthest else -np.inf))
        records = []
        while left.size:
            records.append(left[np.argmax(margin[left])])
            left = left[repeat[left] < repeat[records[-1]]]
        self._furthest += [_candidate(hits, i, first) for i in reversed(records)]

    def _choose(self, hits: Hits, first: int, repeats: int) -> None:
        """The job may stop at any repeat, so a hit stays unless earlier ones already beat it."""
        paths, room = hits.paths, self._study.paths.sample_size + 1
        draws = uniforms(derive(hits.tree.last_keys(hits.place), Purpose.KEEP))
        priority = paths.weight / (1 - draws)
        ends = np.searchsorted(paths.repeat, [0, *2 ** np.arange(repeats.bit_length() + 1)])
        for start, end in pairwise(ends):
            bar = self._best[room - 1] if self._best.size >= room else 0.0
            new = start + np.flatnonzero(priority[start:end] > bar)
            new = new[np.lexsort((-priority[new], paths.repeat[new]))]
            rank = np.arange(new.size) - np.searchsorted(paths.repeat[new], paths.repeat[new])
            new = new[rank < room]
            self._best = -np.sort(-np.concatenate([self._best, priority[new]]))[:room]
            self._candidates += [_candidate(hits, i, first, priority[i]) for i in new]


def _candidate(hits: Hits, i: int, first: int, priority: float = 0.0) -> Candidate:
    return Candidate(
        repeat=first + hits.paths.repeat[i],
        priority=priority,
        weight=hits.paths.weight[i],
        margin=clipped(hits.paths.margin[i]),
        event_step=hits.readings[i, 0],
        lineage=hits.tree.lineage(hits.place[i]).tobytes(),
        family=hits.paths.family[i],
    )


def _usual_distance(paths: WeightedPaths) -> float:
    own = (paths.repeat == 0) & (paths.weight > 0)
    if not own.any():
        return 0.0
    distance = abs(clipped(paths.margin[own]))
    quartile = np.quantile(distance, 0.25, weights=paths.weight[own], method="inverted_cdf")
    # Of a few paths, the nearest one or two can be close to the level by chance.
    return float(max(quartile, np.sort(distance)[min(4, distance.size // 2)]))


def _genealogy(study: Study, sample: Sample, first: int) -> Genealogy:
    hits, event, dt = sample.hits, study.compiled, study.model.dt
    repeat = int(hits.paths.repeat[0])
    count = int((hits.paths.repeat == repeat).sum())
    chosen = np.linspace(0, count - 1, min(count, MOST_BRANCHES)).astype(int).tolist()
    lineages = {i: hits.tree.lineage(hits.place[i]).tolist() for i in chosen}
    chosen.sort(key=lineages.__getitem__)
    ends = [int(hits.readings[i, 0]) if event.ends_at_level else event.until for i in chosen]
    left = partings([lineages[i] for i in chosen], ends)
    branches = [
        Branch(
            parent=None if parent == NONE else parent,
            start=time_at(step, dt),
            end=time_at(end, dt),
            level=event.level_at(clipped(hits.paths.margin[i])),
        )
        for i, end, (parent, step) in zip(chosen, ends, left, strict=True)
    ]
    ancestors = sample.columns["ancestors"][repeat]
    return Genealogy(repeat=first + repeat, hits=count, ancestors=ancestors, branches=branches)


def _family_squares(paths: WeightedPaths) -> list[float]:
    """At each level of the first repeat's curve, the sum over families of their weight squared."""
    own = np.flatnonzero(paths.repeat == 0)
    own = own[np.argsort(-paths.margin[own], kind="stable")]
    rises = _rises_in_squares(paths.family[own], paths.weight[own])
    return list(tabulate(1, paths.repeat[own], rises, paths.margin[own]).exceedance[0])


def _family_shares(paths: WeightedPaths, squares: list[float]) -> list[tuple[float, float]]:
    """The margin of each level that the first repeat passed, and `squares` over its total's."""
    own = paths.repeat == 0
    curve = tabulate(1, paths.repeat[own], paths.weight[own], paths.margin[own])
    levels = zip(margins(curve.low[0], curve.high[0]), squares, curve.exceedance[0], strict=True)
    return [(margin, square / total**2) for margin, square, total in levels if total**2 > 0]


@compiled
def _rises_in_squares(family: Ints, weight: Floats) -> Floats:
    so_far, rises = np.zeros(family.max() + 1), np.empty(family.size)
    for i in range(family.size):
        rises[i] = weight[i] * (weight[i] + 2 * so_far[family[i]])
        so_far[family[i]] += weight[i]
    return rises
