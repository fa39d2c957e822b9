"""How a path is cut into segments. The same path always gives the same segments."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from tailrace.simulation.segments.program import ProgramTraits
from tailrace.simulation.segments.segment import Kick, Segment


class Stretch(NamedTuple):
    """A path up to the end of a segment."""

    segment: Segment
    before: Stretch | None
    step: int
    first_age: int  # for dates: the age of the path at step 0


def first_stretch(traits: ProgramTraits, key: int, step: int) -> Stretch:
    return Stretch(Segment.start(traits, key, step), None, step, traits.age_at_zero(key))


def next_stretch(traits: ProgramTraits, last: Stretch, key: int, until: int, kick: Kick) -> Stretch:
    """To the next multiple of `segment_steps`, or to `until` if that is sooner."""
    end = min((last.step // traits.segment_steps + 1) * traits.segment_steps, until)
    return Stretch(last.segment.followed_by(key, end - last.step, kick), last, end, last.first_age)


def route(
    traits: ProgramTraits, lineage: np.ndarray[Any, Any], end: int, amplitude: float
) -> list[Segment]:
    (step, key, _), *legs = lineage.tolist()
    stretch = first_stretch(traits, key, step)
    segments = [stretch.segment]
    for (_, key, perturbation_key), until in zip(
        legs, [*(leg[0] for leg in legs[1:]), end], strict=True
    ):
        kick = Kick(perturbation_key, amplitude)
        while stretch.step < until:
            stretch, kick = next_stretch(traits, stretch, key, until, kick), Kick()
            segments.append(stretch.segment)
    return segments
