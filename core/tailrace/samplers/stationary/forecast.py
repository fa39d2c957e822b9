"""A linear forecast of a window's mean, from the observable's own past, and when to resample.

If the observable were Gaussian, the forecast would be its conditional mean, and tilting by it the
best that can be done. It rests on a mean, a variance and a covariance, which a short run gives.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from tailrace.events.windows import Windows
from tailrace.schema.stationary import Statistics
from tailrace.util.arrays import Floats, Ints

_STEP = 0.6  # the variance of the log of a path's weight, from one resampling to the next
_MOST_CANDIDATES = 400
_STARTS_IN_A_RUN = 32
_SPARE = 1.1  # room for more copies than expected


class Resampling(NamedTuple):
    time: int  # in samples, from the window's start
    weights: Floats  # of the recent anomalies, in the forecast of what is still to come
    coming: float  # the share of the window that is still to come
    left: float  # the variance of the forecast's error
    origin: int = 0  # the resampling from which extra copies are run again
    rerun_share: float = 0.0  # of the population, at most

    def reruns(self, replicas: int) -> int:
        return math.ceil(self.rerun_share * replicas)


@dataclass(frozen=True)
class Plan:
    """Lengths are in samples. A path runs from `first` to the window's end, and `after` beyond."""

    windows: Windows
    statistics: Statistics
    mean: float  # of the excess over the level

    @cached_property
    def memory(self) -> int:
        return self.windows.samples(max(self.statistics.memory, 1))

    @cached_property
    def divergence(self) -> int:
        return self.windows.samples(self.statistics.divergence)

    @cached_property
    def lag(self) -> int:
        """How far back a copy is best perturbed."""
        return self.windows.samples(self.statistics.agreement)

    @property
    def separation(self) -> int:
        return self.windows.separation(self.memory)

    @property
    def tilt(self) -> float:
        """On the window's mean: the one that would make the level typical of a Gaussian."""
        return max(-self.mean, 0.0) / self.statistics.variance

    @property
    def depth(self) -> float:
        """The standard deviations between the mean and the level."""
        return self.tilt * math.sqrt(self.statistics.variance)

    @property
    def shifts(self) -> int:
        """A maximum's peak can be this far from the window that is tilted."""
        return 0 if self.windows.span == 0 else max(self.windows.width // 4, self.memory // 5, 1)

    @property
    def radius(self) -> int:
        return 0 if self.windows.span == 0 else self.separation

    @property
    def after(self) -> int:
        return self.windows.in_units(self.shifts + max(self.shifts, self.radius))

    @property
    def first(self) -> int:
        lead = 0.7 * self.memory + self.divergence * (self.windows.width < 3 * self.divergence)
        return self.windows.width - self.windows.in_units(self.windows.width + lead)

    @property
    def history(self) -> int:
        """Before `first`, which the long run supplies."""
        needed = max(self.after, self.separation) + self.first
        return self.windows.in_units(max(needed, self.lags[-1] + 1))

    @property
    def length(self) -> int:
        """Of a whole path."""
        return self.history + self.windows.width - self.first + self.after

    @property
    def spacing(self) -> int:
        """Between the starts that one run gives."""
        return self.windows.in_units(self.memory)

    @cached_property
    def lags(self) -> Ints:
        return np.unique(np.round(self.memory * np.array([0, 0.06, 0.15, 0.3])).astype(np.int64))

    def starts(self, replicas: int, runs: int | None) -> tuple[int, int]:
        """The runs, and the starts that each gives. Half as many as the replicas serve."""
        runs = min(runs or math.ceil(replicas / 2 / _STARTS_IN_A_RUN), max(replicas // 2, 1))
        return runs, max(math.ceil(replicas / 2 / runs), math.ceil(2 / runs))

    def samples_in_a_repeat(self, replicas: int, runs: int | None) -> int:
        """At most."""
        steps = self.resamplings
        again = sum(each.reruns(replicas) * (each.time - steps[each.origin].time) for each in steps)
        return self.samples_without_reruns(replicas, runs) + again

    def samples_without_reruns(self, replicas: int, runs: int | None) -> int:
        runs, each = self.starts(replicas, runs)
        in_runs = runs * (self.history + (each - 1) * self.spacing)
        return in_runs + replicas * (self.windows.width - self.first) + replicas // 2 * self.after

    @cached_property
    def resamplings(self) -> list[Resampling]:
        """At even steps in what the forecast knows. Late copies would not diverge in time."""
        windows, variance = self.windows, self.statistics.variance
        last = windows.width - max((self.divergence - self.lag) // 2, 1)
        every = windows.in_units(max((last - self.first) / _MOST_CANDIDATES, 1))
        chosen = [self._forecast(self.first)]
        for time in range(self.first + every, last + 1, every):
            now, latest = self._forecast(time), chosen[-1]
            learned = self.depth**2 * (latest.left - now.left) / variance
            if learned >= _STEP and time - latest.time >= max(self.divergence / 8, self.lag / 3):
                # Better too little than too much, after which few copies pass the test.
                excess = np.array([*(time - each.time for each in chosen), 0]) - self.lag
                origin = int(np.where(excess > 0, 2 * excess, -excess).argmin())
                copied = math.erf(math.sqrt(learned / 8))  # if the weights are log-normal
                share = min(_SPARE * copied, 0.9) * (origin < len(chosen))
                chosen.append(now._replace(origin=origin, rerun_share=round(share, 3)))
        return chosen

    @property
    def perturbations(self) -> float:
        """About how many a path that reaches the level has had."""
        return 0.5 * self.depth * math.sqrt(len(self.resamplings))

    @cached_property
    def _covariance(self) -> Floats:
        known = np.array(self.statistics.covariance)
        lags = np.arange(self.windows.width - self.first + self.lags[-1] + 2) * self.windows.stride
        found: Floats = np.interp(lags, np.arange(known.size) * self.statistics.lag, known, right=0)
        return found

    def _variance_of_a_sum(self, count: int) -> float:
        terms = (count - np.arange(count)) * self._covariance[:count]
        return max(float(2 * terms.sum() - terms[0]), 1e-3 * count * self._covariance[0])

    def _forecast(self, time: int) -> Resampling:
        covariance, width, lags = self._covariance, self.windows.width, self.lags
        future = np.arange(max(time, 0), width) - time + 1
        joint = covariance[future[:, None] + lags].sum(axis=0) / width
        known = covariance[abs(lags[:, None] - lags)] + 1e-4 * covariance[0] * np.eye(lags.size)
        if np.linalg.eigvalsh(known)[0] <= 0:  # a noisy covariance: use the latest value alone
            known, joint = np.diag(np.diag(known)), joint * (lags == 0)
        weights = np.array([float(f"{each:.6g}") for each in np.linalg.solve(known, joint)])
        share = self._variance_of_a_sum(future.size) / self._variance_of_a_sum(width)
        whole = self.statistics.variance * share
        left = max(whole - float((weights * joint).sum()), 0.02 * whole * (width > 1), 0.0)
        return Resampling(time, weights, future.size / width, left)


@lru_cache(maxsize=16)
def plan_for(windows: Windows, statistics: Statistics, sign: float, level: float) -> Plan:
    return Plan(windows, statistics, sign * (statistics.mean - level))
