"""The ordinary runs of a repeat: a control run's, its own, or both.

A control run keeps only some of its states. One between them is made again when a branch needs it,
and the rows on the way must then be those that the control run stored.
"""

import math
from typing import NamedTuple

import numpy as np

from tailrace.ensembles.counting import NONE
from tailrace.ensembles.ensemble import Ensemble
from tailrace.samplers.branching.observing import Observer
from tailrace.samplers.branching.plan import Plan
from tailrace.samplers.scores.forecast import FOLDS
from tailrace.simulation.metering import spinup_of
from tailrace.util.arrays import Flags, Floats, Ints, Keys
from tailrace.util.errors import JobFailed
from tailrace.util.randomness import Purpose, derive, replica_keys

_BLOCK = 4  # reaches in a family, which is far longer than the rise to an event
SAME_ROWS = 0.05  # of the observable's spread. A registered table may have been rounded
_ANOTHER_COURSE = (
    "Run again from one of its own states, the control run took another course, so branches cannot "
    "grow off it. Make the control run again with the model as it is now."
)


class StoredRuns(NamedTuple):
    """A stretch of each of a control's runs."""

    first: int  # the step at which it begins
    samples: Floats  # [run, sample]
    predictors: Floats  # [run, segment, predictor]
    cells: list[int]  # the predictors of each field
    noise: Keys  # for each run
    kept: tuple[Ints, Ints]  # the run and the step of each kept state, in the control's order


class Remaking(NamedTuple):
    """Routes along a control run, each from a held segment or else from a kept state."""

    source: Ints
    origin: Ints
    step: Ints  # at which it begins
    last: Ints  # the segment at which it ends
    cost: int  # in segments


class Trunk:
    """Starts are numbered: first the control's kept states, and then the repeat's own."""

    def __init__(
        self,
        observer: Observer,
        plan: Plan,
        key: Keys,
        stored: StoredRuns | None,
        shown: int,
        replays: bool,
    ) -> None:
        """A kept path shows so many steps. If the model `replays`, those need not be on record."""
        self.ensemble, self._observer = Ensemble(plan.windows, plan.segment), observer
        self.paid = self.spinup_steps = self.stored_size = 0
        self._plan, self._replays, self._predictors = plan, replays, list[Floats]()
        self.start_keys, self.start_steps = np.empty(0, np.uint64), np.empty(0, np.int64)
        # A window must be on record whole, or its path could not be shown.
        self._before = 1 if replays else (plan.windows.width + plan.segment) * plan.windows.stride
        if stored:
            self._add_stored(stored, shown)
        spinup = spinup_of(observer.simulator) / self.ensemble.steps
        runs, length = plan.own_runs(self.stored_size, spinup)
        self.allowed = plan.segments - math.ceil(runs * spinup)
        if runs:
            self._add_own(key, runs, length)
        self._divide()

    @property
    def own_steps(self) -> int:
        return (self.size - self.stored_size) * self.ensemble.steps

    @property
    def predictors(self) -> Floats:
        return np.vstack(self._predictors) if self._predictors[1:] else self._predictors[0]

    def _add_stored(self, stored: StoredRuns, shown: int) -> None:
        ensemble, (runs, count, _) = self.ensemble, stored.predictors.shape
        run, step = np.divmod(np.arange(runs * count), count)
        step = stored.first + (step + 1) * ensemble.steps
        self._kept_run, self.start_steps = stored.kept
        self.start_keys = np.arange(self.start_steps.size, dtype=np.uint64)
        # Each segment's redraws should find a kept state before them.
        earliest = step - round(self._plan.agreement) * ensemble.steps - self._before
        counted = self._kept_before(run, earliest) != NONE
        counted &= np.tile(np.arange(count) >= self._plan.lead_in, runs)
        origin = self._kept_before(run, np.maximum(step - shown, self.start_steps.min()))
        columns = {"step": step, "path": run, "noise": stored.noise[run], "counted": counted}
        columns["origin"] = origin if self._replays else np.full(step.size, NONE)
        shaped = {name: each.reshape(runs, count) for name, each in columns.items()}
        ensemble.add_runs(stored.samples, state=NONE, **shaped)
        self._predictors.append(stored.predictors.reshape(runs * count, -1))
        self.stored_size, self._spread = ensemble.size, stored.samples.std()
        self._observer.cells = stored.cells

    def _add_own(self, key: Keys, runs: int, count: int) -> None:
        ensemble, observer = self.ensemble, self._observer
        places = replica_keys(key, runs)
        start_keys, noise = derive(places, Purpose.START), derive(places, Purpose.NOISE)
        states, spinup = observer.simulator.start(start_keys)
        ran, order = observer.long_runs(states, noise, count), np.arange(runs)[:, None]
        ensemble.add_runs(
            ran.samples,
            step=np.arange(1, count + 1) * ensemble.steps,
            path=ensemble.path.max(initial=-1) + 1 + order,
            noise=noise[:, None],
            counted=np.arange(count) >= self._plan.lead_in,
            origin=self.start_keys.size + order,
            state=ran.states,
        )
        traced = ran.traced.reshape(runs * count, -1)
        self._predictors.append(observer.predictors_at(ran.states.ravel(), traced))
        self.start_keys = np.append(self.start_keys, start_keys)
        self.start_steps = np.append(self.start_steps, np.zeros(runs, np.int64))
        self.paid, self.spinup_steps = runs * count, runs * spinup

    def _divide(self) -> None:
        """Into folds and families. A fold's first segments are only the past of its later ones."""
        ensemble, plan = self.ensemble, self._plan
        ensemble.fold[:] = np.arange(ensemble.size) * FOLDS // ensemble.size
        gap = round(plan.agreement) + 1
        if ensemble.counted.sum() > 2 * FOLDS * gap:
            for first in np.flatnonzero(np.diff(ensemble.fold)) + 1:
                ensemble.counted[first : first + gap] = False
        before, self.length = ensemble.counted.cumsum() - 1, int(ensemble.counted.sum())
        self.families = max(self.length * plan.segment // (_BLOCK * plan.reach), 2)
        ensemble.family[:] = before.clip(0) * self.families // self.length
        self.size = ensemble.size

    def _kept_before(self, run: Ints, step: Ints) -> Ints:
        """Find the last kept state of each run that is no later than the step."""
        span = max(self.start_steps.max(), step.max()) + 1
        kept = self._kept_run * span + self.start_steps[: self._kept_run.size]
        found = np.searchsorted(kept, run * span + step.clip(-1), "right") - 1
        return np.where((found >= 0) & (self._kept_run[found] == run), found, NONE)

    def has_states(self, places: Ints) -> Flags:
        """Whether each one's state is held, or can be made again."""
        ensemble = self.ensemble
        found: Flags = ensemble.state[places] != NONE
        if (stored := ~found & (places != NONE) & (places < self.stored_size)).any():
            run, step = ensemble.path[places[stored]], ensemble.step[places[stored]]
            found[stored] = self._kept_before(run, step - self._before) != NONE
        return found

    def remaking(self, wanted: Ints) -> Remaking:
        """Plan how the states at the ends of those segments can be had."""
        ensemble, routes = self.ensemble, list[list[int]]()
        wanted = np.unique(wanted[ensemble.state[wanted] == NONE])
        if wanted.size:
            kept = self._kept_before(ensemble.path[wanted], ensemble.step[wanted] - self._before)
            held = np.flatnonzero(ensemble.state[: self.stored_size] != NONE)
            nearest = np.append(NONE, held)[np.searchsorted(held, wanted)]
        for row, place in enumerate(wanted.tolist()):
            source = max(nearest[row], routes[-1][-1] if routes else NONE)
            is_near = source != NONE and ensemble.path[source] == ensemble.path[place]
            if not (is_near and ensemble.step[source] >= self.start_steps[kept[row]]):
                routes.append([NONE, kept[row], self.start_steps[kept[row]], place])
            elif source == nearest[row]:
                routes.append([source, ensemble.origin[source], ensemble.step[source], place])
            else:
                routes[-1][-1] = place
        source, origin, step, last = np.array(routes, np.int64).reshape(-1, 4).T
        cost = math.ceil((ensemble.step[last] - step).sum() / ensemble.steps)
        return Remaking(source, origin, step, last, cost)

    def remake(self, routes: Remaking) -> None:
        if not routes.last.size:
            return
        ensemble, simulator = self.ensemble, self._observer.simulator
        fresh, states = routes.source == NONE, ensemble.state[routes.source]
        states[fresh] = simulator.start(
            self.start_keys[routes.origin[fresh]], routes.step[fresh]
        ).states
        until = ensemble.step[routes.last]
        ran = self._observer.run(states, ensemble.noise[routes.last], routes.step, until)
        simulator.release(states[fresh])
        route, nth = np.nonzero(ran.states != NONE)
        back = (until // ensemble.steps - routes.step // ensemble.steps)[route] - nth - 1
        places, made = routes.last[route] - back, ran.states[route, nth]
        # A route can begin before this stretch of the run does, or pass states that are held.
        new = (places >= 0) & (ensemble.path[places] == ensemble.path[routes.last[route]])
        whole = new & (ensemble.step[places] - routes.step[route] >= ensemble.windows.stride)
        self._compare(places[whole], ran.samples[route, (nth + 1) * ensemble.length - 1][whole])
        new &= ensemble.state[places] == NONE
        new &= ensemble.step[places] - self.start_steps[routes.origin[route]] >= self._before
        simulator.release(made[~new])
        ensemble.state[places[new]] = made[new]
        if not self._replays:
            ensemble.origin[places[new]] = routes.origin[route[new]]
        self.paid += routes.cost

    def _compare(self, places: Ints, last_samples: Floats) -> None:
        sums = self.ensemble.sums_before(places, np.arange(2))
        if (abs(sums[:, 0] - sums[:, 1] - last_samples) > SAME_ROWS * self._spread).any():
            raise JobFailed(_ANOTHER_COURSE)
