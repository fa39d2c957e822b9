"""The lengths and sizes of a repeat of branching. Lengths are in samples unless it says so."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from tailrace.events.windows import Windows
from tailrace.schema.measured import Statistics

A_SEASON = 2**40  # as a separation. A season's samples are linked only to each other
MAX_SAMPLES = 10**7  # in one repeat
MAX_SEGMENTS = 10**6
_PER_AGREEMENT = 5  # segments, so that a redraw has several lags to choose from
_FEWEST, _MOST = 8, 24  # segments in a build-up
_FARTHEST = 3  # times the agreement
LEAD = 1 / 8  # of a year: the time before a season that is looked at too
_FEWEST_REACHES = 4  # that a long run counts


class Predictors(NamedTuple):
    groups: tuple[tuple[str, ...], ...] = ((),)  # of observables
    fields: tuple[str, ...] = ()  # of a program
    variables: tuple[str, ...] = ()  # of equations, all in their order

    @property
    def observables(self) -> list[str]:
        return [each for group in self.groups for each in group]

    @property
    def traced(self) -> list[str]:
        """A variable is read from the states, which costs far less than tracing every step."""
        return [each for each in self.observables if each not in self.variables]


@dataclass(frozen=True)
class Plan:
    windows: Windows
    statistics: Statistics
    replicas: int = 0
    runs: int = 1

    @cached_property
    def memory(self) -> int:
        return self.windows.samples(max(self.statistics.memory, 1))

    @property
    def separation(self) -> int:
        return A_SEASON if self.windows.seasons else self.windows.separation(self.memory)

    @property
    def build_up(self) -> int:
        """From when an event can first be foreseen until it holds."""
        if (seasons := self.windows.seasons) and not seasons.year:
            return min(self.windows.width + self.lead, self.reach)
        return self.windows.width + self.lead

    @property
    def lead(self) -> int:
        """From when a window is first scored until it opens."""
        if not ((seasons := self.windows.seasons) and seasons.year):
            return self.memory
        # A slow variable, such as the soil, can decide a season and yet hardly show in the memory.
        return max(self.memory, self.windows.samples(LEAD * seasons.year))

    @property
    def shown(self) -> int:
        """The part of a kept path that is shown, before its event."""
        if (seasons := self.windows.seasons) and seasons.year:
            return self.build_up + (self.windows.span or 0)
        return self.reach

    @property
    def held_share(self) -> float:
        """Of an ordinary run's states, those that must be held until they are scored."""
        return min((self.shown + (self.farthest + 1) * self.segment) / self.reach, 1.0)

    @property
    def reach(self) -> int:
        """The length of a path that would show the event."""
        if seasons := self.windows.seasons:
            return self.windows.samples(seasons.year or seasons.closes)
        return self.build_up + (self.windows.span or 0)

    @cached_property
    def segment(self) -> int:
        """The time from one score to the next. It resolves both the build-up and the redraws.

        With noise there is no agreement, and it is as short as it may be: between two scores a
        path can leap past many levels, and then has too large a weight.
        """
        agreement = self.windows.samples(self.statistics.agreement)
        length = max(
            min(agreement / _PER_AGREEMENT, self.build_up / _FEWEST), self.build_up / _MOST
        )
        return max(round(length / self.windows.unit), 1) * self.windows.unit

    @property
    def agreement(self) -> float:
        """The segments for which a copy stays like its parent. With noise there are none."""
        return min(self.windows.samples(self.statistics.agreement), self.build_up) / self.segment

    @property
    def farthest(self) -> int:
        """The most segments that a redraw may go back."""
        return round(min(_FARTHEST * self.agreement, self.build_up / self.segment))

    @property
    def lead_in(self) -> int:
        """The segments at the start of a run that are only the past of later ones."""
        if self.windows.seasons:
            return 0
        past = max(self.windows.lead_in(self.separation) + 1, self.memory)
        return math.ceil(past / self.segment) + self.farthest + 1

    @property
    def shortest_run(self) -> int:
        """In segments."""
        if seasons := self.windows.seasons:
            return math.ceil(self.windows.samples(seasons.closes) / self.segment)
        return self.lead_in + math.ceil(_FEWEST_REACHES * self.reach / self.segment)

    @property
    def segments(self) -> int:
        """Those that a repeat pays for, with its spin-ups."""
        return self.replicas * self.reach // self.segment

    @property
    def most_segments(self) -> int:
        return min(MAX_SEGMENTS, MAX_SAMPLES // self.segment)

    def own_runs(self, given: int, spinup: float) -> tuple[int, int]:
        """Give the number and the length of the ordinary runs that a repeat makes itself.

        A control run gives it so many segments, and each run's spin-up takes so many.
        """
        share = 1 - self.statistics.branch_share
        wanted = share * (self.segments + given) - given
        if (seasons := self.windows.seasons) and not seasons.year:
            return self.runs, self.shortest_run
        runs = (
            max(round(self.runs * wanted / (share * self.segments or 1)), 1) if given else self.runs
        )
        length = int(wanted / runs - spinup)
        if given and length < self.shortest_run:
            return 0, 0
        return runs, max(length, self.shortest_run)
