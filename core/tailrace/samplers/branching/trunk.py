"""The ordinary runs of a repeat: a control run's, its own, or both.

A control run keeps only some of its states. One between them is made again when a branch needs it,
and the rows on the way must then be those that the control run stored.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tailrace.ensembles import series
from tailrace.ensembles.ensemble import Ensemble
from tailrace.samplers.branching import seasons
from tailrace.samplers.branching.keeping import Origins
from tailrace.samplers.branching.observing import Observer
from tailrace.samplers.branching.plan import Plan
from tailrace.samplers.sample import LEG
from tailrace.samplers.scores.forecast import FOLDS
from tailrace.simulation.controls import SAME_ROWS
from tailrace.simulation.metering import spinup_of
from tailrace.simulation.simulator import NO_END
from tailrace.util.arrays import NONE, Flags, Floats, Ints, Keys
from tailrace.util.errors import JobFailed
from tailrace.util.randomness import Purpose, derive, replica_keys

_BLOCK = 4  # reaches in a family, which is far longer than the rise to an event
_ANOTHER_COURSE = (
    "Run again from one of its own states, the control run took another course, so branches cannot "
    "grow off it. Make the control run again with the model as it is now."
)


class StoredRuns(NamedTuple):
    """A stretch of each of a control's runs."""

    first: int  # the step at which it begins
    samples: Floats  # [run, sample]; with seasons, NaN where the run has no rows
    predictors: Floats  # [run, segment, predictor]
    cells: list[int]  # the predictors of each field
    noise: Keys  # for each run
    kept: tuple[Ints, Ints]  # the run and the step of each kept state, in the control's order
    first_age: int  # at step 0
    observed: Floats  # [run, segment, row, observable]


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
        first_age: int = 0,
    ) -> None:
        """A kept path shows so many steps. If the model `replays`, those need not be on record.

        The repeat's own runs have `first_age` at step 0.
        """
        self.ensemble = Ensemble(plan.windows, plan.segment, observer.observed)
        self._observer, self._first_age, self._stored_age = observer, first_age, 0
        self._first_rows: Floats = np.empty((0, observer.observed[1]))
        self.paid = self.spinup_steps = self.stored_size = 0
        self._plan, self._replays, self._predictors = plan, replays, list[Floats]()
        self.start_keys, self.start_steps = np.empty(0, np.uint64), np.empty(0, np.int64)
        # A window must be on record whole, or its path could not be shown.
        self._before = 1 if replays else (plan.windows.width + plan.segment) * plan.windows.stride
        self._kept_run = np.empty(0, np.int64)
        self._runs = np.empty(0, np.int64)  # of the control, for each of the first paths
        given = self._add_stored(stored, shown) if stored else 0
        spinup = spinup_of(observer.simulator) / self.ensemble.steps
        runs, length = plan.own_runs(given, spinup)
        self.allowed = plan.segments - math.ceil(runs * spinup)
        if runs:
            self._add_own(key, runs, length, first_age)
        self.size = self.ensemble.size
        # `weight` is that of each sample that counts.
        self.families, self.weight = (seasons.divide if plan.windows.seasons else _divide)(
            self.ensemble, plan
        )

    @property
    def own_steps(self) -> int:
        return (self.size - self.stored_size) * self.ensemble.steps

    @property
    def stored_runs(self) -> int:
        return self._runs.size

    @property
    def predictors(self) -> Floats:
        return np.vstack(self._predictors) if self._predictors[1:] else self._predictors[0]

    @property
    def origins(self) -> Origins:
        first, own = self._kept_run.max(initial=-1) + 1, np.arange(len(self._first_rows))
        starts = np.zeros(self.start_keys.size, LEG)
        starts["step"], starts["key"] = self.start_steps, self.start_keys
        ages = np.repeat([self._stored_age, self._first_age], [self._runs.size, own.size])
        runs, start_run = (np.append(each, first + own) for each in (self._runs, self._kept_run))
        return Origins(runs, ages, self._runs.size, starts, start_run, self._first_rows)

    def _add_stored(self, stored: StoredRuns, shown: int) -> int:
        """Returns the segments that it would have cost to make them."""
        ensemble, plan = self.ensemble, self._plan
        (self._kept_run, self.start_steps), self._stored_age = stored.kept, stored.first_age
        self.start_keys = np.arange(self.start_steps.size, dtype=np.uint64)
        self._observer.cells, self._spread = stored.cells, np.nanstd(series.own(stored.samples))
        if plan.windows.seasons:
            given = self._add_seasons(stored) * plan.reach // plan.segment
        else:
            given = self._add_whole_runs(stored, shown)
        self.stored_size = ensemble.size
        return given

    def _add_whole_runs(self, stored: StoredRuns, shown: int) -> int:
        ensemble, (runs, count, _) = self.ensemble, stored.predictors.shape
        run, step = np.divmod(np.arange(runs * count), count)
        step = stored.first + (step + 1) * ensemble.steps
        # Each segment's redraws should find a kept state before them.
        earliest = step - round(self._plan.agreement) * ensemble.steps - self._before
        counted = self._kept_before(run, earliest) != NONE
        counted &= np.tile(np.arange(count) >= self._plan.lead_in, runs)
        origin = self._kept_before(run, np.maximum(step - shown, self.start_steps.min()))
        columns = {"step": step, "path": run, "noise": stored.noise[run], "counted": counted}
        columns["origin"] = origin if self._replays else np.full(step.size, NONE)
        shaped = {name: each.reshape(runs, count) for name, each in columns.items()}
        ensemble.add_runs(stored.samples, state=NONE, observed=stored.observed, **shaped)
        self._predictors.append(stored.predictors.reshape(runs * count, -1))
        self._runs = np.arange(runs)
        return ensemble.size

    def _add_seasons(self, stored: StoredRuns) -> int:
        """Add each stretch that has rows and a kept state before it. Returns their seasons."""
        ensemble, count = self.ensemble, 0
        for run, samples in enumerate(stored.samples):
            earliest = self.start_steps[self._kept_run == run].min(initial=NO_END)
            for part, bounds in seasons.stretches(
                self._plan, series.own(samples[None])[0], stored.first, earliest, stored.first_age
            ):
                step = stored.first + np.arange(part.start + 1, part.stop + 1) * ensemble.steps
                own = samples[part.start * ensemble.length : part.stop * ensemble.length]
                ensemble.add_runs(
                    seasons.filled(own)[None],
                    **seasons.columns_of(step, ensemble.steps, bounds),
                    path=self._runs.size,
                    noise=stored.noise[run],
                    origin=NONE,
                    observed=stored.observed[run, part],
                    state=NONE,
                )
                self._predictors.append(seasons.filled(stored.predictors[run, part]))
                self._runs, count = np.append(self._runs, run), count + len(bounds)
        return count

    def _add_own(self, key: Keys, runs: int, count: int, first_age: int) -> None:
        ensemble, observer, plan = self.ensemble, self._observer, self._plan
        step = np.arange(1, count + 1) * ensemble.steps
        columns: dict[str, Any] = {"step": step, "counted": np.arange(count) >= plan.lead_in}
        held = np.ones(count, bool)
        if plan.windows.seasons:
            bounds = plan.windows.seasons.between(0, int(step[-1]), first_age)
            step = step[: math.ceil(bounds[-1, 1] / ensemble.steps)]
            columns = seasons.columns_of(step, ensemble.steps, bounds)
            held = seasons.may_branch(plan, step, columns["opens"])
        places, order = replica_keys(key, runs), np.arange(runs)[:, None]
        start_keys, noise = derive(places, Purpose.START), derive(places, Purpose.NOISE)
        states, spinup = observer.simulator.start(start_keys)
        held = np.tile(held, (runs, 1))
        samples, predictors, ends, observed = observer.long_runs(states, noise, held)
        self._first_rows = observer.first_rows
        added = ensemble.add_runs(
            samples,
            **columns,
            path=self._runs.size + order,
            noise=noise[:, None],
            origin=self.start_keys.size + order,
            state=ends,
            observed=observed,
        )
        if observer.counts_the_start:
            first = added[:, 0]
            ensemble.margins[first, 0] = np.fmax(ensemble.margins[first, 0], observer.at_the_start)
        self._predictors.append(predictors)
        self.start_keys = np.append(self.start_keys, start_keys)
        self.start_steps = np.append(self.start_steps, np.zeros(runs, np.int64))
        self.paid, self.spinup_steps = added.size, runs * spinup

    def _kept_for(self, places: Ints) -> Ints:
        """Find the kept state from which each stored segment's own must be made."""
        return self._kept_before(self._runs[self.ensemble.path[places]], self._on_record(places))

    def _on_record(self, places: Ints) -> Ints:
        """Give the step from which a branch off each must be on record, to be shown."""
        ensemble, step = self.ensemble, self.ensemble.step[places]
        if ensemble.windows.seasons is None:
            return step - self._before
        return np.minimum(step - 1, np.maximum(step - self._before, ensemble.opens[places]))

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
            found[stored] = self._kept_for(places[stored]) != NONE
        return found

    def remaking(self, wanted: Ints) -> Remaking:
        """Plan how the states at the ends of those segments can be had."""
        ensemble, routes = self.ensemble, list[list[int]]()
        wanted = np.unique(wanted[ensemble.state[wanted] == NONE])
        if wanted.size:
            kept = self._kept_for(wanted)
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
        is_before, places = places < 0, places.clip(0)
        new = ~is_before & (ensemble.path[places] == ensemble.path[routes.last[route]])
        whole = new & (ensemble.step[places] - routes.step[route] >= ensemble.windows.stride)
        whole &= ~ensemble.is_last(places)  # whose rows may end with the season
        last = ensemble.of_parts(ran.samples)[0][route, (nth + 1) * ensemble.length - 1]
        self._compare(places[whole], last[whole])
        new &= ensemble.state[places] == NONE
        new &= self._on_record(places) >= self.start_steps[routes.origin[route]]
        simulator.release(made[~new])
        ensemble.state[places[new]] = made[new]
        if not self._replays:
            ensemble.origin[places[new]] = routes.origin[route[new]]
        self.paid += routes.cost

    def _compare(self, places: Ints, last_samples: Floats) -> None:
        sums = self.ensemble.sums_before(places, np.arange(2))
        if (abs(sums[:, 0] - sums[:, 1] - last_samples) > SAME_ROWS * self._spread).any():
            raise JobFailed(_ANOTHER_COURSE)


def _divide(ensemble: Ensemble, plan: Plan) -> tuple[int, float]:
    """Divide stationary runs into folds and families. Returns the families, and a sample's weight.

    A fold's first segments are only the past of its later ones.
    """
    ensemble.fold[:] = np.arange(ensemble.size) * FOLDS // ensemble.size
    gap = round(plan.agreement) + 1
    if ensemble.counted.sum() > 2 * FOLDS * gap:
        for first in np.flatnonzero(np.diff(ensemble.fold)) + 1:
            ensemble.counted[first : first + gap] = False
    before, length = ensemble.counted.cumsum() - 1, int(ensemble.counted.sum())
    families = max(length * plan.segment // (_BLOCK * plan.reach), 2)
    ensemble.family[:] = before.clip(0) * families // length
    return families, 1 / (length * plan.segment)
