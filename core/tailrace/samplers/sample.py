"""What a sampler hands back."""

from typing import NamedTuple

from tailrace.arrays import Flags, Floats, Ints


class WeightedPaths(NamedTuple):
    """Paths whose weights sum to 1 in each repeat, and average any path quantity without bias."""

    repeat: Ints
    weight: Floats
    margin: Floats


class Sample(NamedTuple):
    """A batch of repeats. But for `paths`, each array has one entry for each repeat."""

    estimate: Floats
    steps: Ints
    spinup_steps: Ints
    extinct: Flags
    paths: WeightedPaths
