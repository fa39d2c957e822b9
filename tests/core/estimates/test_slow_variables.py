"""An ocean makes neighbouring years alike, and the errors must allow for it."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import tailrace
from tailrace.util.ranks import inflation_along
from tests.support.jobs import codes
from tests.support.programs import as_checked
from validation import ocean

SEA = {"memory": 2.0, "share": 0.8}
MODEL, YEARS = {"name": "ocean", "params": SEA}, 60


def write(models, seasons, **more):
    as_checked(ocean.write_model(models / "ocean", seasons, **more))


def error_of_a_count():
    """Of the share of the summers that are above their mean, by the arcsine law."""
    lags = np.arange(1, YEARS)
    alike = [ocean.covariance(**SEA, years=each) / ocean.covariance(**SEA) for each in lags]
    return math.sqrt((1 / 4 + (1 - lags / YEARS) @ np.arcsin(alike) / math.pi) / YEARS)


@pytest.mark.slow
def test_a_count_of_summers_and_a_job_on_it_allow_for_the_ocean(models):
    write(models, seasons=True)
    half, counts, jobs = ocean.event(0, **SEA, seasons=True), [], []
    for seed in range(8):
        control = ocean.control_run(MODEL, YEARS, seed)
        counts.append(tailrace.run({"ensemble": control, "event": half}).probability.std_error)
        job = {"model": MODEL | {"control": control}, "event": half, "paths": {"keep": 0}}
        found = tailrace.run(job | {"seed": seed, "stop": {"total_steps": 20 * ocean.YEAR}})
        jobs.append(found.probability.std_error)
        assert found.control.probability.std_error == pytest.approx(counts[-1])
    # Independent years would give 0.62 of it, and less for the jobs, which add years.
    assert 0.85 < np.mean(counts) / error_of_a_count() < 1.4
    assert 0.7 < np.mean(jobs) / error_of_a_count() < 1.4


@pytest.mark.slow
def test_long_runs_allow_for_a_slow_variable_that_their_separation_ignores():
    model = {"name": "equations", "dt": 0.5, "scheme": "euler", "start": "stationary"}
    model |= {"drift": {"x": "-x", "y": "-y/200"}, "noise": {"x": 1, "y": 0.07}, "spinup": 2000}
    method = {"name": "ergodic", "replicas": 2, "duration": 4000, "separation": 2}
    event = {"kind": "final", "observable": "x + y", "above": 1, "horizon": 1}
    job = {"model": model, "event": event, "method": method, "stop": {"repeats": 1}}
    found = [tailrace.run(job | {"seed": n, "paths": {"keep": 0}}).probability for n in range(200)]
    spread = math.sqrt(0.5 / (1 - 0.5**2) + 0.5 * 0.07**2 / (1 - (1 - 0.5 / 200) ** 2))
    truth = stats.norm.sf(1 / spread)
    errors = np.array([(each.estimate - truth, each.std_error) for each in found])
    true, reported = np.sqrt((errors**2).mean(axis=0))
    assert 0.75 < true / reported < 1.3  # independent blocks give 4
    assert np.mean([each.low <= truth <= each.high for each in found]) > 0.87


def test_starts_from_a_control_whose_states_are_alike_count_as_fewer(models):
    write(models, seasons=False, spinup=0)
    event = ocean.event(0, **SEA, seasons=False)
    job = {"seed": 1, "event": event, "method": {"name": "mc", "replicas": 12}}
    job |= {"stop": {"repeats": 1}, "paths": {"keep": 0}}
    for share, are_few in ((0.0, False), (0.8, True)):
        model = {"name": "ocean", "params": SEA | {"share": share}}
        model["control"] = ocean.control_run(model, YEARS, 1)
        assert ("few_starts" in codes(tailrace.run(job | {"model": model}))) == are_few


def test_independent_values_are_seldom_taken_to_be_alike():
    found = np.array([*map(inflation_along, np.random.default_rng(1).normal(size=(1000, 60)))])
    assert 0.04 < (found > 1).mean() < 0.11


@settings(max_examples=30, derandomize=True)
@given(st.lists(st.floats(-5, 5), max_size=80))
def test_the_inflation_leaves_four_values_and_ignores_their_scale(values):
    values = np.round(values, 2)
    assert 1 <= inflation_along(values) <= max(values.size / 4, 1)
    assert inflation_along(np.exp(values)) == pytest.approx(inflation_along(values))
