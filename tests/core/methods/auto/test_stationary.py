"""`auto` on models without noise, against one long run."""

import numpy as np
import pytest

import tailrace
from tests.support.chaos import (
    CAT_JOB,
    HIGH_CHANCE,
    HIGH_WAIT,
    LORENZ96,
    CatMap,
    cat_chance,
)
from tests.support.jobs import codes, errors_from, vary


def over_seeds(job, seeds, value):
    """The results, and their work by true error with every step charged."""
    results = [tailrace.run(vary(job, seed=seed)) for seed in range(1, seeds + 1)]
    ratios = np.array([each.probability.estimate for each in results]) / value
    steps = np.mean([each.cost.steps + each.cost.spinup_steps for each in results])
    return results, np.mean((ratios - 1) ** 2) * steps


@pytest.mark.slow
def test_a_long_mean_gains_twenty_times_and_saving_says_about_as_much():
    results, work = over_seeds(LORENZ96, 20, HIGH_CHANCE[0])
    gain = 5.2e6 / work  # that of one long run, measured with the reference
    assert gain > 20
    assert gain / 2 < np.median([each.saving or 0 for each in results]) < 2 * gain
    assert "than one long run needs" in str(results[0])


@pytest.mark.slow
def test_five_hundred_paths_gain_too_but_claim_no_saving():
    job = vary(LORENZ96, event__above=10.7, stop={"steps": 100_000})
    results, work = over_seeds(job, 40, 9.476e-5)
    assert 6.1e5 / work > 3
    assert sum(each.probability.low < 9.476e-5 < each.probability.high for each in results) >= 35
    assert {each.saving for each in results if "few_ancestors" in codes(each)} == {None}


@pytest.mark.slow
def test_the_wait_for_a_high_moving_mean_needs_no_horizon():
    event = {"kind": "maximum", "observable": "energy", "window": 10, "above": 10.9}
    result = tailrace.run(vary(LORENZ96, event=event, stop={"steps": 2e7}))
    wait = result.return_time
    assert abs(wait.estimate - HIGH_WAIT[0]) < 3 * np.hypot(wait.std_error, HIGH_WAIT[1])
    assert wait.std_error < 0.12 * wait.estimate
    assert errors_from(result, *HIGH_CHANCE) < 3


@pytest.mark.slow
def test_a_sudden_extreme_gets_long_runs_and_the_reason():
    event = {"kind": "maximum", "observable": "x1", "above": 14, "horizon": 0.5}
    result = tailrace.run(vary(LORENZ96, event=event, stop={"steps": 1e7}))
    assert result.choice.method.name == "ergodic"
    assert "too soon for branches to pay" in result.choice.sentence
    assert errors_from(result, 1.903e-4, 1.8e-6) < 3
    assert result.choice.steps + result.cost.spinup_steps < 0.12 * result.cost.steps
    assert (result.saving, result.perturbation) == (None, None)


@pytest.mark.slow
def test_a_mean_that_no_linear_forecast_can_push_is_about_as_good_as_a_count():
    model = {"name": "lorenz63", "params": {"noise": 0}, "dt": 0.01, "scheme": "rk4"}
    event = {"kind": "average", "observable": "z", "below": 22.525, "horizon": 20}
    job, truth = vary(LORENZ96, model=model, event=event, stop={"steps": 1e7}), 3e-5  # 1.5e9 steps
    results, work = over_seeds(job, 8, truth)
    assert sum(each.probability.low < truth < each.probability.high for each in results) >= 7
    assert work < 2 * over_seeds(vary(job, method={"name": "ergodic"}), 32, truth)[1]


def test_with_no_hit_the_curve_gives_a_bound_that_holds():
    result = tailrace.run(vary(LORENZ96, event__above=14, stop={"steps": 100_000}))
    chance = result.probability
    assert (chance.estimate, chance.low) == (0, 0)
    assert 0 < chance.high < 0.3 * 200 / 100_000  # the bound from one long run is 3 windows in all


def test_a_seasonal_model_has_no_return_time_without_a_horizon():
    clock = {"x": "v", "v": "-x"}
    model = {"name": "equations", "drift": clock, "noise": {"x": 0.01}, "scheme": "rk4", "dt": 0.1}
    model |= {"start": "stationary", "spinup": 1, "spinup_from": {"x": 1, "v": 0}}
    event = {"kind": "maximum", "observable": "x", "above": 2}
    with pytest.raises(tailrace.JobFailed, match=r"still changing .* may cycle"):
        tailrace.run(vary(LORENZ96, model=model, event=event, stop={"steps": 1e5}))


@pytest.mark.slow
def test_a_costly_model_stops_near_a_rough_precision_with_an_interval_that_holds():
    result = tailrace.run(vary(CAT_JOB, stop={"relative_error": 0.3}), model=CatMap)
    chance = result.probability
    assert (result.choice.method.name, result.stopped_by) == ("cloning", "relative_error")
    assert 0.18 < chance.std_error / chance.estimate <= 0.3
    assert result.repeats < 10
    assert chance.low < cat_chance()[0] < chance.high
