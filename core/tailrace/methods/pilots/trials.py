"""A pilot's runs: their keys, their cost, and the share of the job's budget that they may take."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from tailrace.checks import drift
from tailrace.estimates.curves import margins, tabulate
from tailrace.events.compiling import CompiledEvent
from tailrace.events.study import Study
from tailrace.methods.base import Method, method_of
from tailrace.methods.fitting import with_method
from tailrace.samplers.sample import Sample
from tailrace.schema.measured import Calibration
from tailrace.schema.result import Choice
from tailrace.simulation.metering import Meter, OutOfSteps
from tailrace.simulation.simulator import ProgressCallback, Simulator
from tailrace.util.arrays import Keys
from tailrace.util.randomness import Purpose, derive, repeat_keys

PILOT_SHARE = 0.2
COSTLY_PATHS = 500  # a repeat's worth, where a costly model's job has no budget of steps
_PATHS_FOR_PRECISION = 30  # over the relative error squared
_CHEAP_PATHS = 20_000  # the least that a cheap model's job is taken to be worth
_VARIABLE_STEPS_A_SECOND = 3e7  # a slow machine's: the pilot must not look at the clock


Found = TypeVar("Found")
Sampler = Callable[[Any, Simulator, CompiledEvent, Keys], Sample]  # in place of `Method.sample`


class Trial(NamedTuple):
    """One repeat of a method."""

    method: Method
    sample: Sample

    @property
    def replicas(self) -> int:
        return getattr(self.method, "replicas", None) or 1

    @property
    def estimate(self) -> float:
        return float(self.sample.estimate[0])

    @property
    def ancestors(self) -> float:
        return float(self.sample.columns["ancestors"][0])

    @property
    def variance(self) -> float:
        """Relative, by genealogy. With few families that saturates at 1, so it is stretched."""
        if not self.estimate:
            return math.inf
        share = float(self.sample.columns["variance"][0]) / self.estimate**2
        return max(share, 0.1 / self.ancestors) / max(1 - share, 0.05)

    @property
    def cost(self) -> int:
        return int(self.sample.steps[0] + self.sample.spinup_steps[0])

    @property
    def seen_work(self) -> float:
        return self.variance * self.cost

    @property
    def work(self) -> float:
        """With a margin for what few families can hide."""
        return self.seen_work * (1 + 5 / self.ancestors) if self.estimate else math.inf


def consensus(trials: Sequence[Trial]) -> float:
    """The probability, from the trials that reached the event."""
    reached = [each for each in trials if each.estimate]
    weights = [min(each.ancestors, 10.0) ** 2 for each in reached]
    total = sum(weight * each.estimate for weight, each in zip(weights, reached, strict=True))
    return total / sum(weights) if reached else 0.0


def best_of(trials: Sequence[Trial]) -> Trial | None:
    """One that misses a route looks precise, so coming out low counts against it."""
    agreed = consensus(trials)

    def loss(trial: Trial) -> float:
        shortfall = max(math.log(agreed / trial.estimate), 0.0) ** 2
        return trial.work + max(shortfall - 2 * trial.variance, 0.0) * trial.cost

    return min((each for each in trials if each.estimate), key=loss, default=None)


def budget_of(study: Study) -> float:
    """The steps that the whole job is expected to have."""
    stop, model, path = study.stop, study.model, study.compiled.year or study.compiled.path_steps
    if model.costly:
        paths = max(_PATHS_FOR_PRECISION / (stop.relative_error or 1) ** 2, COSTLY_PATHS)
        return study.step_budget or path * (COSTLY_PATHS * stop.repeats if stop.repeats else paths)
    by_clock = (stop.seconds or math.inf) * _VARIABLE_STEPS_A_SECOND / math.sqrt(model.state_size)
    by_repeats = path * max(1000 * (stop.repeats or math.inf), _CHEAP_PATHS)
    return min(study.step_budget or math.inf, by_clock, by_repeats)


@dataclass
class Trials:
    study: Study
    on_progress: ProgressCallback
    allowance: float
    steps: int = 0
    spinup_steps: int = 0
    direct_curve: list[tuple[float, int]] | None = None  # margins, and the ordinary paths beyond
    direct_counts: tuple[int, int] = (0, 0)  # hits, and independent ordinary paths
    perturbation: float | None = None  # for a method that is given none
    scales: Calibration | None = None  # of which a perturbation is a share, if they are known
    _runs: int = 0

    @property
    def steps_left(self) -> float:
        return self.allowance - self.spent

    @property
    def spent(self) -> int:
        """Of the budget, which holds spin-up only if it is `total_steps`."""
        return self.steps + (self.spinup_steps if self.study.stop.total_steps else 0)

    def count(self, ordinary: Trial) -> None:
        """Note what ordinary paths showed, for the job's answer to be tested against."""
        paths, size = ordinary.sample.paths, ordinary.replicas
        curve = tabulate(1, paths.repeat, paths.weight, paths.margin)
        # Paths that were resampled at random have weights, whose sum can pass 1 by chance.
        beyond = np.round(size * curve.exceedance[0].clip(max=1)).astype(int).tolist()
        self.direct_counts = round(size * min(ordinary.estimate, 1)), size
        self.direct_curve = [
            *zip(margins(curve.low[0], curve.high[0]).tolist(), beyond, strict=True)
        ]

    def worthwhile(self, work: float) -> float:
        """The steps that learning may take, if the method so far does this much work."""
        target = self.study.stop.relative_error
        return PILOT_SHARE * work / target**2 if target else math.inf

    def new_keys(self) -> Keys:
        """One key, which no counted repeat has."""
        self._runs += 1
        return derive(repeat_keys(self.study.seed, -1, 1), Purpose.PILOT, self._runs)

    def filled(self, method: Method) -> tuple[Method, CompiledEvent]:
        study = with_method(self.study, self._scaled(method))
        return method_of(study), study.compiled

    def _scaled(self, method: Method) -> Method:
        if not self.perturbation or getattr(method, "calibration", True):
            return method
        amplitude = method.amplitude or self.perturbation
        return method.model_copy(update={"perturbation": amplitude, "calibration": self.scales})

    def within(self, most: float, work: Callable[[Simulator], Found]) -> Found | None:
        """What `work` returns, or None if it needs more steps than `most` or than are left."""
        limit, whole = min(most, self.steps_left), self.study.stop.total_steps
        meter = Meter(limit, limit if whole else math.inf)
        simulator = meter.simulator(self.study.model, self.on_progress)
        if self.scales:
            simulator.rescale(self.scales.mean, self.scales.spread)
        try:
            found = work(simulator)
        except OutOfSteps:
            found = None
        finally:
            self.steps += meter.steps
            self.spinup_steps += meter.spinup_steps
        if drift.applies_to(self.study):  # so that a short spin-up is refused before the repeats
            drift.of_own_runs(self.study, drift.sums_of(self.study, simulator))
        return found

    def choice(self, method: Method, reason: str = "", level: float | None = None) -> Choice:
        """With the method's defaults filled in for the budget that is left."""
        stop = self.study.stop
        rest = {
            "steps": stop.steps and stop.steps - self.steps,
            "total_steps": stop.total_steps and stop.total_steps - self.spent,
        }
        study = replace(self.study, stop=stop.model_copy(update=rest))
        study = with_method(study, self._scaled(method))
        return Choice(
            sentence=f"{method_of(study).sentence()}{f': {reason}' * bool(reason)}.",
            method=study.method,
            level=level,
            steps=self.steps,
            spinup_steps=self.spinup_steps,
            direct_hits=self.direct_counts[0],
            direct_paths=self.direct_counts[1],
            direct_curve=self.direct_curve,
        )

    def run(
        self, method: Method, most: float = math.inf, sampler: Sampler | None = None
    ) -> Trial | None:
        (filled, event), keys = self.filled(method), self.new_keys()
        sample_with = sampler or type(filled).sample

        def work(simulator: Simulator) -> Sample:
            if (scales := getattr(filled, "calibration", None)) and scales.mean:
                simulator.rescale(scales.mean, scales.spread)
            return sample_with(filled, simulator, event, keys)

        sample = self.within(most, work)
        if sample is None:
            return None
        return Trial(filled, sample)


def steps_of_a_repeat(trials: Trials, usual_steps: float) -> float:
    """Near `usual_steps`, and such that a whole number of repeats fills the budget."""
    study = trials.study
    if not (study.step_budget or (study.model.costly and not study.stop.relative_error)):
        return usual_steps
    left = budget_of(study) - trials.spent
    if study.stop.relative_error and left > 50 * usual_steps:
        return usual_steps
    count = study.stop.repeats or max(round(left / usual_steps), 1)
    return left / count
