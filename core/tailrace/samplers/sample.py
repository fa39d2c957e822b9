"""What a sampler hands back."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from tailrace.samplers.lineage import FamilyTree
from tailrace.util.arrays import Floats, Ints


class WeightedPaths(NamedTuple):
    """In each repeat, the weighted sum of any quantity of these paths is unbiased for its mean."""

    repeat: Ints
    weight: Floats
    margin: Floats
    family: Ints  # which of its repeat's first paths it descends from


class Hits(NamedTuple):
    """The paths that reached the event, repeat by repeat."""

    paths: WeightedPaths
    readings: Floats
    place: Ints  # in the tree
    tree: FamilyTree


class Sample(NamedTuple):
    """A batch of repeats. The first three, and each of `columns`, have an entry for each."""

    estimate: Floats
    steps: Ints
    spinup_steps: Ints
    paths: WeightedPaths
    hits: Hits
    columns: dict[str, NDArray[Any]]  # for the method's estimator; see `Pool.plus`
    durations: Floats | None = None  # for each hit: the steps that its episode spends beyond
    time_weights: Floats | None = None  # for each path: for the share of time beyond a level
    episode_weights: Floats | None = None  # likewise, for the episodes of an event with a span
    kept: Hits | None = None  # those to keep and map, if they need not have reached the event
    first_margins: Floats | None = None  # as [repeat, path], of the paths before any selection


def hits_among(paths: WeightedPaths, place: Ints, readings: Floats, tree: FamilyTree) -> Hits:
    """From arrays that have an entry for each place in the tree."""
    return Hits(
        WeightedPaths._make(column[place] for column in paths), readings[place], place, tree
    )
