"""The moving mean of a series. A window that has a hole in it gives no value."""

from dataclasses import replace

import numpy as np

from tailrace.series.record import Record
from tailrace.util.arrays import Flags, Floats
from tailrace.util.errors import refusal


def moving_mean(record: Record, window: float) -> Record:
    """Each mean has the time of its last value."""
    centre, step = record.values.mean(), record.covers.mean()
    if window > record.observed[-1] / 2:
        raise refusal("fit.window", "is longer than half of the series")
    if np.ptp(record.covers) < 0.12 * step:
        if abs(round(window / step) * step / window - 1) > 0.05:
            steps = f"steps of {record.clock.in_words(record.step)}"
            raise refusal("fit.window", f"must be a whole number of the series' {steps}")
        means, whole = _by_count(record, centre, round(window / step))
    else:
        means, whole = _by_time(record, centre, window)
    if not whole.any():
        raise refusal("fit.window", "every window has a missing value; take a shorter one")
    # Round off the error of the long sums, so that equal means stay equal.
    resolution = 10 ** np.floor(np.log10(np.ptp(record.values)) - 9)
    return replace(record, values=np.round((means + centre) / resolution) * resolution).only(whole)


def _holes_before(record: Record) -> np.ndarray:
    return np.append(
        0, np.cumsum(np.diff(record.times) > 1.01 * record.covers[:-1], dtype=np.int32)
    )


def _by_count(record: Record, centre: float, count: int) -> tuple[Floats, Flags]:
    sums, holes = np.cumsum(record.values - centre), _holes_before(record)
    sums[count:] -= sums[:-count].copy()
    whole = np.zeros(sums.size, bool)
    whole[count - 1 :] = holes[count - 1 :] == holes[: holes.size - count + 1]
    return sums / count, whole


def _by_time(record: Record, centre: float, window: float) -> tuple[Floats, Flags]:
    integral = np.append(0, np.cumsum((record.values - centre) * record.covers))
    begins, holes = record.observed[1:] - window, _holes_before(record)
    first = np.searchsorted(record.observed, begins + 1e-9 * window, "right") - 1
    means = (integral[1:] - np.interp(begins, record.observed, integral)) / window
    return means, (first >= 0) & (holes[np.maximum(first, 0)] == holes)
