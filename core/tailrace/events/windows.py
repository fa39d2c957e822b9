"""An event as something that the windows of ordinary runs can show.

The observable is kept as *samples*: its means over `stride` steps. Their moving mean g, less the
level, decides every level event. A `final` or `average` event is g > 0 at one time, a `maximum` is
g > 0 at some time within a span, and with no horizon each peak of g above 0 is an episode.

In a stationary model every window counts. Otherwise only those within a *season* do, and each
season has one outcome. A model that repeats every year has one season after another. Any other has
one in each run, which ends at the horizon, and its runs are called *members*.
"""

import math
from dataclasses import dataclass

import numpy as np

from tailrace.schema.during import Days
from tailrace.simulation.dates import Clock
from tailrace.util.arrays import Ints

MOST_YEARLY_FAMILIES = 64  # beyond, neighbouring years share one: an ocean can make them alike
_BLOCK = 8  # times the length of an event with all that it depends on


@dataclass(frozen=True)
class Seasons:
    """Lengths are in steps."""

    opens: int  # the first that a path of the job meets
    closes: int
    is_one_window: bool  # whose length then follows the season's, as in a leap year
    clock: Clock | None = None  # if they come back every year
    days: Days | None = None
    every: int = 1  # from one row to the next

    @property
    def year(self) -> float | None:
        return self.clock.year if self.clock else None

    def between(self, first: int, last: int, first_age: int) -> Ints:
        """Give the steps at which each opens and closes, in a run that had that age at step 0."""
        if not (self.clock and self.days):
            return np.array([[self.opens, self.closes]])
        ages = self.clock.seasons(self.days, self.every, first_age + first, first_age + last)
        return np.array(ages, np.int64).reshape(-1, 2) - first_age


@dataclass(frozen=True)
class Windows:
    """Lengths are in samples."""

    stride: int  # steps in a sample
    width: int  # of the moving mean
    span: int | None  # from a maximum's first window to its last; None with no horizon
    unit: int  # between the states that the model can restart from
    seasons: Seasons | None = None
    conditions: int = 1  # with several, samples have a last axis for them, the event's own first
    is_spell: bool = False  # so that a window gives its least sample, and not its mean

    @property
    def is_plain(self) -> bool:
        return self.conditions == 1 and not self.is_spell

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
