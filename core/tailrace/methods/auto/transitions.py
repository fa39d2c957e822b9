"""Trying scores for a transition: the two that the event supplies, then learned committors."""

import contextlib
import math
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from tailrace.events.compiling import CompiledEvent, parse_on
from tailrace.events.inputs import with_inputs
from tailrace.methods.ams import Splitting
from tailrace.methods.auto import ensemble
from tailrace.methods.auto.committor import Moves, committor_formula
from tailrace.methods.pilots.trials import Trial, Trials, best_of, consensus
from tailrace.samplers.basis import spanning
from tailrace.samplers.sample import Sample
from tailrace.schema.event import TransitionEvent
from tailrace.simulation.simulator import Simulator
from tailrace.util.arrays import Keys, States
from tailrace.util.errors import JobRefused
from tailrace.util.randomness import Purpose, derive, replica_keys

MOST_INPUTS = 6
_ROUNDS = 3
_FEW_FAMILIES = 20
_SEEDS = 8000  # states that short runs start from, after each trial
_MOVES = 6  # in each of those runs
_MOVE = 0.12  # its usual length, in standard deviations
_LONGEST_MOVE = 1000  # steps
_FEWEST_WALKERS, _MOST_WALKERS = 500, 8000
_UNLIKELY = 1e-6  # a cell's weight, over the event's probability


class _BranchRecorder:
    """A simulator that keeps a copy of each state that splitting branches from."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator, self.states = simulator, [np.empty(0, np.int64)]

    def branch(self, states: States) -> States:
        self.states.append(self._simulator.branch(states))
        return self._simulator.branch(states)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._simulator, name)


@dataclass
class _Explorer:
    trials: Trials
    names: list[str]
    lag: int = 0
    moves: list[Moves] = field(default_factory=list)

    def split(
        self, method: Splitting, simulator: Simulator, event: CompiledEvent, keys: Keys
    ) -> Sample:
        recorder = _BranchRecorder(simulator)
        sample = method.sample(cast(Simulator, recorder), event, keys)
        if (states := np.concatenate(recorder.states)).size:
            count = int(min(_SEEDS, 4 * states.size))
            picked = states[np.linspace(0, states.size - 1, count).astype(np.int64)]
            self._wander(simulator, picked, float(sample.steps[0]))
        return sample

    def _wander(self, simulator: Simulator, states: States, most_steps: float) -> None:
        study = self.trials.study
        monitor, seen = (
            with_inputs(study.compiled, self.names, study.model).monitor,
            len(self.names),
        )
        keys = derive(replica_keys(self.trials.new_keys(), states.size), Purpose.NOISE)
        step = simulator.steps_of(states)
        before = simulator.advance(states, keys, monitor, step).readings[:, -seen:]
        if not self.lag:
            soon = simulator.advance(states, keys, monitor, step + 1).readings[:, -seen:]
            stride = np.linalg.norm((soon - before).std(axis=0) / (before.std(axis=0) + 1e-300))
            self.lag = int(np.clip((_MOVE / (stride + 1e-9)) ** 2, 1, _LONGEST_MOVE))
        every = math.ceil(states.size * _MOVES * self.lag / max(most_steps, 1e5))
        states, keys, step, before = states[::every], keys[::every], step[::every], before[::every]
        for _ in range(_MOVES):
            step = step + self.lag
            ran = simulator.advance(states, keys, monitor, step, keep_ends=True)
            # A path that has stopped takes no further step.
            stuck = simulator.advance(ran.ends, keys, monitor, step + 1).steps == 0
            after = ran.readings[:, -seen:]
            self.moves.append(Moves(before, after, ran.hit, stuck & ~ran.hit))
            states, keys, step, before = ran.ends[~stuck], keys[~stuck], step[~stuck], after[~stuck]

    def spread_out(self, chance: float) -> None:
        """Add moves from everywhere that is about as likely to be reached as the event."""
        trials, study = self.trials, self.trials.study
        steps = min(trials.steps_left / 4, max(4 * trials.steps, 2e5))
        walkers = int(min(steps / (ensemble.ROUNDS * max(self.lag, 1)), _MOST_WALKERS))
        if not self.moves or walkers < _FEWEST_WALKERS:
            return
        monitor = with_inputs(study.compiled, self.names, study.model).monitor
        keys = trials.new_keys()
        scale = spanning(np.concatenate([each.before for each in self.moves]), 0, 0).scale
        moves = trials.within(
            math.inf,
            lambda simulator: ensemble.explore(
                simulator, monitor, keys, scale, self.lag, walkers, _UNLIKELY * chance
            ),
        )
        if moves is not None:
            self.moves.append(moves)

    def formula(self) -> str | None:
        if not self.moves:
            return None
        moves = Moves(*map(np.concatenate, zip(*self.moves, strict=True)))
        return committor_formula(moves, self.names, self.lag / self.trials.study.compiled.until)


def try_scores(trials: Trials, event: TransitionEvent, replicas: int) -> list[Trial]:
    """Each sees what the other may not: nearness to the target, and distance from failure."""
    model, compiled = trials.study.model, trials.study.compiled
    named = compiled.monitor.stop.names
    names = sorted(model.observables, key=lambda name: name not in named)[:MOST_INPUTS]
    explorer, found = _Explorer(trials, names), []
    learns = not model.costly and model.noisy

    def attempt(score: str, size: int, share: float) -> None:
        method = Splitting(
            name="ams", replicas=size, score=score, perturbation=trials.study.perturbation
        )
        sampler = explorer.split if learns else None
        with contextlib.suppress(JobRefused):  # a score over the limits of a formula
            if trial := trials.run(method, share * trials.steps_left, sampler):
                found.append(trial)

    attempt(event.target, replicas, 0.3 if learns else 0.5)
    if event.avoid and _is_about_the_state(event, trials):
        attempt(f"not ({event.avoid})", replicas, 0.4 if learns else 1.0)
    for count in range(_ROUNDS * learns):
        best = best_of(found)
        if best and count == 0 and len(names) > 1:  # a score that misses a route can look ideal
            explorer.spread_out(consensus(found))
        elif best and (trials.steps >= trials.worthwhile(best.work) or _near_ideal(best)):
            break
        if best and best.ancestors < _FEW_FAMILIES:
            affordable = trials.steps_left / 4 / best.cost * best.replicas
            replicas = int(max(replicas, min(2.5 * replicas, affordable)))
        if score := explorer.formula():
            attempt(score, replicas, 0.5)
    return found


def _is_about_the_state(event: TransitionEvent, trials: Trials) -> bool:
    model = trials.study.model
    return not parse_on(model, event.avoid or "", "event.avoid").names.isdisjoint(model.observables)


def _near_ideal(trial: Trial) -> bool:
    """With the exact committor, the variance for one replica is -log p."""
    return trial.ancestors > _FEW_FAMILIES and trial.variance * trial.replicas < 2 * (
        1 - math.log(trial.estimate)
    )
