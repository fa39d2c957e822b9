"""Ordinary seasons or members, and the statistics that branching needs of them.

They stand in for the long runs of `ordinary.py`. There are only a few, so the tail is taken from a
normal law. The memory is that of the departures from their mean at the same time.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tailrace.ensembles import series
from tailrace.events.study import Study
from tailrace.events.windows import Seasons, Windows
from tailrace.methods.pilots.ordinary import MOST_SAMPLES, Runs, Survey
from tailrace.samplers.branching.plan import LEAD
from tailrace.samplers.scores.forecast import Tail
from tailrace.simulation.metering import spinup_of
from tailrace.simulation.model import declared_by
from tailrace.simulation.simulator import Simulator
from tailrace.util.arrays import Floats, Ints, Keys, States
from tailrace.util.randomness import Purpose, derive, replica_keys

FEWEST, _MOST = 6, 400  # seasons
_MOST_RUNS = 8  # through the years
_STOPS = 16  # along members, at one of which their perturbed copies begin
_SPREAD = 0.5  # of the members' later spread, at which they have settled
_FOR_A_TAIL = 100  # seasons
_QUARTILE, _EXCESS = 0.674, 0.597  # of a normal law: its upper quartile, and the mean beyond that


def margins_of(
    rows: Floats,
    windows: Windows,
    length: int,
    joined: Callable[[Floats], Floats] = series.nearness,
) -> Floats:
    """Give each season's margin, from [season, sample]. The last so many samples are within it."""
    assert windows.seasons
    width = length if windows.seasons.is_one_window else windows.width
    margins = joined(series.reduced(rows[:, -length:], windows, width))
    return margins.max(axis=1) if windows.span else margins[:, -1]


def seasons_along(samples: Floats, windows: Windows, first_age: int) -> list[tuple[int, Ints]]:
    """Give the run and the first and last sample of each season that has all its rows."""
    assert windows.seasons
    bounds = windows.seasons.between(0, samples.shape[1] * windows.stride, first_age)
    return [
        (run, each)
        for run, own in enumerate(samples)
        for each in bounds // windows.stride
        if not np.isnan(own[each[0] : each[1]]).any()
    ]


def outcomes_along(samples: Floats, windows: Windows, first_age: int) -> Floats:
    found = seasons_along(samples, windows, first_age)
    each = (
        margins_of(samples[run, None, :last], windows, last - first, series.together)
        for run, (first, last) in found
    )
    return np.concatenate([np.empty(0), *each])


@dataclass(frozen=True)
class SeasonalSurvey(Survey):
    """Its samples are anomalies, as [season, sample]."""

    outcomes: Floats
    settled: int = 0  # samples
    margins: Floats | None = None  # of every season; with several conditions, `outcomes` are not

    @classmethod
    def of(
        cls, rows: Floats, windows: Windows, outcomes: Floats, settled: int = 0
    ) -> "SeasonalSurvey":
        known = rows[:, settled:]
        known = known[:, ~np.isnan(series.own(known)).any(axis=0)]
        scale = math.sqrt(len(rows) / (len(rows) - 1))
        return cls((known - known.mean(axis=0)) * scale, windows, outcomes, settled)

    @property
    def count(self) -> float:
        return self.outcomes.size

    @property
    def mean(self) -> float:
        return float(self.outcomes.mean())

    @property
    def variance(self) -> float:
        return float(self.outcomes.var(ddof=1))

    @property
    def varies(self) -> bool:
        return bool(np.ptp(self.outcomes) > 1e-9 * abs(self.outcomes).max() and self.samples.any())

    @cached_property
    def tail(self) -> Tail:
        if self.outcomes.size >= _FOR_A_TAIL:
            return Tail.of(self.outcomes, self.count)
        spread = math.sqrt(self.variance)
        return Tail(self.mean + _QUARTILE * spread, 0.25, _EXCESS * spread)

    def direct_counts(self) -> tuple[int, int]:
        margins = self.outcomes if self.margins is None else self.margins
        return int((margins > 0).sum()), margins.size

    def is_steady(self) -> bool:
        return True


def rows_of(samples: Floats, windows: Windows, found: list[tuple[int, Ints]]) -> Floats:
    """Cut out each season with the time before it, so that all close at the last sample."""
    assert windows.seasons
    length = _length(windows) + windows.samples(LEAD * (windows.seasons.year or 0))
    padded = np.concatenate(
        [np.full((len(samples), length, *samples.shape[2:]), np.nan), samples], 1
    )
    return np.array([padded[run, last : last + length] for run, (_, last) in found])


def survey_along(samples: Floats, windows: Windows, first_age: int) -> SeasonalSurvey | None:
    """Of long runs, as [run, sample]."""
    if len(found := seasons_along(samples, windows, first_age)) < FEWEST:
        return None
    rows = rows_of(samples, windows, found[:: math.ceil(len(found) / _MOST)])
    # A run's first season may have no time before it, and should not hide that of the others.
    whole = rows[~np.isnan(series.own(rows)).any(axis=1)]
    rows = whole if len(whole) >= FEWEST else rows
    outcomes = margins = outcomes_along(samples, windows, first_age)
    if windows.conditions > 1:  # a leap year's season may be the one that is a day longer
        outcomes = margins_of(rows, windows, min(_length(windows), *(b - a for _, (a, b) in found)))
    return replace(SeasonalSurvey.of(rows, windows, outcomes), margins=margins)


class SeasonalRuns(Runs):
    """After a survey, each of `states` stands early in a season, whose ordinary course is known."""

    def __init__(self, simulator: Simulator, study: Study, keys: Keys, steps: float) -> None:
        super().__init__(simulator, study, keys, steps)
        assert self.windows.seasons
        self._seasons: Seasons = self.windows.seasons
        self._keys, self._steps, self._first_age = keys, steps, declared_by(study.model).first_age
        each = spinup_of(simulator) + self._seasons.closes
        if year := self._seasons.year:
            self._set_count(int(np.clip(steps / (each + 3 * year), 2, _MOST_RUNS)))
        else:
            most = min(_MOST, MOST_SAMPLES // self.windows.samples(each))
            self._set_count(max(int(min(steps / each, most)), FEWEST))
        self._rows, self._closes = np.empty((0, 0)), np.empty(0, np.int64)
        self._least = np.array([-np.inf])  # each one's margin at its start, if that counts

    def _set_count(self, count: int) -> None:
        self.count, self._places = count, replica_keys(self._keys, count)
        self.noise = derive(self._places, Purpose.NOISE)

    @property
    def room(self) -> float:
        if self._seasons.year:
            return math.inf
        return (
            self._seasons.closes - int(self.simulator.steps_of(self.states)[0])
        ) // self.windows.stride

    def survey(self, windows_wanted: float, most_steps: float) -> SeasonalSurvey | None:
        """It takes the steps that it was made for, or more if those hold too few seasons."""
        if (year := self._seasons.year) is None:
            return self._of_members() if self.count * self._seasons.closes <= most_steps else None
        each = self._steps / self.count - spinup_of(self.simulator) - self._seasons.closes
        years = max(min(each / year, _MOST / self.count), math.ceil(FEWEST / self.count))
        bounds = self._seasons.between(
            0, self._seasons.closes + int((int(years) + 0.1) * year), self._first_age
        )
        return self._of_years(bounds) if self.count * bounds[-1, 1] <= most_steps else None

    def _of_years(self, bounds: Ints) -> SeasonalSurvey | None:
        windows, held, parts = self.windows, [], []
        stops = self._early_in(bounds[:, 0])
        ends = [
            *stops[stops > 0],
            windows.in_units(windows.samples(bounds[-1, 1])) * windows.stride,
        ]
        states = self.states
        for length in np.diff(np.maximum.accumulate([0, *ends])) // windows.stride:
            states, samples = self.run(states, self.noise, int(length))
            parts.append(samples)
            held.append(self.simulator.branch(states))
        samples, later = np.hstack(parts), bounds[stops > 0] // windows.stride
        found = [(run, each) for each in later for run in range(self.count)]
        self.begin_at(np.concatenate(held[:-1]), samples, found)
        return survey_along(samples, windows, self._first_age)

    def _early_in(self, opens: Ints) -> Ints:
        unit = self.windows.unit * self.windows.stride
        return (opens - round(LEAD * (self._seasons.year or 0))) // unit * unit

    def begin_at(self, states: States, samples: Floats, found: list[tuple[int, Ints]]) -> None:
        """Take states that are each before one of those seasons of [run, sample]."""
        self.states, self._rows = states, rows_of(samples, self.windows, found)
        self._closes = np.array([last for _, (_, last) in found]) * self.windows.stride
        self.noise = derive(replica_keys(self._keys, states.size), Purpose.NOISE)
        self.variables = [self.simulator.variables(states)]

    def begin_in_control(self, kept: tuple[Ints, Ints], samples: Floats, first_age: int) -> bool:
        """Run from a control's kept states to a few of its seasons, if any has one before it."""
        found, chosen = seasons_along(samples, self.windows, first_age), []
        for run, bounds in found:
            stop = int(self._early_in(bounds[:1] * self.windows.stride)[0])
            earlier = np.flatnonzero(
                (kept[0] == run) & (kept[1] <= bounds[0] * self.windows.stride)
            )
            if earlier.size:
                chosen.append((max(stop - kept[1][earlier[-1]], 0), earlier[-1], run, bounds))
        if not chosen:
            return False
        chosen.sort(key=lambda each: each[0] // self.windows.stride // _length(self.windows))
        way, place, runs, bounds = zip(*chosen[:FEWEST], strict=True)
        steps, unit = kept[1][[*place]], self.windows.unit * self.windows.stride
        begun = self.simulator.start(np.array(place, np.uint64), steps).states
        noise = derive(replica_keys(self._keys, begun.size), Purpose.NOISE)
        until = -(-(steps + way) // unit) * unit
        ran = self.simulator.advance(begun, noise, self.event.monitor, until, keep_ends=True)
        self.begin_at(ran.ends, samples, [*zip(runs, bounds, strict=True)])
        return True

    def _of_members(self) -> SeasonalSurvey:
        windows, simulator = self.windows, self.simulator
        length = windows.samples(self._seasons.closes)
        piece, states, held, parts = windows.in_units(length / _STOPS), self.states, [], []
        if self.event.looks_at_the_start:
            first_rows = simulator.advance(states, self.noise, self.event.monitor, 0).trace
            self._least = series.nearness(series.squeezed(first_rows))[:, 0]
        for first in range(0, length, piece):
            held.append(simulator.branch(states))
            states, samples = self.run(states, self.noise, min(piece, length - first))
            parts.append(samples)
        rows = np.hstack(parts)
        spread = series.own(rows).std(axis=0)
        settled = int(np.argmax(spread >= _SPREAD * np.median(spread[length // 2 :])))
        first = min(math.ceil(settled / piece), len(held) - 1)
        self.states, self._rows = held[first], rows
        self._closes = np.full(self.count, self._seasons.closes)
        self.variables = [_at_equal_times(np.array([*map(simulator.variables, held[first:])]))]
        outcomes = np.fmax(margins_of(rows, windows, _length(windows)), self._least)
        return SeasonalSurvey.of(rows, windows, outcomes, settled)

    def shaken(
        self, kick: Callable[[States], States], gap: int, settling: int, steps: float
    ) -> Survey | None:
        """Run the same seasons again."""
        simulator, stride = self.simulator, self.windows.stride
        left = (self._closes - simulator.steps_of(self.states)) // stride
        length = (
            int(left.max()) if self._seasons.year is None else self.windows.in_units(left.max())
        )
        if (count := int(min(steps / stride / length, _MOST))) < FEWEST:
            return None
        own, pieces = np.arange(count) % self.states.size, []
        states = simulator.branch(self.states[own])
        for first in range(0, length, gap):
            moved = kick(states)
            simulator.release(states)
            states, samples = self.run(moved, self.noise[own], min(gap, length - first))
            pieces.append(samples)
        simulator.release(states)
        rows = self._rows[own]
        for row, course, new in zip(rows, np.hstack(pieces), left[own], strict=True):
            row[-new:] = course[:new][-len(row) :]
        outcomes = margins_of(rows, self.windows, _length(self.windows))
        outcomes = np.fmax(outcomes, self._least[own % self._least.size])
        return SeasonalSurvey.of(rows, self.windows, outcomes)


def _length(windows: Windows) -> int:
    """Of a season, in samples. One that has a leap day is taken to be as long."""
    assert windows.seasons
    return (windows.seasons.closes - windows.seasons.opens) // windows.stride


def _at_equal_times(variables: Floats) -> Floats:
    """Pool [time, member, variable], without the spread that a trend or a clock would add.

    A perturbation draws a variable towards its mean, which would hold back one that has a trend. So
    such a variable is given no spread, and is left alone, if any other can be perturbed.
    """
    apart = variables - variables[:, :1]
    pooled = apart - apart.mean(axis=1, keepdims=True)
    varies = apart.any(axis=(0, 1))
    is_steady = varies & (variables.mean(axis=1).std(axis=0) < pooled.std(axis=(0, 1)))
    kept = is_steady if is_steady.any() else varies
    steady: Floats = np.where(kept, pooled + variables.mean(axis=(0, 1)), 0.0)
    return steady.reshape(len(variables) * variables.shape[1], -1)
