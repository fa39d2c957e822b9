"""Ways to look inside a simulation."""

import numpy as np

from tailrace.events.compiling import parse_on
from tailrace.schema.job import ModelSpec
from tailrace.simulation.catalog import find_family
from tailrace.simulation.simulator import Monitor
from tailrace.util.randomness import derive, repeat_keys


class Audited:
    """Wraps a simulator for one repeat, and tracks the states handed out and back."""

    def __init__(self, simulator):
        self._simulator = simulator
        self.scores = {}  # of every state held; NaN unless it is a record
        self.made = self.peak = self.most_useless = 0
        self._level = -np.inf

    def __getattr__(self, name):
        return getattr(self._simulator, name)

    def _hold(self, states, scores):
        assert self.scores.keys().isdisjoint(states.tolist()), "one handle for two states"
        self.scores.update(zip(states.tolist(), scores, strict=False))
        self.made += states.size
        self.peak = max(self.peak, len(self.scores))
        return states

    def start(self, keys, step=0):
        started = self._simulator.start(keys, step)
        self._hold(started.states, np.full(keys.size, np.nan))
        return started

    def advance(self, states, *args, **options):
        assert self.scores.keys() >= set(states.tolist()), "a released state was used"
        paths = self._simulator.advance(states, *args, **options)
        self._hold(paths.records.state, paths.records.score)
        self._hold(paths.ends, np.full(paths.ends.size, np.nan))
        return paths

    def branch(self, states):
        useless = sum(score <= self._level for score in self.scores.values())
        self.most_useless = max(self.most_useless, useless)
        scores = [self.scores[state] for state in states.tolist()]
        return self._hold(self._simulator.branch(states), scores)

    def perturb(self, states, keys, amplitude):
        moved = self._simulator.perturb(states, keys, amplitude)
        return self._hold(moved, np.full(moved.size, np.nan))

    def release(self, states):
        for state in states.tolist():
            self._level = np.fmax(self._level, self.scores.pop(state))
        self._simulator.release(states)


def open_model(spec):
    model = find_family(spec["name"]).configure(ModelSpec(**spec))
    return model, model.simulator(lambda steps: None)


def traced(spec, formulas, steps, paths=1, seed=1):
    """The formulas along new paths, as [path, step, formula], and the paths' keys."""
    model, simulator = open_model(spec)
    monitor = Monitor(trace=tuple(parse_on(model, text, "trace") for text in formulas))
    keys = repeat_keys(seed, 0, paths)
    return simulator.advance(
        simulator.start(derive(keys, 0)).states, keys, monitor, steps
    ).trace, keys
