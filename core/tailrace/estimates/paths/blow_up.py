"""Whether the most extreme path looks like a run that blew up, but stayed finite.

Size alone does not show that: a heavy tail or a second well also lies far from the usual values.
But a heavy tail is reached by jumps or by a noisy climb, and a path slows down as it nears a well.
An instability grows smoothly by a steady or a rising factor, and the path does not come back.
"""

import math
from dataclasses import replace

import numpy as np

from tailrace.estimates.paths.composite import replay_steps, traced_event
from tailrace.estimates.paths.rebuilding import rebuild
from tailrace.estimates.paths.statistics import Candidate
from tailrace.events.study import Study
from tailrace.formulas import number
from tailrace.schema.base import Caveat
from tailrace.simulation.metering import spinup_of
from tailrace.simulation.segmented import in_segments
from tailrace.simulation.simulator import Simulator
from tailrace.util.arrays import Floats, Ints
from tailrace.util.formatting import time_at

_GROWTH = 300  # the factor over which a rise must be steady
_STRETCHES = 12  # into which that rise is cut
_SWINGS = 5  # at least, in the rise of an oscillation
# The least rise of the log in a stretch, over the mean of those before it and over that of all.
_STEADY, _STEADY_AT_FIRST = 0.75, 0.15
_MOST_TIMES = 2**14


def look_at(
    study: Study, path: Candidate, simulator: Simulator, most_steps: float
) -> tuple[list[Caveat], int]:
    """Run the path again. Returns the warning, if there is one, and the steps taken."""
    if (
        not in_segments(study.model)
        and replay_steps(study, path, spinup_of(simulator)) > most_steps
    ):
        return [], 0
    event, every = traced_event(study)[1], study.model.output_every
    event = replace(event, monitor=replace(event.monitor, trace=(event.subject,), hit=number(1)))
    end = path.event_step if study.compiled.time_averaged else event.until
    steps = np.arange(end, -1, -every * math.ceil((end + 1) / every / _MOST_TIMES))[::-1]
    values, taken = rebuild(
        simulator, event, study.perturbation, [path.legs], np.array([end]), steps[None]
    )
    seen = np.isfinite(values[0, :, 0])
    steps, series = steps[seen], values[0, seen, 0]
    if (rise := steady_rise(series)) is None:
        return [], taken
    first, last = rise
    message = (
        f"The most extreme path seems to blow up: its observable grew steadily from "
        f"{series[first]:.4g} to {series[last]:.4g} in a time of "
        f"{time_at(int(steps[last] - steps[first]), study.model.dt):g}, and did not come back. If "
        "the model is numerically unstable, such paths are no real events, and the answer counts "
        "them. Look at the paths, and try a smaller time step."
    )
    return [Caveat(code="blow_up", message=message)], taken


def steady_rise(series: Floats) -> tuple[int, int] | None:
    """The first and last places of a rise that is exponential or faster, and lasts to the end."""
    away = series - series[:1]
    if not away.any():
        return None
    last = int(np.argmax(abs(away)))
    clipped = abs(away[last:]).min() > abs(away[last]) / 2 and np.unique(series[last:]).size <= 2
    away = away[: last + 1] if clipped else away
    for places in (_stretches(away), _swings(away)):
        if places.size and _is_steady(abs(away[places])):
            return int(places[0]), int(places[-1])
    return None


def _stretches(away: Floats) -> Ints:
    """Evenly spaced places over the last rise, up to the end of the path."""
    last = away.size - 1
    first = np.flatnonzero(abs(away) <= abs(away[last]) / _GROWTH)[-1]
    places = last - max(math.ceil((last - first) / _STRETCHES), 1) * np.arange(_STRETCHES, -1, -1)
    return places[:0] if places[0] < 0 else places


def _swings(away: Floats) -> Ints:
    """The peaks of an oscillation over its last rise, but for the swing that is under way."""
    swings = np.split(np.arange(away.size), np.flatnonzero(np.diff(away > 0)) + 1)[:-1]
    peaks = np.array([each[np.argmax(abs(away[each]))] for each in swings], np.int64)
    small = np.flatnonzero(abs(away[peaks]) <= abs(away[peaks[-1:]]) / _GROWTH)
    first = min(small[-1], peaks.size - 1 - _SWINGS) if small.size else -1
    return peaks[:0] if first < 0 else peaks[first:]


def _is_steady(sizes: Floats) -> bool:
    if not sizes.all() or sizes[-1] < _GROWTH * sizes[0] / 2:
        return False
    rises = np.diff(np.log(sizes))
    before = np.cumsum(rises)[:-1] / np.arange(1, rises.size)
    return bool(
        rises.min() >= _STEADY_AT_FIRST * rises.mean() and (rises[1:] >= _STEADY * before).all()
    )
