import math

import numpy as np
import pytest

import tailrace
from tests.support.jobs import FINAL, errors_from, vary
from validation import exact

STEADY = vary(FINAL, model__start="stationary", method={"name": "ergodic"}, stop={"repeats": 200})
CHAOTIC = {
    "seed": 1,
    "model": {"name": "lorenz96", "params": {"sites": 32, "forcing": 64}, "dt": 0.002, "spinup": 2},
    "event": {"kind": "final", "observable": "energy", "above": 270, "horizon": 1.28},
    "stop": {"steps": 15_000_000},
    "paths": {"keep": 0},
}


def gain_over_separate_paths(result, path_steps):
    chance = result.probability
    return chance.estimate / chance.std_error**2 * path_steps / result.cost.steps


def test_the_time_average_is_the_stationary_probability_for_a_third_of_the_steps():
    result = tailrace.run(vary(STEADY, method__replicas=128))
    assert errors_from(result, exact.ou_stationary(2, 0.1)) < 3.5
    assert errors_from(result, exact.ou_stationary(2, 1e-6)) > 5  # the step's effect is resolved
    assert gain_over_separate_paths(result, 20) > 3
    assert result.saving is None  # it is itself the long run
    for point in result.curve[10::10]:
        truth = exact.ou_stationary(point.level, 0.1)
        assert abs(math.log(point.probability / truth)) < (0.1 if point.level <= 2 else 1)
        assert abs(point.probability - truth) < point.high - point.low


def test_its_paths_are_those_of_one_horizon_that_end_beyond_the_level():
    result = tailrace.run(vary(STEADY, paths={"keep": 1000}))
    paths, mean = result.paths, np.array(result.paths.composite["x"].mean)
    assert (paths.time[0], paths.time[-1]) == (-2.1, 0)
    assert min(paths.share) == pytest.approx(0.9, abs=0.03)  # the rest are in a run's first tenth
    assert all(each.values["x"][-1] == pytest.approx(each.level, abs=1e-4) for each in paths.sample)
    np.testing.assert_allclose(mean, mean[-1] * 0.9 ** np.arange(21, -1, -1), atol=0.1)


def test_a_run_is_one_block_when_the_horizon_is_shorter_than_the_memory():
    job, truth = vary(STEADY, event__horizon=0.2, event__above=1), exact.ou_stationary(1, 0.1)
    job = vary(job, method__replicas=200, stop={"repeats": 1}, paths={"keep": 0})
    found = [tailrace.run(vary(job, seed=seed)).probability for seed in range(100)]
    assert sum(each.low < truth < each.high for each in found) >= 89


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"model__start": {"x": 0}}, "start: stationary"),
        ({"event__observable": "x + t"}, "free of t"),
        ({"method__duration": 0.2}, "must be at least"),
        ({"paths": {"means": {"m": "x"}}}, "no means"),
    ],
)
def test_it_is_refused_where_a_look_is_not_a_path(changes, words):
    with pytest.raises(tailrace.JobRefused, match=words):
        tailrace.run(vary(STEADY, **changes))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("asked", "method", "gain"), [("ergodic", "ergodic", 3), ("auto", "cloning", 30)]
)
def test_a_chaotic_model_is_averaged_over_time(asked, method, gain):
    result = tailrace.run(vary(CHAOTIC, method={"name": asked}))
    assert (result.choice.method if asked == "auto" else result.job.method).name == method
    assert result.probability.low < 1.1445e-4 < result.probability.high  # from 2.9e6 time units
    assert gain_over_separate_paths(result, 640) > gain


@pytest.mark.slow
def test_auto_first_lengthens_a_spin_up_that_is_too_short_to_be_stationary():
    unsettled = vary(CHAOTIC, model__spinup=0.002, stop={"steps": 3_000_000})
    result = tailrace.run(unsettled)
    assert result.job.model.spinup > 0.5  # copies take 0.3 to diverge
    assert result.probability.low < 1.1445e-4 < result.probability.high
