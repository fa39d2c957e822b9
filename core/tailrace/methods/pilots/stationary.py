"""The pilot of a stationary event: what ordinary runs show, and whether cloning can pay.

The work of each way, its relative variance times its steps, is foreseen from Gaussian theory. While
copies have not diverged their weights drift apart with nothing to select on, which costs a factor
exp(depth**2 x divergence / window). So cloning pays for an event that builds up slowly.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from tailrace.events.study import Study
from tailrace.methods.base import method_of
from tailrace.methods.pilots import control
from tailrace.methods.pilots.ordinary import Runs, Survey
from tailrace.methods.pilots.perturbation import Perturber
from tailrace.methods.pilots.prior import prior_of
from tailrace.methods.pilots.scales import scales_of
from tailrace.methods.pilots.trials import Trials, budget_of
from tailrace.samplers.stationary.forecast import Plan, plan_for
from tailrace.schema.stationary import Calibration, Statistics
from tailrace.simulation.catalog import SMALL_PERTURBATION, usual_perturbation
from tailrace.simulation.metering import OutOfSteps, spinup_of
from tailrace.simulation.simulator import Simulator

_SHARE = 0.05  # of the budget, for the ordinary runs, and as much again for the perturbed ones
_FEWEST_WINDOWS, _MOST_WINDOWS = 30, 3000
# The largest relative error that the perturbation's bias is set against: as a rule, and where no
# smaller perturbation would give an answer.
_ROUGHEST, _ROUGHEST_BOLD = 0.5, 1.0
_ALIKE = 1.6  # the largest ratio between the statistics of jobs that can share a perturbation


@dataclass
class Findings:
    """Lengths are in samples, and work is in steps."""

    survey: Survey
    plan: Plan
    spinup: int
    perturbation: float | None = None
    calibration: Calibration | None = None
    diverges: bool = True

    @property
    def _build_up(self) -> float:
        return self.plan.windows.width + self.plan.memory / 3

    @property
    def knows_direct_work(self) -> bool:
        return self.survey.episodes >= 3

    @property
    def direct_work(self) -> float:
        return math.exp(min(self._log_direct_work, 700))

    @property
    def _log_direct_work(self) -> float:
        """A long run's relative variance is one over the number of its episodes."""
        survey, depth = self.survey, max(self.plan.depth, 1)
        seen = math.log(survey.means.size * survey.windows.stride / max(survey.episodes, 0.5))
        lasting = max(5 * self._build_up / depth**2, 1) * survey.windows.stride
        gaussian = math.log(lasting) - float(log_ndtr(-depth))
        return seen if self.knows_direct_work else max(gaussian, seen)

    @property
    def replica_steps(self) -> float:
        return self.plan.samples_in_a_repeat(1000, None) / 1000 * self.plan.windows.stride

    @property
    def log_variance(self) -> float:
        """Of the estimate of cloning, relative and for one replica."""
        squared = max(self.plan.depth, 1) ** 2
        last = (steps := self.plan.resamplings)[-1]
        ahead = (last.time - steps[last.origin].time) * bool(last.rerun_share)
        delay = max(self.plan.divergence - 0.8 * ahead, 0) + (self.plan.windows.unit - 1) / 2
        blind = max(0.8 * squared * delay / self._build_up, 1e-3)
        return math.log(4.5 * squared / blind) + blind + math.log(-math.expm1(-blind))

    @property
    def cloning_work(self) -> float:
        return math.exp(min(self.log_variance, 50)) * self.replica_steps

    @property
    def cloning_pays(self) -> bool:
        work = self.log_variance + math.log(1.5 * self.replica_steps)
        return self.diverges and work < self._log_direct_work


def investigate(trials: Trials, must_clone: bool = False) -> Findings | None:
    """None if the pilot cannot afford it, or if the observable is constant."""
    study, budget = trials.study, budget_of(trials.study)
    target = study.stop.relative_error

    def work(simulator: Simulator) -> Findings | None:
        most = min(2.5 * _SHARE * budget, 0.55 * trials.steps_left)
        runs = Runs(simulator, study, trials.new_keys(), min(most, _SHARE * budget))
        most -= runs.states.size * spinup_of(simulator) * bool(study.stop.total_steps)
        survey = _from_the_control(study, runs) or _survey(runs, most, budget, target)
        if not survey or not survey.varies:
            return None
        trials.direct_counts = survey.direct_counts()
        found = Findings(survey, _plan(survey, runs), spinup_of(simulator))
        if not study.model.noisy and (must_clone or found.cloning_pays):
            try:
                _perturb(trials, runs, found, budget, must_clone)
            except OutOfSteps:  # the ordinary runs are still worth having
                plan = _plan(survey, runs, survey.windows.width // 4)
                scales = scales_of(np.vstack(runs.variables))
                amplitude = SMALL_PERTURBATION if scales.mean else usual_perturbation(study.model)
                return Findings(survey, plan, found.spinup, amplitude, scales, diverges=False)
        return found

    return trials.within(math.inf, work)


def _from_the_control(study: Study, runs: Runs) -> Survey | None:
    survey = control.survey_of(study)
    if survey is None or (survey := control.within_limits(survey)).count < _FEWEST_WINDOWS:
        return None
    assert study.control
    runs.variables.append(np.empty((1, 0)) if study.model.traits else study.control.states)
    return survey


def _survey(runs: Runs, most: float, budget: float, target: float | None) -> Survey | None:
    wanted = _windows_wanted(_SHARE * budget / runs.windows.stride, runs.windows.width, target)
    survey = runs.survey(_FEWEST_WINDOWS, most)
    if survey and survey.count < 0.8 * wanted:
        return runs.survey(wanted, min(most, _SHARE * budget)) or survey
    return survey


def _windows_wanted(samples: float, width: int, target: float | None) -> float:
    worthwhile = 15 / target**2 if target else math.inf
    return float(np.clip(min(samples / width, worthwhile), _FEWEST_WINDOWS, _MOST_WINDOWS))


def _plan(survey: Survey, runs: Runs, divergence: int = 0, agreement: int = 0) -> Plan:
    statistics = survey.statistics(runs.event, divergence, agreement)
    return plan_for(survey.windows, statistics, runs.event.sign, runs.event.level)


def _takes_the_prior(study: Study, runs: Runs, found: Findings, perturber: Perturber) -> bool:
    """A similar job's perturbation and its bias serve, unless this event is much deeper."""
    prior, ours = prior_of(study), found.plan
    known: Statistics | None = getattr(prior, "statistics", None)
    calibration: Calibration | None = getattr(prior, "calibration", None)
    amplitude = getattr(prior, "perturbation", None)
    if not (known and calibration and isinstance(amplitude, float)):
        return False
    theirs = plan_for(ours.windows, known, runs.event.sign, runs.event.level)
    deeper = max(ours.depth / max(theirs.depth, 1), 1) ** 2
    changes = ours.statistics.variance / known.variance, ours.memory / theirs.memory
    if max(deeper, *changes, 1 / min(changes)) > _ALIKE:
        return False
    bound = calibration.sensitivity
    found.calibration = perturber.scales().model_copy(
        update={"sensitivity": bound and float(f"{bound * deeper:.3g}")}
    )
    lags = (ours.windows.samples(n) for n in (known.divergence, known.agreement))
    found.perturbation, found.plan = amplitude, _plan(found.survey, runs, *lags)
    return True


def _perturb(trials: Trials, runs: Runs, found: Findings, budget: float, must_clone: bool) -> None:
    perturber = Perturber(trials, runs, found.survey)

    def try_out(amplitude: float) -> None:
        divergence, agreement = perturber.divergence(amplitude)
        found.perturbation, found.diverges = amplitude, divergence is not None
        found.plan = _plan(found.survey, runs, divergence or found.survey.windows.width, agreement)

    given = trials.study.perturbation
    if given and not method_of(trials.study).chooses_another:  # to be used as it stands
        try_out(given)
        return
    if not given and _takes_the_prior(trials.study, runs, found, perturber):
        return
    perturber.find_scales()
    lower = 4 if perturber.is_adjustable else 1
    perturber.with_test_amplitude(lambda test: try_out(given or test / lower))
    bold = perturber.is_adjustable and min(found.cloning_work, found.direct_work) > budget
    if bold:  # neither way would give an answer, so a larger bias is the lesser harm
        perturber.be_bolder()
        perturber.with_test_amplitude(lambda test: try_out(given or test / lower))
    if not (must_clone or found.cloning_pays):
        return
    error = math.sqrt(found.cloning_work / budget)
    error = min(
        max(error, trials.study.stop.relative_error or 0), _ROUGHEST_BOLD if bold else _ROUGHEST
    )
    steps = found.survey.samples.size * runs.windows.stride
    if trials.study.control:  # which may be far longer than the job
        steps = min(steps, int(_SHARE * budget))
    amplitude, found.calibration = perturber.choose(found.plan, error, steps)
    if not given and amplitude != found.perturbation:
        try_out(amplitude)
