"""Growing branches off ordinary runs: RESTART (Villen-Altamirano 1991) with a fixed effort.

1. The ordinary runs are the *trunk*. They give a score, which forecasts the event.
2. Levels of that score are taken from low to high. At each, every path that crosses it upwards
   makes r - 1 copies on average. A copy ends when its score falls back to that level.
3. So above that level there are r times as many paths as there would have been. A segment's weight
   is one over the product of the r's of the levels below its score.

The trunk never ends, and counts in every sum with those same weights. Any r leaves the sums right,
so each is set to what the budget allows, and no tree is ever cut off. A level is the first at which
the crossings have halved, so that neither it nor r looks at what happened above it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tailrace.ensembles.ensemble import Ensemble
from tailrace.samplers.branching.copies import Copies, Lags, Shifts, births_at, crosses
from tailrace.samplers.branching.observing import Observer
from tailrace.samplers.branching.plan import Plan
from tailrace.samplers.branching.trunk import Trunk
from tailrace.samplers.resampling import resample
from tailrace.samplers.scores.forecast import TOP, Score
from tailrace.util.arrays import NONE, Floats, Ints, Keys
from tailrace.util.randomness import Purpose, derive, replica_keys, uniforms

_KEPT = 0.5  # of the crossings, from one level to the next
_BASE = 0.3  # the most of its time that the trunk spends above the first level
_FEWEST = 8  # crossings of a level. A budget too small for that stops short of the event
_GAPS = 3  # between the last levels, from which those to come are foreseen


class Levels(NamedTuple):
    score: list[float]
    ratio: list[float]

    def weights(self, scores: Floats) -> Floats:
        found: Floats = 1 / np.cumprod([1, *self.ratio])[np.searchsorted(self.score, scores)]
        return found


def grow(
    trunk: Trunk,
    observer: Observer,
    score: Score,
    plan: Plan,
    key: Keys,
    amplitude: float | None,
    on_level: Callable[[], None],
) -> Levels:
    ensemble, levels = trunk.ensemble, Levels([], [])
    ordinary = ensemble.score[ensemble.counted & (ensemble.score > -np.inf)].clip(max=TOP)
    level, tail = np.quantile(ordinary, [1 - _BASE, 0.95])
    gaps = [max(ordinary[ordinary >= tail].mean() - tail, 1e-3) * -math.log(_KEPT)] * _GAPS
    cost, at_the_top, lags, shifts = 0.0, 0, Lags(plan.agreement), Shifts()
    rising = _rising(ensemble, np.arange(ensemble.size), level)
    while (crossing := _crossings(ensemble, rising, level)).size and at_the_top < 2:
        on_level()
        size = ensemble.size
        _release_all_but(ensemble, observer, rising, 4 * lags.far)
        left = trunk.allowed - trunk.paid
        cost = cost if levels.score else _first_cost(trunk, lags, level, crossing)
        count = _copies(left / cost, crossing.size, (TOP - level) / np.mean(gaps[-_GAPS:]))
        if count:
            own = derive(key, Purpose.BRANCH, len(levels.score))
            # Systematic, so that every stretch of the trunk gets its share.
            due = np.full((1, crossing.size), count / crossing.size)
            parents = crossing[resample(due, 1 - uniforms(own))]
            births = births_at(trunk, lags, level, parents, replica_keys(own, count))
            routes, paid = trunk.remaking(np.append(births.source, parents)), trunk.paid
            if routes.cost >= left:
                break
            trunk.remake(routes)
            copies = Copies(ensemble, observer, score, lags, amplitude, level, births, shifts.share)
            if (taken := copies.follow(left - routes.cost)) is None:
                trunk.paid = trunk.allowed
                break
            trunk.paid += taken
            # A copy that is born as its season ends takes no steps, but is not to be had for ever.
            cost = max((trunk.paid - paid + cost * _FEWEST) / (count + _FEWEST), 1)
            shifts = shifts.after(copies.squared_shifts)
            lags = lags.after(copies.tried, int(copies.redrawn.sum()), plan, shifts)
            levels.score.append(level)
            levels.ratio.append(1 + count / crossing.size)
        at_the_top += level >= TOP
        rising = np.append(rising, _rising(ensemble, np.arange(size, ensemble.size), level))
        higher = min(_next_level(ensemble, rising, _KEPT * (crossing.size + count)), TOP)
        gaps += [higher - level] * bool(levels.score and higher < TOP)
        level, rising = higher, rising[ensemble.score[rising] > higher]
    on_level()
    return levels


def _copies(affordable: float, crossings: int, levels_above: float) -> int:
    """Bring the crossings to a number that the budget can keep up at every level to the top."""
    effort = (affordable + crossings) / (1 + levels_above * (1 - _KEPT))
    safe = (affordable - 3 * math.sqrt(max(affordable, 0))) / 1.1  # copies vary in their cost
    return max(int(min(max(effort, _FEWEST) - crossings, safe)), 0)


def _first_cost(trunk: Trunk, lags: Lags, level: float, crossing: Ints) -> float:
    """A copy lives for as long as the trunk stays above the level, and may need its state made."""
    ensemble = trunk.ensemble
    life = (ensemble.counted & (ensemble.score > level)).sum() / crossing.size
    return float(life + lags.far + trunk.remaking(crossing).cost / crossing.size)


def _rising(ensemble: Ensemble, places: Ints, level: float) -> Ints:
    """Choose those that can cross this level or a higher one."""
    above = places[ensemble.counted[places] & (ensemble.score[places] > level)]
    return above[ensemble.score[above] > ensemble.score_before(above)]


def _crossings(ensemble: Ensemble, rising: Ints, level: float) -> Ints:
    """Those of a family come together."""
    found = rising[crosses(ensemble, rising, level)]
    return found[np.argsort(ensemble.family[found], kind="stable")]


def _next_level(ensemble: Ensemble, rising: Ints, most: float) -> float:
    begins, ends = np.sort(ensemble.score_before(rising)), np.sort(ensemble.score[rising])
    crossings = np.searchsorted(begins, ends, "right") - np.searchsorted(ends, ends, "right")
    return float(ends[np.argmax(crossings <= most)])


def _release_all_but(ensemble: Ensemble, observer: Observer, places: Ints, back: int) -> None:
    """Free the states that are not within so many segments before those."""
    unneeded = ensemble.state != NONE
    for _ in range(back + 1):
        unneeded[places], places = False, ensemble.parent[places]
    observer.simulator.release(ensemble.state[unneeded])
    ensemble.state[unneeded] = NONE
