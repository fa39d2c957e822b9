"""What a sampler hands back."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from tailrace.ensembles.tree import Tree
from tailrace.util.arrays import NONE, Flags, Floats, Ints, Keys

# A path is a start followed by *legs*: from a step on, it ran with the noise of a key, after a
# perturbation if it had one. The start comes first, with the key given to `Simulator.start`.
LEG = np.dtype([("step", "<i8"), ("key", "<u8"), ("perturbation", "<u8")])
UNPERTURBED = 0


class Lineages(Protocol):
    """How the paths in some places can be run again."""

    def lineage(self, place: int) -> NDArray[Any]:
        """The start and the legs of one path, as `LEG`s."""

    def last_keys(self, places: Ints) -> Keys:
        """A key for each, which no other has."""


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
    tree: Lineages


class Members(NamedTuple):
    """The whole paths that make up a batch's ensemble. Each repeat's weights sum to about 1."""

    repeat: Ints
    weight: Floats
    family: Ints
    lineage: Callable[[int], NDArray[Any]]
    is_ordinary: Flags | None = None  # if all the first paths are among them

    @classmethod
    def of(cls, paths: WeightedPaths, lineage: Callable[[int], NDArray[Any]]) -> "Members":
        return cls(paths.repeat, paths.weight, paths.family, lineage)

    @classmethod
    def unbranched(cls, start_keys: Keys, noise: Keys, each: int) -> "Members":
        """With so many to a repeat."""

        def lineage(place: int) -> NDArray[Any]:
            return np.array([(0, keys[place], UNPERTURBED) for keys in (start_keys, noise)], LEG)

        repeat, family = np.divmod(np.arange(noise.size), each)
        return cls(repeat, np.full(noise.size, 1 / each), family, lineage, repeat >= 0)


class Sample(NamedTuple):
    """A batch of repeats. The first three, and each of `columns`, have an entry for each."""

    estimate: Floats
    steps: Ints
    spinup_steps: Ints
    paths: WeightedPaths
    hits: Hits
    columns: dict[str, NDArray[Any]]  # for the method's estimator; see `Pool.plus`
    durations: WeightedPaths | None = None  # of episodes: a margin is the steps spent beyond
    curves: dict[str, WeightedPaths] | None = None  # other counts to pool by level, by name
    kept: Hits | None = None  # those to keep and map, if they need not have reached the event
    first_margins: Floats | None = None  # as [repeat, path], of the paths before any selection
    seasons: list[Floats] | None = None  # the margin of each, along each ordinary run that it made
    inflation: Floats | float = 1.0  # for each, how many of its families are worth one
    ensemble: Members | Tree | None = None  # a tree if the sampler has the rows itself


def hits_among(paths: WeightedPaths, place: Ints, readings: Floats, tree: Lineages) -> Hits:
    """From arrays that have an entry for each place in the tree."""
    return Hits(
        WeightedPaths._make(column[place] for column in paths), readings[place], place, tree
    )


def partings(lineages: Sequence[list[Any]], ends: Sequence[int]) -> Iterator[tuple[int, int]]:
    """For each path, give the earlier one that it stayed with longest, and the step it left at.

    One that shares no leg has `NONE`, and its own first step.
    """
    furthest: dict[Any, tuple[int, int]] = {}  # along a leg: the step, and whose it is
    for path, (legs, end) in enumerate(zip(lineages, ends, strict=True)):
        parent, step = NONE, legs[0][0]
        for leg, left in zip(legs, [*(each[0] for each in legs[1:]), end], strict=True):
            if leg in furthest:
                step, parent = min(left, furthest[leg][0]), furthest[leg][1]
            furthest[leg] = max(furthest.get(leg, (left, path)), (left, path))
        yield parent, step
