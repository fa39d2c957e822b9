"""What a sampler hands back."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from tailrace.arrays import Floats, Ints


class WeightedPaths(NamedTuple):
    """In each repeat, the weighted sum of any quantity of these paths is unbiased for its mean."""

    repeat: Ints
    weight: Floats
    margin: Floats


class Sample(NamedTuple):
    """A batch of repeats. But for `paths`, each array has one entry for each repeat."""

    estimate: Floats
    steps: Ints
    spinup_steps: Ints
    paths: WeightedPaths
    diagnostics: dict[str, NDArray[Any]]  # those fields of `estimates.batch.ROW` that apply
