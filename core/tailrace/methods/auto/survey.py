"""What ordinary paths show: how rare the event is, how long the model remembers, what matters."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tailrace.events.compiling import CompiledEvent
from tailrace.events.inputs import with_inputs
from tailrace.methods.pilots.trials import Trials
from tailrace.samplers.steering import Observation
from tailrace.simulation.model import usual_perturbation
from tailrace.simulation.simulator import Simulator
from tailrace.util.arrays import Floats
from tailrace.util.randomness import Purpose, derive, replica_keys

_NUDGE = 0.005  # of each variable's spread. Steering perturbs at fixed times, so its bias is tiny
_DIVERGED = 0.3  # of the distance between unrelated paths
_PAIR_SAMPLES = 32


class Divergence(NamedTuple):
    amplitude: float
    steps: int | None  # until a perturbed copy is no longer like its original; None for never


def anomalies(observations: Sequence[Observation]) -> Floats:
    """As [time, path, input], along the last paths' ancestors, standardised at each time."""
    place, rows = np.arange(observations[-1].hit.size), []
    for observation in reversed(observations):
        rows.append(observation.inputs[place])
        place = observation.parent[place]
    values = np.array(rows[::-1])
    values[~(abs(values) < 1e90)] = 0.0
    size = abs(values).max(axis=1, keepdims=True)
    values -= values.mean(axis=1, keepdims=True)
    spread = values.std(axis=1, keepdims=True)
    scaled: Floats = values / np.where(spread > 1e-12 * size, spread, np.inf)
    return scaled


def correlation_steps(nearness: Floats, interval: float) -> float:
    """From [time, path]: the lag at which it has fallen to 1/e, over the later times."""
    later, before = nearness[len(nearness) // 3 :], 1.0
    for lag in range(1, len(later)):
        correlation = float((later[lag:] * later[:-lag]).mean())
        if correlation < 1 / math.e:
            fall = math.log(before / max(correlation, 0.01))
            return interval * (lag - 1 + (1 + math.log(before)) / fall)
        before = min(correlation, 1.0)
    return interval * len(nearness)


def depth(values: Floats) -> float:
    """How many standard deviations lie between such margins and the event."""
    finite = values[abs(values) < 1e90]
    return max(-finite.mean() / finite.std(), 1.0) if finite.size and finite.std() else 1.0


def is_steady(observations: Sequence[Observation]) -> bool:
    """Whether the event's quantity has one mean and one spread at every time, within chance."""
    values = np.array([observation.inputs[:, 0] for observation in observations])
    values = values - values.mean()
    moments = (values / values.std(), (abs(values) - abs(values).mean()) / abs(values).std())
    return all(abs(each.mean(axis=1)).max() < 4.5 / math.sqrt(each.shape[1]) for each in moments)


def telling(values: Floats, given: int, most: int) -> list[int]:
    """The inputs after the first `given` that best foretell the first one, by forward selection."""
    lags = [lag for lag in (1, 2, 4, 8, 16) if lag <= len(values) // 2]
    if not lags:
        return []
    starts = np.arange(0, len(values) - lags[-1], max(1, values[..., 0].size // 20_000))
    now = values[starts].reshape(-1, values.shape[2])
    future = np.column_stack([values[starts + lag, :, 0].ravel() for lag in lags])
    terms = np.stack([now, now**2 - (now**2).mean(axis=0)], axis=2)  # [row, input, power]

    def left_by(inputs: list[int]) -> float:
        known = terms[:, inputs].reshape(len(now), -1)
        fit = np.linalg.lstsq(known.T @ known, known.T @ future, rcond=1e-10)[0]
        return float(np.log(((future - known @ fit) ** 2).mean(axis=0) + 1e-12).mean())

    chosen = list(range(given))
    while len(chosen) < min(given + most, values.shape[2]):
        others = (each for each in range(values.shape[2]) if each not in chosen)
        left, best = min((left_by([*chosen, each]), each) for each in others)
        if left_by(chosen) - left < max(0.01, 2 / values.shape[1]):
            break
        chosen.append(best)
    return [each - given for each in chosen[given:]]


def divergence(trials: Trials, observables: Sequence[str], pairs: int, until: int) -> Divergence:
    """Follow perturbed copies beside their originals, in a model without noise."""
    model, given = trials.study.model, trials.study.perturbation
    amplitude = _NUDGE if trials.scales else given or trials.perturbation
    amplitude = amplitude or usual_perturbation(model)
    event, keys = with_inputs(trials.study.compiled, observables, model), trials.new_keys()

    def follow(simulator: Simulator) -> Divergence:
        places, monitor = replica_keys(keys, pairs), event.monitor
        states = simulator.start(derive(places, Purpose.START)).states
        perturbation_keys = derive(places, Purpose.PERTURBATION)
        states = np.concatenate([states, simulator.perturb(states, perturbation_keys, amplitude)])
        for step in _sample_steps(event, until):
            ran = simulator.advance(states, np.tile(places, 2), monitor, step, keep_ends=True)
            simulator.release(states)
            states = ran.ends
            if _apart(ran.readings[:, -len(observables) :]).max() > _DIVERGED * math.sqrt(2):
                return Divergence(amplitude, step)
        return Divergence(amplitude, None)

    return trials.within(math.inf, follow) or Divergence(amplitude, None)


def _sample_steps(event: CompiledEvent, until: int) -> list[int]:
    steps = np.linspace(0, until, _PAIR_SAMPLES + 1)[1:].astype(np.int64).clip(1)
    return [int(each) for each in np.unique(event.round_to_restart(steps))]


def _apart(values: Floats) -> Floats:
    """For each observable: the distance within perturbed pairs, over the spread between pairs."""
    originals, copies = np.split(np.nan_to_num(values), 2)
    spread = originals.std(axis=0)
    varies = spread > 1e-9 * abs(originals).max(axis=0)
    apart: Floats = np.sqrt(((copies - originals) ** 2).mean(axis=0)) / np.where(
        varies, spread, np.inf
    )
    return apart
