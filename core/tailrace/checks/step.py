"""Choosing the time step of a job that gives none, and measuring the bias of one that is given."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from tailrace.checks.halving import Change, change_on_halving
from tailrace.checks.testing import Runner, once
from tailrace.events.compiling import MAX_PATH_STEPS, MAX_WINDOW_STEPS
from tailrace.events.study import Study
from tailrace.schema.result import ChosenStep
from tailrace.simulation.metering import spinup_of
from tailrace.simulation.model import ModelWithEquations, with_equations
from tailrace.simulation.simulator import NO_END, ProgressCallback
from tailrace.util.errors import BlewUp, JobFailed

MUCH = math.log(1.25)  # a change in the probability, on halving a step that was given

_USUAL_ERROR = 0.05  # relative, for a job that asks for none
_BIAS_IN_ERRORS = 1 / 3  # the guess at the slope can be 3 times too low, where a tail is bounded
_FIRST_TRY = -3  # halvings. A bias shows best at a long step, and falls as a known power of it
_MOST_HALVINGS, _HALVINGS_FOR_A_BLOW_UP = 10, 6
# Halvings that are made for a bias which is too small to see, but not ruled out either: if none was
# seen at any step, and if one was.
_UNSEEN_HALVINGS = 1, 3

# The steps of one comparison. It is made again with more only if it was too rough to decide.
_FIRST_STEPS, _MOST_STEPS, _SHARE_OF_THE_BUDGET = 1e5, 2e7, 0.05
# On the fewest steps, 4% of events on lorenz96 show a large change of 3 standard errors by chance.
_TO_CONFIRM = 5  # times the steps


class Measured(NamedTuple):
    change: Change | None  # None if the runs broke down
    steps: int


@dataclass
class _Comparer:
    study: Study
    model: ModelWithEquations
    runner: Runner
    most_steps: float

    def at(self, halvings: int, enough: float, confirms: bool = False) -> Change:
        """Measure the change in log p until it is seen, or is known to be under `enough`.

        If it `confirms`, a change that is only just seen is measured again with more steps.
        """
        steps = _FIRST_STEPS
        while True:
            dt = self.study.model.dt / 2**halvings
            model = self._spun_up(min(dt, self.study.model.dt))
            before = self.runner.steps
            change = change_on_halving(model, self.study.event, dt, self.runner, steps)
            most = self.most_steps
            if confirms and change.is_seen:
                most = _TO_CONFIRM * max(most, _FIRST_STEPS)
            is_largest = steps >= most or self.runner.steps - before < steps / 10
            is_clear = abs(change.shift) > 5 * change.error
            if is_clear or change.slope * change.at_most <= enough or is_largest:
                return change
            steps = min(10 * steps, most)

    def _spun_up(self, dt: float) -> ModelWithEquations:
        """The spin-up is measured once, at the first step that does not blow up."""
        if self.model.spec.spinup in ("auto", 0):
            model = self.model.stepped(dt)
            spinup = spinup_of(self.runner.simulator(model))
            self.runner.steps += model.measuring_steps(spinup)
            self.model = model.stepped(dt, spinup=spinup * dt)
        return self.model


def _comparer(study: Study, budget: float, on_progress: ProgressCallback) -> _Comparer:
    most = min(_SHARE_OF_THE_BUDGET * budget, _MOST_STEPS / study.model.state_size)
    return _Comparer(study, with_equations(study.model, ""), Runner(on_progress), most)


def _question(comparer: _Comparer) -> tuple[object, ...]:
    study = comparer.study
    return study.model.spec.model_dump_json(), study.event.model_dump_json(), comparer.most_steps


def measure(study: Study, budget: float, on_progress: ProgressCallback) -> Measured:
    """Compare the job's own step with half of it."""
    comparer = _comparer(study, budget, on_progress)

    def compare() -> Measured:
        try:
            return Measured(comparer.at(0, MUCH / 2, confirms=True), comparer.runner.steps)
        except JobFailed:
            return Measured(None, comparer.runner.steps)

    return once(("measure", *_question(comparer)), compare)


def choose(study: Study, budget: float, on_progress: ProgressCallback) -> ChosenStep:
    """Halve the first step until its bias is well inside the error that the job asks for."""
    allowed = _BIAS_IN_ERRORS * (study.stop.relative_error or _USUAL_ERROR)
    comparer = _comparer(study, budget, on_progress)
    return once(("choose", allowed, *_question(comparer)), lambda: _search(comparer, allowed))


def _search(comparer: _Comparer, allowed: float) -> ChosenStep:
    study, order = comparer.study, comparer.model.system.order
    if study.event.kind in ("maximum", "transition"):  # a peak falls between two steps
        order = min(order, 2)
    most, fall, shift, slope = _most_halvings(study), 2.0**-order, math.inf, 1.0
    blow_up: BlewUp | None = None
    was_seen, unseen = False, 0
    for halvings in range(_FIRST_TRY, most + 1):
        # The bias of a step is the sum of the changes on halving it again and again.
        to_come = fall ** max(-halvings, 0)
        is_foreseen = slope * shift * fall * to_come <= allowed
        try:
            change = comparer.at(halvings, MUCH if is_foreseen else allowed * (1 - fall) / to_come)
        except BlewUp as failure:
            shift, blow_up = math.inf, blow_up or (failure if halvings >= 0 else None)
            if blow_up and halvings >= min(most, _HALVINGS_FOR_A_BLOW_UP):
                raise blow_up from None  # so the step is not the cause
            continue
        # The scheme's order predicts it from the last one, unless more than that is seen.
        seen, slope = change.is_seen * abs(change.shift) / (1 - fall), change.slope
        shift = min(change.at_most / (1 - fall), max(shift * fall, seen))
        was_seen |= change.is_seen
        unseen = unseen + 1 if halvings >= 0 and not change.is_seen else 0
        if halvings >= 0 and (slope * shift <= allowed or unseen > _UNSEEN_HALVINGS[was_seen]):
            dt, steps = study.model.dt / 2**halvings, comparer.runner.steps
            return ChosenStep(dt=dt, shift=shift, slope=slope, steps=steps)
    raise JobFailed(
        f"The answer still depends on the time step at a step of {study.model.dt / 2**most:.2g}. "
        "Give model.dt, to ask about that chain, or a larger stop.relative_error."
    )


def _most_halvings(study: Study) -> int:
    """The test halves the last step once more, and that must keep to the limits too."""
    compiled, spinup = study.compiled, study.model.spec.spinup
    longest = max(
        compiled.until if compiled.until != NO_END else 1,
        spinup / study.model.dt if isinstance(spinup, float) else 1,
    )
    window = (getattr(study.event, "width", None) or 0) / study.model.dt
    room = min(MAX_PATH_STEPS / longest, MAX_WINDOW_STEPS / max(window, 1))
    return min(max(int(math.log2(room)) - 1, 0), _MOST_HALVINGS)
