"""The score of `forecast`, for windows that count only within a season.

What is usual then depends on the time, so it is taken out first: as a smooth annual cycle, or as
the members' mean at each step. One regression for each lead forecasts the anomaly of what a window
has still to see. It is fitted on the windows of the season and on those a little before it, and is
interpolated to the windows that are in fact left.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from tailrace.ensembles.ensemble import Ensemble
from tailrace.samplers.scores.forecast import (
    FOLDS,
    MOST_LEADS,
    MOST_ROWS,
    TOP,
    Tail,
    components_of,
    lags_within,
    products,
    projected,
    recent,
    ridge,
)
from tailrace.util.arrays import Flags, Floats, Ints
from tailrace.util.harmonics import Cycle


class Reach(NamedTuple):
    """In samples."""

    lead: int  # before the season, from which a path is scored
    memory: int
    settled: int  # and before which no member is


@dataclass(frozen=True)
class _Anomalies:
    """A *phase* is the samples since a season opened, and is negative before that."""

    lowest: int  # the phase of each table's first row
    sums: Floats  # of the usual samples up to each phase
    predictors: Floats  # [phase, input]
    components: Floats | None
    stiffness: Floats
    lags: Ints

    def usual_sums(self, first: Ints, last: Ints) -> Floats:
        ends = (self.sums.take(each - self.lowest, mode="clip") for each in (last, first))
        return np.asarray(np.subtract(*ends))

    def inputs(self, ensemble: Ensemble, places: Ints, predictors: Floats) -> Floats:
        now, stride = _phases(ensemble, places)[:, None], ensemble.windows.stride
        lags = np.minimum(
            self.lags, (ensemble.step[places] - ensemble.begins[places])[:, None] // stride
        )
        past = recent(ensemble, places, lags) - self.usual_sums(now - lags, now)
        usual = self.predictors.take(now[:, 0] - self.lowest, axis=0, mode="clip")
        return np.hstack([past, projected(self.components, predictors) - usual])


@dataclass(frozen=True)
class SeasonalForecast:
    tilt: float
    peak: float  # the usual margin of the highest window
    trend: float  # the share that counts of what another window usually falls short of that
    aim: float  # the margin that counts as the event
    reach: Reach
    anomalies: _Anomalies
    leads: Ints  # in samples, from 0 up
    weights: Floats  # [fold, lead, input]. The last input is 1
    errors: Floats  # the variance at each lead

    def of(self, ensemble: Ensemble, places: Ints, predictors: Floats) -> Floats:
        scores, own = np.full(places.size, -np.inf), _is_scored(ensemble, places, self.reach)
        places = places[own]
        ended = self.tilt * (ensemble.margins[places].max(axis=1) - self.aim)
        mean, variance, counts = self._windows_to_come(ensemble, places, predictors[own])
        mean, variance = self.tilt * (mean - self.aim), self.tilt**2 * variance
        tilts = np.clip(-mean / (variance + 1e-300), 0, 1)
        terms = np.where(counts, tilts * mean + tilts**2 * variance / 2, -np.inf)
        found = np.logaddexp.reduce(np.column_stack([terms, ended]), axis=1)
        # One window alone could never reach the top.
        scores[own] = np.where(ended > 0, np.inf, found + TOP * (not ensemble.windows.span))
        return scores

    def _windows_to_come(
        self, ensemble: Ensemble, places: Ints, predictors: Floats
    ) -> tuple[Floats, Floats, Flags]:
        """Forecast their margins, as [place, window], and say which of them count."""
        windows, now = ensemble.windows, _phases(ensemble, places)[:, None]
        last = _lengths(ensemble, places)[:, None]
        first, wanted = (
            (windows.width, self.leads[:0:-1]) if windows.span else (last, self.leads[-1:])
        )
        ahead = np.minimum(np.maximum(wanted, first - now), last - now)
        counts = (ahead > 0) & (np.diff(ahead, append=0) != 0)
        ahead = ahead.clip(0)
        seen = np.maximum(windows.width - ahead, 0)
        known = recent(ensemble, places, seen)
        usual = self.anomalies.usual_sums(now + ahead - (windows.width - seen), now + ahead)

        inputs = self.anomalies.inputs(ensemble, places, predictors)
        inputs, fold = np.column_stack([inputs, np.ones(places.size)]), ensemble.fold[places]
        by_lead = np.empty((places.size, self.leads.size))
        for each in np.unique(fold):
            by_lead[fold == each] = products(self.weights[each], inputs[fold == each])
        below, way = np.divmod(np.interp(ahead, self.leads, np.arange(self.leads.size)), 1)
        near = (below.astype(int) + np.arange(2)[:, None, None]).clip(max=self.leads.size - 1)
        lower, upper = (np.take_along_axis(by_lead, each, axis=1) for each in near)
        mean = (known + usual) / windows.width + lower + way * (upper - lower)
        if windows.span:
            whole = (
                self.anomalies.usual_sums(now + ahead - windows.width, now + ahead) / windows.width
            )
            mean += (self.peak - whole) * (1 - self.trend)
        return mean, np.interp(ahead, self.leads, self.errors), counts


def learn(
    ensemble: Ensemble,
    predictors: Floats,
    groups: list[int],
    reach: Reach,
    outcomes: Floats,
    rarest: float,
) -> SeasonalForecast | None:
    """Fit an ensemble that has no branches yet, and whose seasons had those margins.

    It aims beyond the level if that is commoner than `rarest`. It returns None if nothing varies,
    or if there are too few seasons.
    """
    places, windows = np.arange(ensemble.size), ensemble.windows
    rows = places[_is_scored(ensemble, places, reach) & ~ensemble.is_last(places)]
    if outcomes.size < 2 * FOLDS or not (
        rows.size and np.ptp(outcomes) > 1e-9 * abs(outcomes).max()
    ):
        return None
    furthest = math.ceil((windows.width + reach.lead) / ensemble.length)
    wanted = np.unique(np.linspace(1, furthest, MOST_LEADS).round().astype(np.int64))
    with threadpool_limits(1):  # one thread, for the same digits
        anomalies = _anomalies(ensemble, rows, predictors[rows], groups, reach)
        fits = {
            lead * ensemble.length: fit
            for lead in wanted.tolist()
            if (fit := _fit(ensemble, rows, predictors, anomalies, lead, reach.memory))
        }
    if not fits:
        return None
    weights, errors = (np.array([0 * each[0], *each]) for each in zip(*fits.values(), strict=True))
    tail = Tail.of(outcomes, outcomes.size)
    aim = tail.aim(rarest)
    by_fold = np.ascontiguousarray(weights.transpose(1, 0, 2))
    ends = np.arange(windows.width, _lengths(ensemble, places).max() + 1)
    peak = anomalies.usual_sums(ends - windows.width, ends).max() / windows.width
    # A level far beyond the forecast's errors is reached in a way that it does not know, such as by
    # tipping. It then cannot tell when, so the branches are spread more evenly in time.
    trend = min(tail.tilt * errors.max() / max(aim - peak, 1e-300), 1)
    return SeasonalForecast(
        tail.tilt, peak, trend, aim, reach, anomalies, np.array([0, *fits]), by_fold, errors
    )


def _fit(
    ensemble: Ensemble,
    rows: Ints,
    predictors: Floats,
    anomalies: _Anomalies,
    lead: int,
    memory: int,
) -> tuple[Floats, Floats] | None:
    """Give the weights, as [fold, input], and the error of a window so many segments ahead."""
    windows, ahead = ensemble.windows, lead * ensemble.length
    ends = _phases(ensemble, rows) + ahead
    last = _lengths(ensemble, rows)
    earlier = max(windows.width // 2, memory, 2 * ensemble.length)
    rows = rows[(ends <= last) & (ends >= (windows.width if windows.span else last) - earlier)]
    if rows.size < 2 * FOLDS:
        return None
    rows = rows[:: math.ceil(rows.size / MOST_ROWS)]
    ends, unseen = _phases(ensemble, rows) + ahead, min(ahead, windows.width)
    coming = recent(ensemble, rows + lead, np.array([unseen]))[:, 0]
    coming = (coming - anomalies.usual_sums(ends - unseen, ends)) / windows.width
    inputs = anomalies.inputs(ensemble, rows, predictors[rows])
    weights, offsets, left = ridge(
        inputs, coming[:, None], ensemble.fold[rows], anomalies.stiffness
    )
    return np.hstack([weights[:, 0], offsets]), left[0]


def _anomalies(
    ensemble: Ensemble, rows: Ints, predictors: Floats, groups: list[int], reach: Reach
) -> _Anomalies:
    seasons, stride = ensemble.windows.seasons, ensemble.windows.stride
    assert seasons
    year, places = seasons.year and seasons.year / stride, np.arange(ensemble.size)
    lags = lags_within(max(reach.memory, ensemble.length))
    lowest = -reach.lead - int(lags[-1])
    table = np.arange(lowest, _lengths(ensemble, places).max() + 1)

    phases = _phases(ensemble, places)[:, None] - np.arange(ensemble.length)[::-1]
    samples = np.diff(
        ensemble.sums, prepend=ensemble.sums_before(places, np.array([ensemble.length]))
    )
    wanted = (phases >= lowest) & (phases <= table[-1])
    sums = _usual(phases[wanted], samples[wanted][:, None], table, year)[:, 0].cumsum()

    now = _phases(ensemble, rows)
    components, stiffness = components_of(predictors - _usual(now, predictors, now, year), groups)
    usual = _usual(now, projected(components, predictors), table, year)
    return _Anomalies(lowest, sums, usual, components, stiffness, lags)


def _usual(phases: Ints, values: Floats, wanted: Ints, year: float | None) -> Floats:
    """Give the mean of [point, column] at the phases that are wanted."""
    seen, place, counts = np.unique(phases, return_inverse=True, return_counts=True)
    means = np.zeros((seen.size, values.shape[1]))
    np.add.at(means, place, values / counts[place, None])
    if year:
        return Cycle.of(seen / year, means, counts.astype(float)).at(wanted / year)
    return means.take(np.searchsorted(seen, wanted), axis=0, mode="clip")


def _phases(ensemble: Ensemble, places: Ints) -> Ints:
    return (ensemble.step[places] - ensemble.opens[places]) // ensemble.windows.stride


def _lengths(ensemble: Ensemble, places: Ints) -> Ints:
    return (ensemble.closes[places] - ensemble.opens[places]) // ensemble.windows.stride


def _is_scored(ensemble: Ensemble, places: Ints, reach: Reach) -> Flags:
    has_spread = ensemble.step[places] >= reach.settled * ensemble.windows.stride
    return has_spread & (_phases(ensemble, places) >= -reach.lead)
