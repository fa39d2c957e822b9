"""Choosing the perturbation of a model without noise, and estimating the bias that it causes.

A larger one makes copies diverge sooner, which is where the gain comes from, but it changes
the model. The change is of second order in the amplitude. So it is measured at a large amplitude,
on the mean and the variance of ordinary windows, and scaled down. If the tail moves and stretches
with them, a shift d in the mean moves the log of its probability by d over its mean excess, and a
stretch by a share s moves it as a shift of s times the distance to the level would.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

import numpy as np
from scipy.spatial.distance import pdist, squareform

from tailrace.ensembles.series import own
from tailrace.methods.pilots.ordinary import Runs, Survey
from tailrace.methods.pilots.scales import scales_of
from tailrace.methods.pilots.trials import Trials
from tailrace.samplers.branching.plan import Plan
from tailrace.schema.measured import Calibration
from tailrace.simulation.model import declared_by, is_black_box, usual_perturbation
from tailrace.simulation.simulator import Simulator
from tailrace.util.arrays import Floats, States
from tailrace.util.errors import JobFailed
from tailrace.util.randomness import Purpose, derive, replica_keys

_TEST_SHARE = 0.4  # of each variable's spread
# A costly model can afford only a few windows of the test, whose noise would pass for a bias. On
# PlaSim that gave an amplitude of 0.07, at which copies took 19 days of a month to diverge.
_COSTLY_TEST_SHARE = 0.8
_NOTICED = 0.3  # of the observable's spread: what a program's test amplitude soon moves it by
_RAISINGS, _MOST_RAISED = 4, 30  # of a program's own amplitude; the factor is for each
_LOWERINGS, _LOWERED = 3, 4  # of an amplitude that the model cannot take
_ALIKE, _DIVERGED = 0.3, 0.5  # of the distance between unrelated paths
_BIAS_IN_ERRORS = 0.5
_FEWEST_PAIRS, _MOST_PAIRS = 4, 24
_PAIRS_SHARE = 0.05  # of what the pilot has left, for one measure of the divergence
# Of the square of the gap. A well that lorenz63 drives, whose gap is 0.24, tipped 3 times too
# often at an amplitude of 0.08, and 1.5 times at 0.03. On lorenz96, whose gap is 0.7 or more, it
# seldom binds.
_NEIGHBOURS, _OF_A_GAP = 200, 1 / 6
_KICKS = 0.5  # perturbations of a path to the event, for each unit of its depth

Found = TypeVar("Found")


@dataclass
class Perturber:
    """Perturbs copies of ordinary runs. Lengths are in samples."""

    trials: Trials
    runs: Runs
    survey: Survey
    depth: float  # minus the log of the share of the time beyond the level
    test_amplitude: float = 0.0
    calibration: Calibration = field(default_factory=Calibration)

    @property
    def simulator(self) -> Simulator:
        return self.runs.simulator

    @property
    def is_adjustable(self) -> bool:
        return declared_by(self.trials.study.model).adjustable

    def scales(self) -> Calibration:
        return scales_of(np.vstack(self.runs.variables))

    def find_scales(self) -> None:
        self.calibration = self.scales()
        self.simulator.rescale(self.calibration.mean, self.calibration.spread)
        if not is_black_box(model := self.trials.study.model):
            self.test_amplitude = _TEST_SHARE
        else:
            scaled = model.declared.scaled
            self.test_amplitude = _COSTLY_TEST_SHARE if scaled else self._for_a_program()

    def _for_a_program(self) -> float:
        """Its variables are hidden, so the scale comes from how much the observable moves.

        That is before chaos has amplified it much, which can be far sooner than the memory.
        """
        amplitude = usual_perturbation(self.trials.study.model)
        soon = math.ceil(self.survey.memory / 2)
        for _ in range(_RAISINGS * self.is_adjustable):
            try:
                distances = np.maximum.accumulate(self._distances(amplitude, soon))
            except JobFailed:
                return amplitude / _LOWERED
            soon = min(soon, _time_to_grow(distances))
            moved = float(distances[:soon][-1])
            factor = _NOTICED / max(moved, _NOTICED / _MOST_RAISED)
            amplitude *= factor
            if factor < _MOST_RAISED / 3:
                break
        return amplitude

    def with_test_amplitude(self, work: Callable[[float], Found]) -> Found:
        """It is lowered for as long as the model breaks down under it."""
        for _ in range(_LOWERINGS * self.is_adjustable):
            try:
                return work(self.test_amplitude)
            except JobFailed:
                self.test_amplitude /= _LOWERED
        try:
            return work(self.test_amplitude)
        except JobFailed as failure:
            raise JobFailed(
                f"The model broke down when the pilot perturbed it by {self.test_amplitude:.2g} or "
                f"less. Check its perturbation, or use the method ergodic. {failure}"
            ) from None

    def _perturbed(self, states: States, amplitude: float) -> States:
        keys = derive(replica_keys(self.trials.new_keys(), states.size), Purpose.PERTURBATION)
        return self.simulator.perturb(states, keys, amplitude, tentative=self.is_adjustable)

    def _distances(self, amplitude: float, most: int) -> list[float]:
        """Between perturbed pairs at each sample, over that between unrelated paths.

        They end after `most` samples, or soon after the pairs have diverged.
        """
        each = 4 * max(self.survey.memory / 2, self.runs.windows.unit) * self.runs.windows.stride
        pairs = int(
            np.clip(_PAIRS_SHARE * self.trials.steps_left / each, _FEWEST_PAIRS, _MOST_PAIRS)
        )
        originals = self.runs.states[:pairs]
        parents = np.arange(pairs) % originals.size
        copies = self._perturbed(originals[parents], amplitude)
        states = np.concatenate([self.simulator.branch(originals), copies])
        noise = np.append(self.runs.noise[:pairs], self.runs.noise[parents])
        found = list[float]()
        piece = self.runs.windows.in_units(self.survey.memory / 4)
        room = self.runs.room
        while len(found) < min(most, room) and max(found, default=0) <= _DIVERGED:
            states, samples = self.runs.run(states, noise, int(min(piece, room - len(found))))
            gaps = own(samples[parents] - samples[originals.size :])
            found += np.sqrt((gaps**2).mean(axis=0) / 2 / self.survey.covariance[0]).tolist()
        self.simulator.release(states)
        return found[:most]

    def divergence(self, amplitude: float) -> tuple[int | None, int]:
        """Until a copy is no longer like its original, and until just before it differs.

        The first is None if it is too long to be of use.
        """
        windows = self.survey.windows
        span = windows.span or 0 if windows.seasons else 0
        distances = self._distances(amplitude, 3 * (windows.width + self.survey.memory) + span)
        furthest = np.maximum.accumulate(distances)
        if furthest[-1] <= _DIVERGED:
            return None, 0
        return int((furthest <= _DIVERGED).sum()) + 1, int(0.85 * (furthest <= _ALIKE).sum())

    def choose(self, plan: Plan, error: float, steps: float) -> tuple[float, Calibration]:
        """The largest amplitude whose bias is well inside that relative error."""
        if not self.is_adjustable:  # at its own small amplitude, a bias is lost in the noise
            return self.test_amplitude, self.calibration
        bias = self.with_test_amplitude(lambda amplitude: self._bias(plan, amplitude, steps))
        if bias is None:
            return _rounded_down(self.test_amplitude / 50), self.calibration
        sensitivity = float(f"{bias / self.test_amplitude**2:.3g}")
        allowed = math.sqrt(math.log1p(_BIAS_IN_ERRORS * error) / sensitivity)
        calibration = self.calibration.model_copy(update={"sensitivity": sensitivity})
        is_a_share = declared_by(self.trials.study.model).scaled
        largest = min(self.test_amplitude, _TEST_SHARE if is_a_share else math.inf) / 2
        return _rounded_down(min(allowed, largest, self._unseen())), calibration

    def _unseen(self) -> float:
        """Give an amplitude that is small beside the gaps between neighbouring ordinary states.

        An attractor of few dimensions has holes. A larger one can push a path into them, and so to
        extremes that the model never has, while the mean and the variance hardly change.
        """
        states = np.unique(np.vstack(self.runs.variables), axis=0)
        states = states[:: math.ceil(len(states) / _NEIGHBOURS), np.ptp(states, axis=0) > 0]
        if len(states) < 3:
            return math.inf
        states = states / states.std(axis=0).clip(1e-300)
        gaps = np.sqrt(squareform(pdist(states, "sqeuclidean")) / states.shape[1])
        return _OF_A_GAP * float(np.median(np.sort(gaps, axis=1)[:, 1])) ** 2

    def _bias(self, plan: Plan, amplitude: float, steps: float) -> float | None:
        """Estimate that of log p: what perturbed runs show, and two standard errors more."""
        windows, plain = self.runs.windows, self.survey
        wanted = plan.build_up / max(_KICKS * self.depth, 1)
        gap = windows.in_units(wanted)
        settling = math.ceil(plain.memory / gap)
        steps = min(steps, 0.35 * self.trials.steps_left)
        kick = partial(self._perturbed, amplitude=amplitude)
        if (shaken := self.runs.shaken(kick, gap, settling, steps)) is None:
            return None
        if abs(shift := shaken.mean - plain.mean) > 2 * max(plain.own.std(), plain.variance**0.5):
            raise JobFailed("It became another model.")  # far beyond the second order
        spread, tail = math.sqrt(plain.variance), plain.tail
        level = tail.threshold + tail.mean_excess * (self.depth + math.log(tail.share))
        distance = max(level - plain.mean, 0.0)
        stretch = math.log(shaken.variance / plain.variance + 1e-9) / 2
        change = (shift + distance * stretch) / plain.tail.mean_excess
        variance = (spread**2 + distance**2 / 3) * (1 / plain.count + 1 / shaken.count)
        error = math.sqrt(variance) / plain.tail.mean_excess
        return float(abs(change) + 2 * error) * max(gap / wanted, 1)


def _time_to_grow(distances: Floats) -> int:
    """Give the samples in which small distances grow e-fold, or all of them if that is unclear."""
    small = distances[distances < _ALIKE]
    later = small[small.size // 2 :]
    if later.size < 3 or not 0 < later[0] < later[-1]:
        return distances.size
    return math.ceil((later.size - 1) / math.log(later[-1] / later[0]))


def _rounded_down(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.floor(value / unit) * unit:.2g}")
