"""The copies of one level: each is redrawn, and then followed until its score falls to the level.

Without noise, a copy stays like its parent long after it is perturbed. So it goes back a few
segments, is perturbed there, and runs on. If it then crosses the level again, it is a new way to
that crossing, and is about to diverge. Otherwise the copy is perturbed where it stood. Only the
first crossing in that range of segments counts, on both paths, which makes the move reversible: it
leaves the law of the paths that cross unchanged.

A perturbation where the copy stood is no such move. If it shifts the score by d, it lowers the log
of the copy's chance by about half the variance of d. That is little for a linear forecast of the
state, but much for an emulator's, which sees the perturbation grow. So the falls of d are measured
against its rises, and only as many of those copies are perturbed as keep that loss small. The
others repeat their parents.
"""

from typing import NamedTuple

import numpy as np

from tailrace.ensembles.ensemble import Ensemble
from tailrace.samplers.branching.observing import Observer
from tailrace.samplers.branching.plan import Plan
from tailrace.samplers.branching.trunk import Trunk
from tailrace.samplers.scores.forecast import TOP, Score
from tailrace.util.arrays import NONE, Flags, Floats, Ints, Keys
from tailrace.util.randomness import Purpose, derive, uniforms

_NEAR = 0.4  # of the farthest
_ACCEPTED = 0.6  # the share of redraws that is aimed at. More means that they change too little
_SHORTEST = 0.7  # of the agreement. Shorter redraws left small jobs on lorenz96 with twins alone
# A limit on the mean of -d|d| over all the copies that stand. On lorenz96, linear forecasts gave a
# mean square of up to 0.2, and an emulator 2 to 3. With no limit its answers were 6 times too low.
_MOST_SHIFT = 0.3
_FAR = 2.0  # below the level, beyond which a lower score makes no difference to a copy
_FEWEST_SHIFTS = 4  # of none at all, so that one or two large ones decide nothing


class Shifts(NamedTuple):
    """What perturbations did to the scores of the copies that stood, at the levels so far."""

    copies: float = 0
    squares: float = 0.0

    @property
    def share(self) -> float:
        """Of those copies, the share that may be perturbed."""
        return min(_MOST_SHIFT * (self.copies + _FEWEST_SHIFTS) / max(self.squares, 1e-300), 1)

    def after(self, squares: Floats) -> "Shifts":
        """The score sharpens on the way up, so earlier levels count for less."""
        return Shifts(self.copies / 2 + squares.size, self.squares / 2 + float(squares.sum()))


class Lags(NamedTuple):
    """The range of segments that a redraw goes back."""

    reach: float

    @property
    def far(self) -> int:
        return round(self.reach)

    @property
    def near(self) -> int:
        return min(max(round(_NEAR * self.reach), 1), self.far)

    def after(self, tried: int, accepted: int, plan: Plan, shifts: Shifts) -> "Lags":
        """Adjust them by how a level's redraws fared. A few tries move them little.

        A score that a perturbation shifts at once need not wait for the paths to diverge.
        """
        share = (accepted + 10 * _ACCEPTED) / (tried + 10)
        shortest = max(_SHORTEST * plan.agreement * shifts.share, min(self.reach, 1))
        return Lags(min(max(self.reach * (share / _ACCEPTED) ** 1.5, shortest), plan.farthest))


class Births(NamedTuple):
    crossing: Ints  # the segment in which each one's parent crossed
    source: Ints  # the segment from which it is redrawn, or else the same
    keys: Keys


def crosses(ensemble: Ensemble, places: Ints, level: float) -> Flags:
    return (ensemble.score_before(places) <= level) & (ensemble.score[places] > level)


def births_at(trunk: Trunk, lags: Lags, level: float, crossing: Ints, keys: Keys) -> Births:
    """Choose how far back each copy goes. Redraws of redraws can, rarely, pass the states held."""
    ensemble, choices = trunk.ensemble, lags.far - lags.near + 1
    back = lags.near + (uniforms(derive(keys, Purpose.REDRAW)) * choices).astype(np.int64)
    source, is_first = crossing, np.ones(crossing.size, bool)
    for gone in range(1, lags.far + 1):
        source = np.where(gone <= back, ensemble.before(source), source)
        is_first &= ~((gone <= back - lags.near) & crosses(ensemble, source, level))
        is_first &= source != NONE
    is_first &= trunk.has_states(source)
    return Births(crossing, np.where(is_first, source, crossing), keys)


class Copies:
    """They do not interact, so each goes on as soon as its own segment has been run."""

    def __init__(
        self,
        ensemble: Ensemble,
        observer: Observer,
        score: Score,
        lags: Lags,
        amplitude: float | None,
        level: float,
        births: Births,
        perturbed_share: float,
    ) -> None:
        self._ensemble, self._observer, self._score, self._lags = ensemble, observer, score, lags
        self._amplitude, self._level, self._births = amplitude, level, births
        self._first, count = ensemble.size, births.keys.size
        self._paths = ensemble.path.max() + 1 + 2 * np.arange(count)  # the next, if not redrawn
        self._tip, self._since = births.source.copy(), np.zeros(count, np.int64)
        self._noise, self._kick = np.zeros((2, count), np.uint64)
        self._newborn = np.full(count, NONE)  # its own state, until it has run a segment
        self._redrawing = births.source != births.crossing
        self._alive = np.ones(count, bool)
        self._is_perturbed = uniforms(derive(births.keys, Purpose.KEEP)) <= perturbed_share
        self._shifts = np.full(count, np.nan)
        self.tried = int(self._redrawing.sum())
        self.redrawn = np.zeros(count, bool)

    def follow(self, most: int) -> int | None:
        """Returns the segments that they took. If those would pass `most`, all are given up."""
        self._leave(np.flatnonzero(self._redrawing), Purpose.REDRAW)
        self._stand(np.flatnonzero(~self._redrawing))
        ensemble, done = self._ensemble, 0
        while (alive := np.flatnonzero(self._alive)).size and done + alive.size <= most:
            tips = self._tip[alive]
            states = np.where(
                self._newborn[alive] == NONE, ensemble.state[tips], self._newborn[alive]
            )
            ready = self._observer.ready(states, self._noise[alive], ensemble.step[tips])
            self._advance(alive[ready], states[ready])
            done += int(ready.sum())
        self._tidy(given_up=bool(alive.size))
        return None if alive.size else done

    @property
    def squared_shifts(self) -> Floats:
        """Between each perturbed copy that stood and its parent, one segment on.

        A rise counts as negative. Copies that merely diverge quickly rise as often as they fall.
        """
        shifts = self._shifts[np.isfinite(self._shifts)]
        found: Floats = -shifts * abs(shifts)
        return found

    def _leave(self, copies: Ints, purpose: Purpose, is_perturbed: bool = True) -> None:
        simulator, keys = self._observer.simulator, derive(self._births.keys[copies], purpose)
        states = self._ensemble.state[self._tip[copies]]
        self._noise[copies] = derive(keys, Purpose.NOISE)
        if self._amplitude and is_perturbed:
            self._kick[copies] = derive(keys, Purpose.PERTURBATION)
            self._newborn[copies] = simulator.perturb(states, self._kick[copies], self._amplitude)
        else:
            self._newborn[copies] = simulator.branch(states)

    def _stand(self, copies: Ints) -> None:
        """Begin those copies at their parents' own crossings."""
        ensemble, crossing = self._ensemble, self._births.crossing[copies]
        self._paths[copies] += 1
        states = self._observer.simulator.branch(ensemble.state[crossing])
        self._tip[copies] = ensemble.add_twins(crossing, path=self._paths[copies], state=states)
        self._redrawing[copies] = False
        self._alive[copies] = ~self._is_over(self._tip[copies])
        self._leave(copies[self._is_perturbed[copies]], Purpose.BRANCH)
        self._leave(copies[~self._is_perturbed[copies]], Purpose.BRANCH, is_perturbed=False)

    def _advance(self, copies: Ints, states: Ints) -> None:
        ensemble, observer, tips = self._ensemble, self._observer, self._tip[copies]
        steps, newborn = ensemble.step[tips], self._newborn[copies]
        ran = observer.run(states, self._noise[copies], steps, steps + ensemble.steps)
        observer.simulator.release(newborn[newborn != NONE])
        new = ensemble.add(
            tips,
            ran.samples,
            path=self._paths[copies],
            noise=self._noise[copies],
            kick=self._kick[copies],
            state=ran.states[:, 0],
            observed=ran.observed[:, 0],
        )
        predictors = observer.predictors_at(ran.states[:, 0], ran.traced[:, 0])
        ensemble.score[new] = self._score.of(ensemble, new, predictors)
        self._note_shifts(copies, new)
        self._tip[copies], self._newborn[copies], self._kick[copies] = new, NONE, 0
        self._since[copies] += 1

        since, redrawing = self._since[copies], self._redrawing[copies]
        found = redrawing & (since >= self._lags.near) & crosses(ensemble, new, self._level)
        ensemble.counted[new] = np.where(redrawing, found, ensemble.score[new] > self._level)
        is_over = self._is_over(new)
        self._alive[copies] = (redrawing | ensemble.counted[new]) & ~is_over
        self._redrawing[copies[found]], self.redrawn[copies[found]] = False, True
        if (failed := copies[redrawing & ~found & (is_over | (since >= self._lags.far))]).size:
            self._stand(failed)

    def _note_shifts(self, copies: Ints, new: Ints) -> None:
        ensemble, crossing = self._ensemble, self._births.crossing[copies]
        theirs = (crossing + 1).clip(max=self._first - 1)
        own = (self._kick[copies] != 0) & ~self._redrawing[copies]
        own &= (ensemble.parent[theirs] == crossing) & (
            ensemble.path[theirs] == ensemble.path[crossing]
        )
        scores = (ensemble.score[each[own]].clip(self._level - _FAR, TOP) for each in (new, theirs))
        self._shifts[copies[own]] = np.subtract(*scores)

    def _is_over(self, places: Ints) -> Flags:
        """A path ends with its season, and a transition's at its target."""
        is_over = self._ensemble.is_last(places)
        if self._observer.event.ends_at_level:
            is_over |= self._ensemble.score[places] == np.inf
        return is_over

    def _tidy(self, given_up: bool) -> None:
        """Drop what was of no use, and put the rest in an order that does not depend on timing."""
        ensemble, simulator = self._ensemble, self._observer.simulator
        simulator.release(self._newborn[self._newborn != NONE])
        new = np.arange(self._first, ensemble.size)
        used = np.isin(ensemble.path[new], self._paths) & (not given_up)
        tips = self._tip[self._tip >= self._first]
        used[tips - self._first] &= ensemble.counted[tips]  # unless it fell below the level
        simulator.release(ensemble.state[new[~used]])
        new = new[used]
        ensemble.keep(self._first, new[np.lexsort((ensemble.step[new], ensemble.path[new]))])
