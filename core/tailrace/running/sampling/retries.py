"""Allowing for paths that a retry drew again.

A segment that fails is retried with the same state and seed. If the program repeats itself, that
changes nothing. If it does not, as when it draws its own seed, the path that failed is replaced by
another. Programs tend to fail on extremes, so the replacement tends to be milder.

Nothing is known of the lost paths but their weight. So the upper end of an interval counts them all
as hits, and the lower end counts none of their replacements.
"""

import math
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from tailrace.estimates.intervals import student
from tailrace.estimates.paths.rebuilding import route_of
from tailrace.estimates.pool import Pool
from tailrace.events.study import Study
from tailrace.samplers.sample import Sample
from tailrace.schema.base import Caveat
from tailrace.schema.result import ConvergencePoint, CurvePoint, Estimate, Result
from tailrace.simulation.segmented import RecordingSimulator, segmented
from tailrace.simulation.simulator import Retry, Simulator
from tailrace.util.arrays import Floats
from tailrace.util.formatting import counted, figure

COLUMN = "retries"

Point = TypeVar("Point", CurvePoint, ConvergencePoint)


class _Sums(NamedTuple):
    """Over the segments that were retried."""

    segments: float = 0
    not_repeated: float = 0
    weight: float = 0
    squared_weights: float = 0
    weight_of_hits: float = 0


def sums_of(study: Study, sample: Sample, simulator: Simulator) -> Floats:
    """Sum up the retries of one repeat of a program."""
    if not (retries := cast(RecordingSimulator, simulator).retries()):
        return np.array(_Sums(), float)
    usual = _usual_weight(study, sample)
    weights = np.array([usual if each.weight is None else each.weight for each in retries.values()])
    of_hits = weights.sum() if study.compiled.time_averaged else _of_hits(study, sample, retries)
    not_repeated = sum(not each.repeats for each in retries.values())
    return np.array(_Sums(len(retries), not_repeated, weights.sum(), weights @ weights, of_hits))


def _usual_weight(study: Study, sample: Sample) -> float:
    """That of one path; or in long runs, the share of the windows that one segment bears on."""
    event, traits = study.compiled, segmented(study.model).traits
    if not (windows := event.windows):
        return 1 / study.replicas
    length = max(event.earliest, (windows.width + (windows.span or 0)) * windows.stride)
    return (length + traits.segment_steps + traits.memory_steps) / int(sample.steps.sum())


def _of_hits(study: Study, sample: Sample, retries: dict[str, Retry]) -> float:
    """Find the weight of the hits that passed through a retried segment on their way."""
    event, hits, total = study.compiled, sample.hits, 0.0
    for place, weight, step in zip(hits.place, hits.paths.weight, hits.readings[:, 0], strict=True):
        end = min(event.round_to_restart(int(step)), event.until)
        route, _ = route_of(study, hits.tree.lineage(place), end)
        total += weight * any(each.id in retries for each in route)
    return total


def with_redrawn_paths(result: Result, study: Study, pool: Pool) -> Result:
    """Values can repeat by chance, so one segment that does not casts doubt on every retry."""
    sums = _Sums(*pool.sums.get(COLUMN, ()))
    if not sums.not_repeated:
        return result
    lost = (sums.weight + student(math.inf) * math.sqrt(sums.squared_weights)) / pool.repeats
    gained, own = sums.weight_of_hits / pool.repeats, result.probability
    chance = _Allowance(lost, gained).chance(own)

    def allowed_for(at: Point) -> Point:
        event = study.compiled
        if isinstance(at, CurvePoint) and event.margin_at(at.level) < 0:
            return _Allowance(lost, lost, chance.low or 0.0).point(at)
        return _Allowance(lost, gained).point(at)

    message = (
        f"{counted(int(sums.segments), 'path')} failed and went on at a retry. The program gives "
        "other values each time from the same state and seed, so a retry drew a new path, and the "
        "estimate is too low if it fails on extremes. Such paths have a probability of "
        f"{figure(min(sums.weight / pool.repeats, 1), 2)}, and the interval allows for any outcome "
        "of theirs. Mend the failure, and have the program draw all its noise from its seed."
    )
    changes: dict[str, Any] = {
        "probability": chance,
        "curve": [*map(allowed_for, result.curve)],
        "convergence": [*map(allowed_for, result.convergence)],
        "saving": None,
        "rate_function": None,
        "redrawn_paths": int(sums.segments),
        "warnings": [*result.warnings, Caveat(code="paths_redrawn", message=message)],
    }
    if wait := result.return_time:
        low, high = _wait(wait.low, own.high, chance.high), _wait(wait.high, own.low, chance.low)
        changes["return_time"] = wait.model_copy(
            update={"low": low, "high": high, "std_error": None}
        )
    return result.model_copy(update=changes)


class _Allowance(NamedTuple):
    lost: float  # the most probability that the retries may have taken from the event
    gained: float  # the most that they may have added
    least: float = 0.0

    def ends(self, low: float | None, high: float | None) -> dict[str, Any]:
        return {
            "low": low and max(low - self.gained, min(self.least, low)),
            "high": high and min(high + self.lost, 1.0),
        }

    def chance(self, found: Estimate) -> Estimate:
        error = found.std_error and found.std_error + self.lost / student(math.inf)
        return found.model_copy(update={**self.ends(found.low, found.high), "std_error": error})

    def point(self, at: Point) -> Point:
        changes = self.ends(at.low, at.high)
        if isinstance(at, CurvePoint):
            changes["return_low"] = _wait(at.return_low, at.high, changes["high"])
            changes["return_high"] = _wait(at.return_high, at.low, changes["low"])
        return at.model_copy(update=changes)


def _wait(time: float | None, before: float | None, after: float | None) -> float | None:
    """Move an end of a return time as its probability moved. It is inverse to -log(1 - p)."""
    if before == after:
        return time
    if not (time and before and after and max(before, after) < 1):
        return None
    return time * math.log1p(-before) / math.log1p(-after)
