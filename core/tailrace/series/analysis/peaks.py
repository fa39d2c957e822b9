"""The events beyond a threshold. Exceedances that come in clusters count once, at their peak."""

import math

import numpy as np

from tailrace.series.advice import setting
from tailrace.series.analysis.blocks import FEWEST, largest_of_each
from tailrace.series.job import Fit
from tailrace.series.record import Record
from tailrace.util.arrays import Floats, Ints
from tailrace.util.errors import refusal
from tailrace.util.formatting import counted

_CLUSTERED = 0.15  # of the gaps, beyond those that chance makes so short
_LONGEST_LULL = 16.0  # days. Events further apart only share a season
_SLACK = 0.12  # of a step, since the months differ by this much


def exceedances(record: Record, threshold: float, run_length: float | None) -> Ints:
    """A value that is over the threshold only by 32-bit rounding does not count."""
    tolerance = min(1e-7 * abs(threshold), 1e-4 * np.ptp(record.values))
    over = np.flatnonzero(record.values > threshold + tolerance)
    if run_length is None or not over.size:
        return over
    apart = np.diff(record.times[over], prepend=-np.inf) > run_length + _SLACK * _step(record)
    return over[largest_of_each(record.values[over], np.flatnonzero(apart))]


def _step(record: Record) -> float:
    """A list of events shows the step of its source only in its closest rows."""
    if record.periods is None:
        return record.step
    gaps = np.diff(record.times)
    return float(gaps[gaps > 0].min(initial=record.step))


def lull_within_events(record: Record, places: Ints) -> float | None:
    """Find the longest gap inside one event, or None if the places come one at a time.

    The run length doubles for as long as the gaps beyond it are short more often than those of a
    Poisson process. It looks far ahead, since a heat wave in an hourly record pauses every night.
    """
    step, gaps = _step(record), np.diff(record.times[places])
    gaps, total = np.round(gaps / step), record.observed[-1] / step
    if not _too_many_short(gaps, total, 0, 2, _CLUSTERED):
        return None
    longest = _LONGEST_LULL / step if record.clock.calendar else total / (2 * FEWEST)
    lengths = [2**n for n in range(1, max(int(math.log2(max(longest, 1))), 1) + 1)]
    for place, length in enumerate(lengths):
        later = lengths[place + 1 :]
        if not any(_too_many_short(gaps, total, length, each, _CLUSTERED / 2) for each in later):
            break
    return float(length * step)


def _too_many_short(gaps: Floats, total: float, inside: int, short: int, share: float) -> bool:
    """Ask it of the gaps between events, which are those longer than `inside` steps."""
    between = gaps[gaps > inside]
    free = max(total - gaps[gaps <= inside].sum() - inside * between.size, between.size + 1)
    chance = 1 - (1 - between.size / free) ** (short - inside)
    excess = (between <= short).sum() - chance * between.size
    return bool(excess > max(share * between.size, 3 * math.sqrt(chance * between.size), 2))


def run_length_of(record: Record, fit: Fit, threshold: float) -> float | None:
    if fit.decluster == "none":
        return None
    if fit.decluster in (None, "auto"):
        return lull_within_events(record, exceedances(record, threshold, None))
    assert fit.decluster
    return record.clock.span(fit.decluster, "fit.decluster")


def peaks_of(record: Record, fit: Fit, threshold: float) -> tuple[Ints, float | None]:
    """Find the peaks, and the run length that parted them. Raises `JobRefused`."""
    places = exceedances(record, threshold, length := run_length_of(record, fit, threshold))
    if places.size < FEWEST:
        way, end = ("above", "largest") if fit.sign > 0 else ("below", "smallest")
        few = f"only {counted(places.size, 'event')} went" if places.size else "nothing is"
        raise refusal(
            "fit.threshold",
            f"{few} {way} the threshold of {fit.sign * threshold:.7g}, and a fit needs {FEWEST}. "
            f"The {end} value is {fit.sign * record.values.max():.7g}"
            f"{_better_threshold(record, fit)}",
        )
    return places, length


def _better_threshold(record: Record, fit: Fit) -> str:
    for share in (0.98, 0.8, 0.5, 0.0)[record.values.size <= 2500 :]:
        level = float(f"{np.quantile(record.values, share):.6g}")
        peaks = record.values[exceedances(record, level, run_length_of(record, fit, level))]
        if np.unique(peaks).size >= FEWEST:
            return f"; try {setting('fit.threshold', fit.sign * level)}"
    return ", and no threshold leaves enough"
