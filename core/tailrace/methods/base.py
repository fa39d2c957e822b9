"""What a method is. Its fields are its options in a job, and its docstring describes it there.

A sampler is imported only when it runs, because it needs numba and checking a job does not.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar

from tailrace.estimates.estimator import Estimator
from tailrace.events.compiling import MAX_PATH_STEPS, CompiledEvent, whole_steps
from tailrace.events.stationary import is_stationary
from tailrace.events.study import Study
from tailrace.samplers.sample import Sample
from tailrace.schema.method import MethodOptions
from tailrace.schema.result import Choice
from tailrace.simulation.model import (
    Model,
    declared_by,
    is_black_box,
    usual_perturbation,
    with_equations,
)
from tailrace.simulation.simulator import ProgressCallback, Simulator
from tailrace.util.arrays import Keys
from tailrace.util.errors import refusal

Sampler = Callable[[Simulator, CompiledEvent, Keys], Sample]

BEYOND_A_PERIOD = 2  # times rarer than a return period, so that the curve surely reaches that
USUAL_INTERVALS = 20  # between resamplings, in a horizon
PERTURBATION = (
    "For a model without noise: the standard deviation added to each variable of a copy. With "
    "`auto`, the default, a pilot scales it to each variable."
)
CALIBRATION = "From a result's `choice`: the scales of the perturbation, and its estimated bias."
STARTS_TO_SCALE = 4  # a program's perturbation. Each runs one segment as it is, and one perturbed
_COSTLY_REPLICAS = 100


class Method(MethodOptions):
    estimator: ClassVar[type[Estimator]]
    reports_saving: ClassVar[bool] = True  # against direct simulation, in the summary
    chooses_another: ClassVar[bool] = False
    counts_windows: ClassVar[bool] = False  # so that a maximum needs no horizon
    selects_paths: ClassVar[bool] = True  # if not, its answer is a count in ordinary runs
    keeps_an_ensemble: ClassVar[bool] = True
    has_fixed_cost: ClassVar[bool] = True  # whether a repeat's steps are known before it runs
    checkpoints_each: ClassVar[int] = 3  # that a replica holds at the peak, as measured on programs

    # Each method has its own. Raise it when the sampling or the pool changes, so that a stored job
    # refuses to go on. A change to the estimator alone needs none.
    version: ClassVar[int]

    @property
    def needs_pilot(self) -> bool:
        return getattr(self, "perturbation", None) == "auto"

    @abstractmethod
    def fit(self, study: Study) -> Study:
        """Refuse an event or a model that does not suit, and fill in the defaults.

        Also adds to the compiled event whatever the sampler needs monitored.
        """

    def sample(self, simulator: Simulator, event: CompiledEvent, keys: Keys) -> Sample:
        """Run an independent repeat for each key. A method that needs more gives a `sampler`."""
        raise NotImplementedError

    def sampler(self, study: Study, first: int) -> Sampler:
        """What runs the repeats from the `first` on."""
        return self.sample

    @abstractmethod
    def sentence(self) -> str:
        """What it does, in the past tense, for the result of a job that chose it."""

    def pilot(self, study: Study, on_progress: ProgressCallback) -> Choice:
        """For a method that `needs_pilot`."""
        raise NotImplementedError

    def state_size(self, study: Study) -> int:
        """The numbers that the first states of one replica take, for the limit on memory."""
        monitor = study.compiled.monitor
        return study.model.state_size + monitor.delay * len(monitor.delayed)

    def working_size(self, study: Study) -> int:
        """The numbers that one replica works on, which decides how many repeats run at once."""
        return max(study.model.state_size, 2)

    def paths_at_once(self, study: Study) -> int:
        """Those that one repeat advances together."""
        return study.replicas

    def grows_branches(self, study: Study) -> bool:
        """Whether its steps go to a few long runs and their branches, and not to many paths."""
        return False

    def steps_of_a_path(self, study: Study) -> int:
        """Count them with those before step 0, in which a start can grow into a rare one."""
        event = study.compiled
        return event.path_steps + event.run_in_by_intervals(declared_by(study.model).memory_steps)

    def planned_steps(self, study: Study) -> int:
        """Give a repeat's steps with its spin-ups, if it is sized to take so many, or else 0."""
        return 0

    def expected_steps(self, direct_steps: float, steps: int, way: float | None) -> float:
        """A guess at a repeat's steps, for showing progress.

        It has taken `steps` to get a share `way` to the level. As many direct paths would take
        `direct_steps`.
        """
        return direct_steps


def method_of(study: Study) -> Method:
    assert isinstance(study.method, Method)
    return study.method


def estimator_for(study: Study) -> Estimator:
    return method_of(study).estimator(study)


def with_replicas(study: Study, many: int = 1000, few: int = 50, paths_each: int = 30) -> Study:
    """By default `many`, unless the budget would then hold too few repeats."""
    path, spinup = study.compiled.path_steps, study.model.spec.spinup
    if study.stop.total_steps:
        path += round(spinup / study.model.dt) if isinstance(spinup, float) else 0
        few = min(few, max(study.stop.total_steps // (path * (1 + paths_each // 20)), 4))
    affordable = (study.step_budget or 10**15) // (paths_each * path)
    batch = declared_by(study.model).batch
    in_batches = math.ceil(_COSTLY_REPLICAS / batch) * batch
    usual = min(in_batches if study.model.costly else many, max(few, affordable))
    return study.with_options(replicas=getattr(study.method, "replicas", None) or usual)


def with_perturbation(study: Study) -> Study:
    """For a method that copies paths. Without noise, only a perturbation makes copies diverge."""
    model, usual = study.model, usual_perturbation(study.model)
    given = getattr(study.method, "perturbation", None)
    if model.noisy and (given is not None or study.calibration):
        raise refusal("method.perturbation", "the model's own noise separates copies; remove it")
    if not declared_by(model).adjustable and given not in (None, "auto", usual):
        raise refusal("method.perturbation", "the model's perturb takes no {amplitude}; remove it")
    if given == "auto" or (given is None and not model.noisy and model.first_values is None):
        # Only the pilot of long stationary runs tries amplitudes larger than a program's own.
        by_pilot = needs_scaling(model) or (given == "auto" and method_of(study).counts_windows)
        return study.with_options(perturbation="auto" if by_pilot else usual, calibration=None)
    if study.calibration and study.calibration.mean:
        if is_black_box(model) or not 0 < (given or 0) < 1:
            raise refusal("method.calibration", "needs equations, and a perturbation below 1")
        model = with_equations(model, "").scaled(study.calibration.mean, study.calibration.spread)
        return replace(study, model=model)
    return study


def needs_scaling(model: Model) -> bool:
    """Whether a model without noise has no amplitude that was chosen for its own units."""
    if not is_black_box(model):
        return True
    return model.declared.adjustable and not model.declared.declares_perturbation


def is_for_windows(study: Study) -> bool:
    """Whether `auto` counts windows. With noise and a horizon, a learned score does better,
    unless the event is a spell or has several conditions."""
    if study.compiled.year:
        return not study.paths.means
    if not is_stationary(study.event, study.compiled, study.model):
        return False
    can_learn = study.model.noisy and not study.compiled.together
    return study.event.horizon is None or not (can_learn or study.paths.means)


def steps_of(study: Study, duration: float, option: str) -> int:
    return whole_steps(duration, study.model, f"method.{option}", MAX_PATH_STEPS)
