"""Models for branching, and their answers from unperturbed direct runs."""

import functools
import math

import numpy as np

LORENZ96 = {
    "seed": 1,
    "model": {"name": "lorenz96", "params": {"sites": 40, "forcing": 8}, "dt": 0.05},
    "event": {"kind": "average", "observable": "energy", "above": 10.9, "horizon": 10},
    "stop": {"steps": 4_000_000},
    "paths": {"keep": 0},
}
LOW_ENERGY = {"kind": "average", "observable": "energy", "below": 8.2, "horizon": 20}
# Each value with its standard error, from runs of 6.4e9 steps.
HIGH_CHANCE, LOW_CHANCE, HIGH_WAIT = (9.599e-6, 2.7e-7), (8.578e-6, 3.7e-7), (166_800, 3800)

CAT_JOB = {
    "seed": 1,
    "event": {"kind": "average", "observable": "wave", "above": 0.33, "horizon": 48},
    "paths": {"keep": 0},
}


class CatMap:
    """Arnold's, on a torus. It counts the steps that it is asked for."""

    dt = 1
    segment_steps = 6
    observables = ("wave",)
    stationary = True
    spinup = 12
    memory = 2
    perturbation = 1e-6
    steps_taken = 0

    def start(self, rng):
        return rng.random(2)

    def step(self, state, rng):
        CatMap.steps_taken += 1
        x, y = state.tolist()
        return np.array([(2 * x + y) % 1, (x + y) % 1])

    def observe(self, state):
        return {"wave": math.sin(2 * math.pi * state[0])}

    def perturb(self, state, rng, amplitude):
        return (state + amplitude * rng.normal(size=2)) % 1


class Fragile(CatMap):
    def perturb(self, state, rng, amplitude):
        return super().perturb(state, rng, amplitude) * (math.nan if amplitude > 0.01 else 1)


@functools.cache
def cat_chance(level=0.33, width=48, paths=2_000_000):
    (x, y), total = np.random.default_rng(1).random((2, paths)), 0
    for _ in range(width):
        x, y = 2 * x + y, x + y
        x, y = x - np.floor(x), y - np.floor(y)
        total += np.sin(2 * np.pi * x.astype(np.float32))
    hits = np.count_nonzero(total > level * width)
    return hits / paths, hits**0.5 / paths


class Rain:
    """Tomorrow's `x` is mostly today's cloud, a pattern of a wide field that `x` does not show."""

    dt, segment_steps, stationary, spinup = 1, 1, True, 20
    observables, fields = ["x", "idle"], ["cloud"]
    pattern = np.sin(np.arange(100) / 10)

    def start(self, rng):
        return np.zeros(8)

    def step(self, state, rng):
        """The cloud of six days ago rains now."""
        return np.array([0.8 * state[0] + 0.6 * rng.normal(), *state[:6], rng.normal()])

    def observe(self, state):
        return [state[6], state[7]]

    def observe_fields(self, state):
        return {"cloud": state[0] * self.pattern + 0.1 * state[7] * self.pattern[::-1]}


RAIN = {
    "seed": 1,
    "model": {"name": "rain"},
    "event": {"kind": "average", "observable": "x", "above": 2.1, "horizon": 8},
    "method": {"name": "cloning", "replicas": 80},
    "stop": {"repeats": 1},
    "paths": {"keep": 3, "fields": ["cloud"], "lags": [-6]},
}
