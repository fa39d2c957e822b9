"""Ordinary long runs of a stationary model, and the few statistics that branching needs of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d

from tailrace.ensembles import series
from tailrace.events.compiling import compile_event
from tailrace.events.stationary import for_windows, windows_of
from tailrace.events.study import Study
from tailrace.events.windows import Windows
from tailrace.samplers.scores.forecast import Tail
from tailrace.simulation.metering import spinup_of
from tailrace.simulation.model import declared_by
from tailrace.simulation.simulator import Simulator
from tailrace.util.arrays import Floats, Keys, States
from tailrace.util.randomness import Purpose, derive, replica_keys

_FEWEST_RUNS, _MOST_RUNS = 3, 32
_SMALL = 0.1  # a correlation
_MEMORIES_IN_A_RUN = 6
MOST_SAMPLES = 2 * 10**6
_STATES_SEEN = 16  # along each run, for the variables' spreads


class Runs:
    """Runs side by side that can be taken further. They belong to one simulator."""

    def __init__(self, simulator: Simulator, study: Study, keys: Keys, steps: float) -> None:
        """As many as leave most of `steps` for the runs themselves."""
        compiled = compile_event(study.event, study.model)
        self.simulator, self.windows = simulator, windows_of(study.event, compiled, study.model)
        self.event = for_windows(compiled, self.windows, 0, study.model.dt)
        least = 10 * spinup_of(simulator) + 10 * self.windows.width * self.windows.stride
        most = max(_MOST_RUNS, declared_by(study.model).batch)
        self.count = int(np.clip(steps / least, _FEWEST_RUNS, most))
        self._places = replica_keys(keys, self.count)
        self.noise = derive(self._places, Purpose.NOISE)
        self.samples = series.squeezed(np.empty((self.count, 0, self.windows.conditions)))
        self.variables: list[Floats] = []

    @cached_property
    def states(self) -> States:
        """They are spun up when first wanted, unless a control run has given them by then."""
        return self.simulator.start(derive(self._places, Purpose.START)).states

    @property
    def room(self) -> float:
        """The samples for which `states` can be run on."""
        return math.inf

    def run(self, states: States, noise: Keys, samples: int) -> tuple[States, Floats]:
        return series.run_for(self.simulator, self.event, self.windows, states, noise, samples)

    def survey(self, windows_wanted: float, most_steps: float) -> "Survey | None":
        """Run until there are so many independent windows. None if not even one fits in a run."""
        windows, count = self.windows, self.count
        most = int(min(most_steps / windows.stride, MOST_SAMPLES) / count) // windows.unit
        most, found = most * windows.unit, None
        wanted = windows.in_units(
            max(windows_wanted * windows.width / count, 3 * windows.width, 32)
        )
        while (more := min(wanted, most) - self.samples.shape[1]) > 0:
            self._extend(more)
            if self.samples.shape[1] < 1.5 * windows.width + 4:
                return None
            found = Survey(self.samples, windows)
            needed = max(windows_wanted * found.scale / count, _MEMORIES_IN_A_RUN * found.memory)
            wanted = windows.in_units(needed) if needed > 1.2 * wanted else wanted
        return found

    def shaken(
        self, kick: Callable[[States], States], gap: int, settling: int, steps: float
    ) -> "Survey | None":
        """Run on with a perturbation after each gap. The first so many gaps are not counted."""
        count = int(steps / self.windows.stride / self.states.size / gap)
        if (count - settling) * gap < 1.5 * self.windows.width + 4:
            return None
        states, pieces = self.simulator.branch(self.states), []
        for _ in range(count):
            moved = kick(states)
            self.simulator.release(states)
            states, samples = self.run(moved, self.noise, gap)
            pieces.append(samples)
        self.simulator.release(states)
        return Survey(np.hstack(pieces[settling:]), self.windows)

    def _extend(self, samples: int) -> None:
        piece = self.windows.in_units(samples / _STATES_SEEN)
        for first in range(0, samples, piece):
            self.states, found = self.run(self.states, self.noise, min(piece, samples - first))
            self.samples = np.hstack([self.samples, found])
            self.variables.append(self.simulator.variables(self.states))


@dataclass(frozen=True)
class Survey:
    """Of the excess over the level, as [run, sample]. Lengths are in samples."""

    samples: Floats
    windows: Windows

    @cached_property
    def means(self) -> Floats:
        return series.nearness(series.reduced(self.samples, self.windows))

    @property
    def own(self) -> Floats:
        return series.own(self.samples)

    @cached_property
    def covariance(self) -> Floats:
        return _covariance(self.own - self.own.mean())

    @cached_property
    def memory(self) -> int:
        return _memory(self.covariance, self.own.size)

    @property
    def scale(self) -> float:
        """The distance between windows that are about independent."""
        return max(self.windows.width, self.memory)

    @property
    def count(self) -> float:
        """Of independent windows."""
        return self.means.size / self.scale + len(self.means) * (self.windows.width > self.memory)

    @property
    def mean(self) -> float:
        return float((self.samples if self.windows.is_plain else self.means).mean())

    @property
    def variance(self) -> float:
        """Of a window's mean."""
        return float(((self.means - self.mean) ** 2).mean()) / (1 - 1 / (self.count + 1))

    @property
    def varies(self) -> bool:
        return bool(self.means.std() > 1e-9 * abs(self.own).max())

    @property
    def episodes(self) -> int:
        """Of those beyond the level."""
        times = np.flatnonzero(np.pad(self.means > 0, ((0, 0), (0, math.ceil(self.scale)))))
        return int((np.diff(times, prepend=-np.inf) > self.windows.separation(self.memory)).sum())

    @cached_property
    def tail(self) -> Tail:
        return Tail.of(self.means.ravel(), self.count)

    def foresight(self, lag: int) -> float:
        """The largest correlation of a window with one that ends at least so long before it."""
        covariance = _covariance(self.means - self.means.mean())
        return float(abs(covariance[lag : 2 * lag]).max(initial=0) / covariance[0])

    def direct_counts(self) -> tuple[int, int]:
        """As hits among independent trials, to fall back on if the job itself finds nothing."""
        windows, size = self.windows, self.means.size
        if windows.span is None:
            return self.episodes, size
        if not self.episodes:
            return 0, int(size / (self.scale + windows.span))
        share = maximum_filter1d(self.means > 0, windows.span + 1).mean()
        return self.episodes, round(self.episodes / share)

    def is_steady(self) -> bool:
        """Whether the runs are independent at equal times. In step with a season, they are not."""
        runs, common = len(self.own), self.own.mean(axis=0)
        own = self.own - common
        if not own.var() > 1e-6 * self.own.var():
            return False
        shared = (runs * common.var() / self.own.var() - 1) / (runs - 1)
        pairs = self.own.size * (runs - 1) / 2 / _memory(_covariance(own), own.size)
        return bool(shared < 0.1 + 4 / math.sqrt(pairs))


def _covariance(anomalies: Floats) -> Floats:
    length = anomalies.shape[1]
    size = fft.next_fast_len(2 * length)
    sums = fft.irfft((abs(fft.rfft(anomalies, size)) ** 2).sum(axis=0), size)[: length // 2 + 1]
    covariance: Floats = sums / (len(anomalies) * (length - np.arange(sums.size)))
    return covariance


def _memory(covariance: Floats, samples: int) -> int:
    """The first lag from which the correlation stays small for as long again."""
    if not covariance[0] > 0:
        return 1
    correlation, lags = abs(covariance / covariance[0]), np.arange(covariance.size)
    noise = np.sqrt(2 * np.cumsum(correlation**2) / samples)  # Bartlett's
    large = np.cumsum(correlation > np.maximum(_SMALL, 2 * noise))
    quiet = large[np.minimum(2 * lags, lags[-1])] == np.append(-1, large[:-1])
    return int(quiet.argmax()) if quiet.any() else int(lags[-1])
