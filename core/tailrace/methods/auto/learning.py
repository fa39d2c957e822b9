"""Learning a score in stages, each on paths that the one before pushed further into the tail."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import log_ndtr, ndtri, softmax

from tailrace.events.compiling import CompiledEvent
from tailrace.events.inputs import with_inputs
from tailrace.methods.auto import schedule
from tailrace.methods.auto.backward import Goal, fit_backwards
from tailrace.methods.auto.linear import fit_autoregression
from tailrace.methods.base import Method
from tailrace.methods.pilots.trials import Trial, Trials, best_of, consensus
from tailrace.methods.steer import Steering
from tailrace.samplers.basis import Basis, spanning
from tailrace.samplers.sample import Sample
from tailrace.samplers.steering import Observation, steer
from tailrace.schema.learned import LearnedScore
from tailrace.simulation.simulator import Simulator
from tailrace.util.arrays import Floats, Keys

MOST_REPLICAS = 20_000
_MOST_STAGES = 14
_RUNS_KEPT = 3  # the latest, beside the ordinary paths and those that explored
_MOST_STATES = 4 * 10**5  # in a stage, over its resampling times
_MOST_PAIRS = 5 * 10**6  # over all fits, once the event is reached: some seconds' work
_EXPLORATIONS = 3
_POINTS = 3000  # that a basis is made to span
_NEAR_IDEAL = 3.0
_FEW_FAMILIES = 10
_MANY = 200  # replicas: enough to explore with, and to vary in number
_UNDERRATED = 20.0  # the factor at which a state counts as written off


@dataclass
class ScoreLearner:
    trials: Trials
    observables: list[str]
    steps: list[int]
    perturbation: float | None = None
    lead: int = 0
    ordinary: Trial | None = None
    stages: list[Trial] = field(default_factory=list)  # whose scores could be chosen
    lasting: list[list[Observation]] = field(default_factory=list)
    latest: list[list[Observation]] = field(default_factory=list)
    _last: Trial | None = None
    _tried: int = 0
    _pairs_fitted: int = 0
    _blur: float = math.inf

    @property
    def path_steps(self) -> int:
        return self.trials.study.compiled.until - self.steps[0]

    @property
    def most_replicas(self) -> int:
        return _MOST_STATES // len(self.steps)

    @property
    def ideal_work(self) -> float:
        """That of an exact score on a linear model, with a population of one size."""
        quantile = float(ndtri(min(consensus(self.stages) or 0.5, 0.5)))
        return (quantile**2 + 5) * (self.path_steps + self._spinup)

    def run_unsteered(self, replicas: int) -> Trial | None:
        study = self.trials.study
        inputs = with_inputs(study.compiled, self.observables, study.model).inputs
        basis = Basis(np.zeros(inputs), np.ones(inputs), np.empty(0), np.empty((0, inputs)), 1.0)
        flat = np.zeros((len(self.steps) - 1, basis.size))
        method = self._method(basis, flat, [1.0] * len(self.steps))
        self.ordinary = self._run(method, replicas, self.lasting)
        return self.ordinary

    def forecast_linearly(self, kept_inputs: list[int], observables: list[str]) -> Steering:
        """From the ordinary paths alone, and only some of their inputs."""
        seen = [each._replace(inputs=each.inputs[:, kept_inputs]) for each in self.lasting[0]]
        basis = spanning(np.concatenate([each.inputs for each in seen]), 0, 0)
        fit, until = fit_autoregression(seen, basis), self.trials.study.compiled.until
        shares = schedule.shares(self.steps, until, fit.noise, self.lead)
        return replace(self, observables=observables)._method(basis, fit.weights, shares)

    def refine(self, replicas: int) -> None:
        """Reach the event, look for other routes to it, then improve while that pays."""
        if self._ends_at_the_horizon:
            self._go_straight(replicas)
        while not consensus(self.stages) and self._stage(self._fitted(), replicas):
            replicas = self._more(replicas) if self._tried > 3 else replicas
        before = [*self.stages]
        self._pairs_fitted = 0
        self._improve(self._look_around(replicas), replicas)
        if (best := best_of(self.stages)) is None or best.ancestors < 2:
            # The better-informed scores have failed, and the sampler's defences must do.
            self.stages = list({id(each): each for each in before + self.stages}.values())

    def _look_around(self, replicas: int) -> Steering | None:
        """Drop the scores that miss a route, and return one that knows of them all."""
        best, method = best_of(self.stages), None
        guide = best.method if best and best.ancestors > 1 and replicas >= _MANY else None
        for _ in range(_EXPLORATIONS):
            if not (isinstance(guide, Steering) and self._explore(guide, replicas)):
                break
            method = self._fitted()
            self.stages = [each for each in self.stages if not self._is_blind(each.method, method)]
            again = self._is_blind(guide, method) and self._pairs_fitted < _MOST_PAIRS / 3
            guide = method if again else None
        return method

    def _improve(self, method: Steering | None, replicas: int) -> None:
        stale = 0
        while stale < 3 and not self._is_good_enough(best := best_of(self.stages)):
            if (best is None or best.ancestors < _FEW_FAMILIES) and self._more(replicas) > replicas:
                replicas, stale = self._more(replicas), min(stale, 1)
            if method is None and self._pairs_fitted > _MOST_PAIRS:
                return
            trial, method = self._stage(method or self._fitted(), replicas), None
            if trial is None:
                return
            stale = 0 if trial.work < 0.75 * (best.work if best else math.inf) else stale + 1

    @property
    def _ends_at_the_horizon(self) -> bool:
        return self.trials.study.compiled.earliest == self.trials.study.compiled.until

    @property
    def _spinup(self) -> float:
        assert self.ordinary
        return float(self.ordinary.sample.spinup_steps[0]) / self.ordinary.replicas

    def _more(self, replicas: int) -> int:
        affordable = self.trials.steps_left / 3 / self.path_steps
        most = min(self.most_replicas, affordable, MOST_REPLICAS)
        return int(max(replicas, min(2 * replicas, most)))

    def _go_straight(self, replicas: int) -> None:
        """A linear model needs only a linear score, which ordinary paths already give."""
        for _ in range(2):
            trial = self._stage(self._fitted(linear=True), replicas)
            if trial is None or trial.ancestors < 2:
                return

    def _explore(self, guide: Steering, replicas: int) -> bool:
        score = guide.score.model_copy(update={"shares": [1.0] * len(self.steps)})
        method = guide.model_copy(update={"score": score})
        return self._run(method, replicas, self.lasting, exploring=True) is not None

    def _is_blind(self, method: Method, informed: Steering) -> bool:
        """Whether its score writes off explored states that the informed one counts on."""
        assert isinstance(method, Steering)
        written_off = []
        for place, observation in enumerate(self.lasting[-1][:-1]):
            old, new = (
                log_ndtr(Basis.of(each).weighted(observation.inputs, np.array(each.weights[place])))
                for each in (method.score, informed.score)
            )
            weight = np.log(np.where(observation.hit, 0.0, observation.weight) + 1e-300)
            before, after = softmax(weight + old), softmax(weight + new)
            written_off.append(after[after > _UNDERRATED * before].sum())
        return bool(written_off and np.quantile(written_off, 0.9) > 0.02)

    def _is_good_enough(self, best: Trial | None) -> bool:
        if best is None or best.ancestors < 3:
            return False
        paid_for = self.trials.steps >= self.trials.worthwhile(best.work)
        refitted = self._ends_at_the_horizon or len(self.stages) > 1
        return paid_for or (refitted and best.seen_work < _NEAR_IDEAL * self.ideal_work)

    def _stage(self, method: Steering, replicas: int) -> Trial | None:
        self._tried += 1
        if self._tried <= _MOST_STAGES and (trial := self._run(method, replicas, self.latest)):
            self.stages.append(trial)
            del self.latest[:-_RUNS_KEPT]
            return trial
        return None

    def _run(
        self,
        method: Steering,
        replicas: int,
        runs: list[list[Observation]],
        exploring: bool = False,
    ) -> Trial | None:
        if self.trials.steps_left < replicas * self.path_steps:
            return None
        observations: list[Observation] = []

        def observed(
            filled: Steering, simulator: Simulator, event: CompiledEvent, keys: Keys
        ) -> Sample:
            return steer(simulator, event, keys, filled.settings(), observations, exploring)

        sized = method.model_copy(update={"replicas": replicas})
        if trial := self.trials.run(sized, sampler=observed):
            runs.append(observations)
            self._last = self._last if exploring else trial
        return trial

    def _fitted(self, linear: bool = False) -> Steering:
        event, last = self.trials.study.compiled, self._last or self.ordinary
        assert last is not None
        if linear:
            blur = _blur(last, leap=True)
        else:
            blur = self._blur = min(self._blur, _blur(last))
        runs = [*self.lasting, *self.latest]
        inputs = np.concatenate([observation.inputs for run in runs for observation in run])
        inputs = inputs[:: max(1, len(inputs) // _POINTS) | 1]
        pairs = 0 if linear else sum(run[-1].hit.size for run in runs)
        basis = spanning(inputs, min(6, pairs // 25), min(_centres_for(inputs), pairs // 50))
        self._pairs_fitted += pairs * len(self.steps)
        counts = [step >= event.earliest for step in [*self.steps[1:], event.until]]
        fit = fit_backwards(runs, basis, Goal(blur, counts), correct=pairs >= 100)

        shares = [1.0] * len(self.steps)
        if self._ends_at_the_horizon and last.replicas >= _MANY and last.estimate:
            shares = schedule.shares(self.steps, event.until, fit.noise, self.lead)
        if self._spinup and last.replicas >= _MANY and len(shares) > 1:
            # A path forgets its start before the event, so copies of one spin-up serve as well.
            shares[0] = min(shares[0], max(round(self.path_steps / self._spinup / 4, 2), 0.05))
        return self._method(basis, fit.weights, shares)

    def _method(self, basis: Basis, weights: Floats, shares: list[float]) -> Steering:
        score = LearnedScore(
            observables=self.observables,
            centre=basis.centre.tolist(),
            scale=basis.scale.tolist(),
            bends=basis.knots.tolist(),
            bumps=basis.centres.tolist(),
            width=basis.width,
            steps=self.steps,
            shares=shares,
            weights=np.nan_to_num(weights).clip(-1e9, 1e9).round(4).tolist(),
        )
        return Steering(name="steer", perturbation=self.perturbation, score=score)


def _centres_for(inputs: Floats) -> int:
    """None where the inputs are all one quantity, which the spline serves."""
    points = spanning(inputs, 0, 0).standardised(inputs)
    directions = (np.linalg.eigvalsh(points @ points.T / len(inputs)) > 1e-6).sum()
    return {0: 0, 1: 0, 2: 20}.get(int(directions), 40)


def _blur(trial: Trial, leap: bool = False) -> float:
    """One that pulls the next population somewhat beyond the best of this one.

    To `leap` is to go straight for the event, as if the margins were Gaussian.
    """
    paths = trial.sample.paths
    order = np.argsort(-paths.margin, kind="stable")
    margin, survival = paths.margin[order].clip(-1e90, 1e90), paths.weight[order].cumsum() + 1e-300
    high, low = margin.size // 30, max(margin.size // 4, 1)
    spread = margin[high] - margin[low] or margin[0] - margin[-1] or abs(margin[0]) or 1.0
    decay = max(math.log(survival[low] / survival[high]), 0.5) / spread
    short = max(-margin[margin.size // 10], 0.0)
    if leap:
        return float(0.27 / (decay + short / spread**2))
    pull = decay * (2.0 if short else 3.0)
    return float(math.sqrt(2 / math.pi + pull * short) / pull)
