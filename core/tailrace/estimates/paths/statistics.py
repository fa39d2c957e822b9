"""What is kept of single paths: a bounded sample of the hits, and one repeat's genealogy.

The sample is drawn by priority (Duffield, Lund and Thorup 2007). A hit's priority is its weight
over a uniform number of its own, and the highest are kept, so the choice does not depend on the
batching. Each then counts for its weight or the highest priority left out, whichever is more.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from tailrace.events.compiling import CompiledEvent
from tailrace.samplers.sample import LEG
from tailrace.schema.job import PathOptions
from tailrace.schema.result import Genealogy

MOST_ORDINARY = 1000
# A path is run again only if it passed the level by so many times the usual distance from it. With
# a normal law and the level at its mean, the largest of a million gives 15.
_FAR = 20
_FAR_IN_LEVELS = 1000  # or by so many times the level itself, since every path may have blown up


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_bytes="base64", val_json_bytes="base64")


class Candidate(_Stored):
    repeat: int
    priority: float
    weight: float
    margin: float
    event_step: int
    lineage: bytes  # an array of `samplers.sample.LEG`
    family: int = 0  # within its repeat

    @property
    def legs(self) -> NDArray[Any]:
        return np.frombuffer(self.lineage, LEG)

    @property
    def first_step(self) -> int:
        return int(self.legs["step"][0])


class OrdinarySegment(_Stored):
    """One that was run before any selection. Those of a block are not independent."""

    repeat: int
    id: str
    age: int = 0  # at its start
    steps: int
    block: str


class PathStatistics(_Stored):
    candidates: list[Candidate] = []  # in a pool, the kept ones and the first left out
    extremes: list[Candidate] = []  # those whose restart files are wanted
    furthest: list[Candidate] = []  # each more extreme than the last; in a pool, only one
    usual_distance: float = 0.0  # from the level: the lower quartile, over the paths of repeat 0
    genealogy: Genealogy | None = None  # of the first repeat that had a hit
    family_squares: list[float] = []  # along the curve of repeat 0, for when it is the only one
    family_shares: list[tuple[float, float]] = []  # likewise, for when there are a few
    ordinary: list[OrdinarySegment] = []  # whose fields give the climatology, with no control run

    def plus(self, new: PathStatistics, repeats: range, options: PathOptions) -> PathStatistics:
        """With what `new` holds of `repeats`."""
        candidates = self.candidates + [each for each in new.candidates if each.repeat in repeats]
        candidates.sort(key=lambda each: -each.priority)
        extremes = self.extremes + [each for each in new.extremes if each.repeat in repeats]
        furthest = self.furthest + [each for each in new.furthest if each.repeat in repeats]
        in_time = new.genealogy is not None and new.genealogy.repeat in repeats
        return PathStatistics(
            candidates=candidates[: options.sample_size + 1],
            extremes=most_extreme(extremes, options.restarts or 0),
            furthest=most_extreme(furthest, 1),
            usual_distance=new.usual_distance if 0 in repeats else self.usual_distance,
            genealogy=self.genealogy or (new.genealogy if in_time else None),
            family_squares=new.family_squares if 0 in repeats else self.family_squares,
            family_shares=new.family_shares if 0 in repeats else self.family_shares,
            ordinary=[*self.ordinary, *(e for e in new.ordinary if e.repeat in repeats)][
                :MOST_ORDINARY
            ],
        )

    def beyond(self, margin: float, size: int) -> PathStatistics:
        """The part of a pool's sample of `size` that passes a margin, with the weights it had."""
        bar = self.candidates[size].priority if len(self.candidates) > size else 0.0
        candidates = [
            each.model_copy(update={"weight": max(each.weight, bar)})
            for each in self.candidates[:size]
            if each.margin > margin
        ]
        return self.model_copy(update={"candidates": candidates})

    def suspects(self, event: CompiledEvent) -> list[Candidate]:
        """The most extreme hit, if it went so far beyond the level that it may have blown up."""
        scales = _FAR * self.usual_distance, _FAR_IN_LEVELS * abs(event.level)
        far = [path for path in self.furthest if any(0 < each < path.margin for each in scales)]
        return [] if event.ends_at_level else far

    def sample(self, keep: int) -> list[tuple[Candidate, float]]:
        """The kept paths, the most extreme first, with weights that sum to 1."""
        bar = self.candidates[keep].priority if len(self.candidates) > keep else 0.0
        kept = sorted(self.candidates[:keep], key=lambda each: -each.margin)
        total = sum(max(each.weight, bar) for each in kept)
        return [(each, max(each.weight, bar) / total) for each in kept]


def most_extreme(candidates: list[Candidate], count: int) -> list[Candidate]:
    """Relatives often share one peak, which is one event: the first of them stands for it."""
    by_margin = {each.margin: each for each in reversed(candidates)}
    return [by_margin[margin] for margin in sorted(by_margin, reverse=True)[:count]]
