"""The pilot of branching: it measures what that needs, and sizes its repeats.

Ordinary runs, which are the control run if there is one, give the memory and the tail. Perturbed
pairs give the divergence. Branches get more of the budget the further out the level lies, and none
if the event is decided before a copy can differ from its parent.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tailrace.events.stationary import is_stationary
from tailrace.events.study import Study
from tailrace.methods import branch_sizes
from tailrace.methods.base import method_of
from tailrace.methods.pilots import control, trunk
from tailrace.methods.pilots.ordinary import Runs, Survey
from tailrace.methods.pilots.perturbation import Perturber
from tailrace.methods.pilots.prior import prior_of
from tailrace.methods.pilots.scales import scales_of
from tailrace.methods.pilots.seasons import FEWEST, SeasonalRuns
from tailrace.methods.pilots.trials import Trials, budget_of, steps_of_a_repeat
from tailrace.samplers.branching.plan import Plan
from tailrace.schema.measured import Calibration, Statistics
from tailrace.simulation.metering import OutOfSteps, spinup_of
from tailrace.simulation.model import (
    SMALL_PERTURBATION,
    declared_by,
    is_black_box,
    usual_perturbation,
)
from tailrace.simulation.simulator import Simulator
from tailrace.util.arrays import Keys

_SHARE = 0.04  # of the budget, for the ordinary runs, and as much again for the perturbed ones
_FEWEST_WINDOWS, _MOST_WINDOWS = 30, 3000
_ROUGHEST = 1.0  # the largest relative error that the perturbation's bias is set against
_ALIKE = 1.6  # the largest ratio between the statistics of jobs that can share a perturbation
# These were set on lorenz96 and ou. Depths are minus the log of the share of the time.
_COMMON = 4.0  # the depth down to which counting is as good as branching
_HALF_WAY = 5.0  # the depth beyond that at which branches take half of the steps
_LEAST_SHARE, _MOST_SHARE = 0.2, 0.65  # for branches. Beyond, the runs have too few excursions
_FORESEEN = 0.25  # the least correlation of a window with that when a copy must have begun
_WORK = 3  # a relative variance times steps, over the depth squared and the length of a path
_REPEATS = 3  # aimed at, for a relative error. Small repeats do more work, and are skewed
_ENOUGH_REPLICAS, _AMPLE_REPLICAS = 2000, 10_000  # of a cheap model


@dataclass
class Findings:
    """Lengths are in samples."""

    survey: Survey
    spinup: int  # in steps
    perturbation: float | None = None
    calibration: Calibration | None = None
    divergence: int | None = 0  # None if copies did not diverge
    agreement: int = 0
    restarts: tuple[int, int] | None = None  # None if branches cannot grow off the control run
    least_depth: float = 0.0  # which a return period gives, wherever the pilot aimed

    @property
    def depth(self) -> float:
        return max(self.survey.tail.depth, self.least_depth)

    @property
    def is_foreseen(self) -> bool:
        """Whether a window can be foreseen from before the time that a copy takes to differ."""
        lag = max(self.agreement, self.survey.windows.unit)
        is_long = self.survey.windows.width > lag
        return self.divergence is not None and (is_long or self.survey.foresight(lag) > _FORESEEN)

    @property
    def branch_share(self) -> float:
        """It takes the depth to be two standard errors more, since too few branches find no hit."""
        tail = self.survey.tail
        error = max(tail.depth + math.log(tail.share), 0) / math.sqrt(
            tail.share * self.survey.count
        )
        beyond = max(tail.depth + 2 * error, self.least_depth, _COMMON) - _COMMON
        share = min(round(beyond / (beyond + _HALF_WAY), 2), _MOST_SHARE)
        return share if share >= _LEAST_SHARE and self.is_foreseen else 0.0

    @property
    def plan(self) -> Plan:
        stride = self.survey.windows.stride
        statistics = Statistics(
            memory=self.survey.memory * stride,
            divergence=(self.divergence or 0) * stride,
            agreement=self.agreement * stride,
            depth=float(f"{self.depth:.3g}"),
            branch_share=self.branch_share,
            settled=getattr(self.survey, "settled", 0) * stride,
            restarts=self.restarts,
        )
        return Plan(self.survey.windows, statistics)

    @property
    def work(self) -> float:
        """A guess at the relative variance of branching, times its steps."""
        plan = self.plan  # with seasons, the ordinary runs must also pass the time between them
        path = (plan.build_up + plan.reach) / 2 if plan.windows.seasons else plan.build_up
        path *= plan.windows.stride
        return _WORK * max(self.depth, _COMMON) ** 2 * path


def investigate(trials: Trials) -> Findings | None:
    """None if the pilot cannot afford it, or if the observable is constant."""
    study, budget = trials.study, budget_of(trials.study)

    def work(simulator: Simulator) -> Findings | None:
        most = min(3 * _SHARE * budget, 0.55 * trials.steps_left)
        runs = runs_of(simulator, study, trials.new_keys(), min(most, _SHARE * budget))
        most -= runs.count * spinup_of(simulator) * bool(study.stop.total_steps)
        stored = _of_the_control(study)
        survey = stored or _survey(runs, most, budget, study.stop.relative_error)
        if not survey or not survey.varies:
            return None
        trials.direct_counts = survey.direct_counts()
        found = Findings(survey, spinup_of(simulator))
        if (period := getattr(study.job.event, "period", None)) and not survey.windows.seasons:
            episode = survey.scale * survey.windows.stride * study.model.dt
            found.least_depth = math.log(period / episode)
        try:
            if stored:
                found.restarts = trunk.restarts_of(study, simulator)
                if not trunk.take_states(study, runs) and not runs.survey(0, most):
                    raise OutOfSteps
            is_named = not method_of(study).chooses_another
            if not study.model.noisy and (is_named or found.branch_share):
                _perturb(trials, runs, found, budget)
        except OutOfSteps:  # what it has found is still worth having
            found.divergence = found.divergence if found.perturbation else None
        if not (study.model.noisy or found.perturbation):
            found.calibration = scales_of(np.vstack(runs.variables or [np.empty((1, 0))]))
            usual = (
                usual_perturbation(study.model) if is_black_box(study.model) else SMALL_PERTURBATION
            )
            found.perturbation = study.perturbation or usual
        return found

    return trials.within(math.inf, work)


def runs_of(simulator: Simulator, study: Study, keys: Keys, steps: float) -> Runs:
    is_steady = is_stationary(study.event, study.compiled, study.model)
    return (Runs if is_steady else SeasonalRuns)(simulator, study, keys, steps)


def _of_the_control(study: Study) -> Survey | None:
    survey = control.survey_of(study)
    if survey and survey.windows.seasons:
        return survey
    survey = survey and control.within_limits(survey)
    return survey if survey and survey.count >= _FEWEST_WINDOWS else None


def _survey(runs: Runs, most: float, budget: float, target: float | None) -> Survey | None:
    if runs.windows.seasons:
        return runs.survey(0, most)
    affordable = _SHARE * budget / runs.windows.stride / runs.windows.width
    worthwhile = 15 / target**2 if target else math.inf
    wanted = float(np.clip(min(affordable, worthwhile), _FEWEST_WINDOWS, _MOST_WINDOWS))
    survey = runs.survey(_FEWEST_WINDOWS, most)
    if survey and survey.count < 0.8 * wanted:
        return runs.survey(wanted, min(most, _SHARE * budget)) or survey
    return survey


def _takes_the_prior(study: Study, found: Findings, perturber: Perturber) -> bool:
    """A similar job's perturbation and its bias serve, unless this event is much deeper."""
    prior, windows = prior_of(study), found.survey.windows
    known: Statistics | None = getattr(prior, "statistics", None)
    calibration: Calibration | None = getattr(prior, "calibration", None)
    amplitude = getattr(prior, "perturbation", None)
    if not (known and known.branch_share and calibration and isinstance(amplitude, float)):
        return False
    deeper = max(found.depth / max(known.depth, 1), 1)
    longer = found.survey.memory / windows.samples(max(known.memory, 1))
    if max(deeper, longer, 1 / longer) > _ALIKE:
        return False
    bound = calibration.sensitivity
    found.calibration = perturber.scales().model_copy(
        update={"sensitivity": bound and float(f"{bound * deeper:.3g}")}
    )
    found.divergence, found.agreement = map(windows.samples, (known.divergence, known.agreement))
    found.perturbation = amplitude
    return True


def _perturb(trials: Trials, runs: Runs, found: Findings, budget: float) -> None:
    study, perturber = trials.study, Perturber(trials, runs, found.survey, found.depth)

    def try_out(amplitude: float) -> None:
        found.divergence, found.agreement = perturber.divergence(amplitude)
        found.perturbation = amplitude

    given = study.perturbation
    if given and not method_of(study).chooses_another:  # to be used as it stands
        found.calibration = study.calibration
        try_out(given)
        return
    if not given and _takes_the_prior(study, found, perturber):
        return
    perturber.find_scales()
    found.calibration, lower = perturber.calibration, 4 if perturber.is_adjustable else 1
    perturber.with_test_amplitude(lambda test: try_out(given or test / lower))
    if not found.branch_share:
        return
    error = min(max(math.sqrt(found.work / budget), study.stop.relative_error or 0), _ROUGHEST)
    steps = min(found.survey.own.size * runs.windows.stride, _SHARE * budget)
    if runs.windows.seasons:
        steps = max(_SHARE * budget, (FEWEST + 1) * found.plan.shown * runs.windows.stride)
    tried = found.perturbation
    amplitude, found.calibration = perturber.choose(found.plan, error, steps)
    if not given and amplitude != tried:
        found.perturbation = amplitude
        try_out(amplitude)


def sized(trials: Trials, found: Findings) -> dict[str, Any]:
    """Give the options of `cloning` with which a whole number of repeats spends the budget."""
    study, plan, named = trials.study, found.plan, trials.study.method
    path, most = plan.reach * plan.windows.stride, branch_sizes.most_segments(study, plan)
    largest = min(most * plan.segment // plan.reach, branch_sizes.MOST_REPLICAS)
    usual: float = branch_sizes.usual_replicas(study, plan)
    if target := study.stop.relative_error:
        least = 0 if study.model.costly else _ENOUGH_REPLICAS
        usual = max(found.work / target**2 / _REPEATS / path, least)
    elif study.step_budget:
        usual = largest
    steps = steps_of_a_repeat(trials, min(usual, largest, _AMPLE_REPLICAS) * path)
    given = getattr(named, "replicas", None)
    fitting = int(np.clip(steps / path, branch_sizes.FEWEST_REPLICAS, branch_sizes.MOST_REPLICAS))
    plan = replace(plan, replicas=given or fitting)
    plan = replace(plan, runs=getattr(named, "runs", None) or _runs(study, plan, found.spinup))
    parts, stored = trunk.parts_of(study, plan, most) if found.restarts else (0, 0)
    share = plan.statistics.branch_share
    rounds = max(round(stored / max(plan.segments, 1) * max(share / (1 - share), 1)), 1)
    return {
        "replicas": plan.replicas,
        "runs": plan.runs,
        "predictors": getattr(named, "predictors", None) if share else [],
        "perturbation": found.perturbation,
        "calibration": found.calibration,
        "statistics": plan.statistics.model_copy(update={"control_repeats": parts * rounds}),
    }


def _runs(study: Study, plan: Plan, spinup: int) -> int:
    """Restart files are made by running a path again from its start, so no run may be too long."""
    usual, total, stride = (
        branch_sizes.usual_runs(plan, spinup, declared_by(study.model).batch),
        study.stop.total_steps,
        plan.windows.stride,
    )
    are_members = plan.windows.seasons and not plan.windows.seasons.year
    if are_members or not (total and study.total_budget and study.paths.restarts):
        return usual
    longest = (total - study.total_budget) / study.paths.restarts - 2 * plan.build_up * stride
    ordinary = (1 - plan.statistics.branch_share) * plan.replicas * plan.reach * stride
    shortest = spinup + plan.shortest_run * plan.segment * stride
    return max(usual, min(math.ceil(ordinary / max(longest, 1)), int(ordinary / shortest)))
