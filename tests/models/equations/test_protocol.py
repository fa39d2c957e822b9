"""The simulator protocol, on equation models."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tailrace
from tailrace.formulas import name
from tailrace.running.preparing.preparation import prepare
from tailrace.simulation.simulator import Monitor
from tailrace.util.randomness import repeat_keys
from tailrace_models.equations import table
from tests.support.jobs import OU, vary
from tests.support.simulators import open_model

KEYS = repeat_keys(1, 0, 75)
WINDOWED = prepare(vary(OU, model__start="stationary", event__window=0.13, event__horizon=0.6))
MONITOR = WINDOWED.compiled.monitor


def started():
    simulator = WINDOWED.model.simulator(lambda steps: None)
    return simulator, simulator.start(repeat_keys(2, 0, 75), -5).states


@settings(max_examples=25)
@given(st.permutations(range(75)), st.integers(1, 75))
def test_a_paths_digits_do_not_depend_on_its_lane_or_its_company(order, count):
    simulator, states = started()
    together = simulator.advance(states, KEYS, MONITOR, 60)
    chosen = np.array(order[:count])
    apart = simulator.advance(states[chosen], KEYS[chosen], MONITOR, 60)
    assert (apart.margin == together.margin[chosen]).all()


@settings(max_examples=25)
@given(st.lists(st.integers(-5, 60), max_size=4))
def test_short_segments_equal_one_long_one(stops):
    simulator, states = started()
    whole = simulator.advance(states, KEYS, MONITOR, 60)
    for stop in sorted(stops):
        states = simulator.advance(states, KEYS, MONITOR, stop, keep_ends=True).ends
    assert (simulator.advance(states, KEYS, MONITOR, 60).margin == whole.margin).all()


def test_records_are_the_states_at_new_highs_of_the_score():
    simulator, states = started()
    monitor = replace(MONITOR, score=name("x"), trace=(name("x"),))
    floor = np.where(np.arange(75) % 2, 0.5, -np.inf)
    paths = simulator.advance(states, KEYS, monitor, 60, records_above=floor)
    for path, x in enumerate(paths.trace[..., 0]):
        candidates = np.concatenate([[floor[path]], x[int(floor[path] > 0) :]])
        expected = np.unique(np.maximum.accumulate(candidates))[1:]
        assert paths.records.score[paths.records.path == path].tolist() == expected.tolist()
    resumed = simulator.advance(paths.records.state, KEYS[paths.records.path], monitor, 60)
    assert (resumed.trace[:, 0, 0] == paths.records.score).all()
    assert (resumed.margin == paths.margin[paths.records.path]).all()


def test_copies_outlive_their_originals_and_part_only_by_their_keys():
    simulator, states = started()
    expected = simulator.advance(states, KEYS, MONITOR, 60).margin
    copies = simulator.branch(states)
    simulator.release(states)
    simulator.start(repeat_keys(3, 0, 75))  # takes over the released rows
    assert (simulator.advance(copies, KEYS, MONITOR, 60).margin == expected).all()
    assert (simulator.advance(copies, repeat_keys(4, 0, 75), MONITOR, 60).margin != expected).all()


def test_a_perturbation_has_the_stated_size_and_spares_the_original():
    _, simulator = open_model({"name": "ou", "start": {"x": 7}})
    keys, monitor = repeat_keys(1, 0, 10_000), Monitor(margin=name("x"))
    states = simulator.start(keys).states
    moved = simulator.advance(simulator.perturb(states, keys, 0.01), keys, monitor, 0).margin
    assert (moved - 7).std() == pytest.approx(0.01, rel=0.03)
    assert (simulator.advance(states, keys, monitor, 0).margin == 7).all()


def test_the_pulse_counts_every_step_and_comes_during_a_long_path():
    beats = []
    simulator = prepare(OU).model.simulator(beats.append)
    simulator.advance(simulator.start(KEYS[:3]).states, KEYS[:3], Monitor(), 3_000_001)
    assert sum(beats) == 9_000_003
    assert len(beats) > 3


def test_a_repeat_too_large_for_memory_fails_with_advice(monkeypatch):
    monkeypatch.setattr(table, "MAX_BYTES", 10**6)
    assert tailrace.run(OU).repeats == 20
    with pytest.raises(tailrace.JobFailed, match=r"fewer method\.replicas"):
        tailrace.run(vary(OU, method__replicas=10_000))
