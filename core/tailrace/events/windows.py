"""An event on a stationary model, as something that every window of a long run can show.

The observable is kept as *samples*: its means over `stride` steps. Their moving mean g, less the
level, decides every level event. A `final` or `average` event is g > 0 at one time, a `maximum` is
g > 0 at some time within a span, and with no horizon each peak of g above 0 is an episode.
"""

import math
from dataclasses import dataclass

_BLOCK = 8  # times the length of an event with all that it depends on


@dataclass(frozen=True)
class Windows:
    """Lengths are in samples."""

    stride: int  # steps in a sample
    width: int  # of the moving mean
    span: int | None  # from a maximum's first window to its last; None with no horizon
    unit: int  # between the states that the model can restart from

    def samples(self, steps: float) -> int:
        return math.ceil(steps / self.stride - 1e-9)

    def in_units(self, samples: float) -> int:
        return math.ceil(samples / self.unit - 1e-9) * self.unit

    def separation(self, memory: int) -> int:
        """Peaks that are closer than this are one episode."""
        return max(self.width // 2, math.ceil(1.3 * memory), 1)

    def lead_in(self, separation: int) -> int:
        """The samples that a run must have before one can be counted."""
        return self.width - 1 + (0 if self.span == 0 else max(self.span or 0, 2 * separation))

    def blocks(self, samples: int, separation: int) -> int:
        """The nearly independent stretches that a run of so many samples is cut into."""
        radius = 0 if self.span == 0 else max(self.span or 0, separation)
        counted = samples - self.lead_in(separation)
        return max(counted // (_BLOCK * (self.width + radius + separation)), 1)
