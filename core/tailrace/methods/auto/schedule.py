"""When a steered population is resampled, and how large it is in between."""

import numpy as np

from tailrace.events.compiling import CompiledEvent
from tailrace.schema.learned import MAX_RESAMPLINGS
from tailrace.util.arrays import Floats

_FEWEST_RESAMPLINGS = 16
_MOST_IN_A_MAXIMUM = 160
_LEAST_SHARE = 0.1


def evenly(event: CompiledEvent, start: int, count: int) -> list[int]:
    return _on_restart_steps(event, start, np.linspace(start, event.until, count + 1))


def resampling_count(
    kind: str, event: CompiledEvent, start: int, depth: float, memory: float
) -> int:
    """So that an interval changes a path's chance about e-fold."""
    climbs = max((event.until - start) / memory, 2) if kind == "maximum" else 2
    most = _MOST_IN_A_MAXIMUM if kind == "maximum" else MAX_RESAMPLINGS
    return int(np.clip(1.3 * depth**2 * climbs, _FEWEST_RESAMPLINGS, most))


def placed(kind: str, event: CompiledEvent, start: int, count: int, memory: float) -> list[int]:
    """A final value is decided in the last few correlation times, so those get most."""
    if kind != "final":
        return evenly(event, start, count)
    back = np.concatenate([[0], np.geomspace(1, event.until - start, 2000)])
    late = -np.expm1(-back / (1.5 * memory))
    passed = 0.65 * late / late[-1] + 0.35 * back / back[-1]
    places = event.until - np.interp(np.linspace(1, 0, count + 1), passed, back)
    return _on_restart_steps(event, start, places)


def while_copies_can_diverge(steps: list[int], until: int, lead: int) -> list[int]:
    """Copies stay alike for `lead` steps, so resampling later or much oftener only loses paths."""
    kept = steps[:1]
    for step in steps[1:]:
        if step - kept[-1] >= lead / 3 and step <= until - lead:
            kept.append(step)
    return kept


def _on_restart_steps(event: CompiledEvent, start: int, places: Floats) -> list[int]:
    steps = np.unique(np.round(places / event.restart_steps).astype(np.int64) * event.restart_steps)
    return [start, *(int(step) for step in steps if start < step < event.until)]


def shares(steps: list[int], until: int, noise: Floats, lead: int) -> list[float]:
    """Replicas go as the root of an interval's variance over its cost.

    Without noise, copies must be made `lead` steps before the variance that they are to share.
    """
    times, cost = np.array(steps), np.diff([*steps, until]).astype(float)
    reach = len(steps) // 20
    window = np.ones(2 * reach + 1) / (2 * reach + 1)
    smooth = np.convolve(np.pad(np.nan_to_num(noise) / cost, reach, "edge"), window, "valid")
    coming = [smooth[(times >= step) & (times <= step + lead)].max() for step in steps]
    # Never falling: a population that shrinks loses families, and the curve with them.
    wanted = np.sqrt(np.maximum.accumulate(coming) + 1e-300)
    share = np.maximum(wanted / np.quantile(wanted, 0.75), _LEAST_SHARE).clip(max=1.0)
    return [round(each, 2) for each in share.tolist()]
