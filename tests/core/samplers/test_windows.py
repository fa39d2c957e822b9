"""Branches off long runs, and the long runs themselves, against exact answers."""

import math

import numpy as np
import pytest

import tailrace
from tailrace.ensembles import counting
from tests.support.jobs import OU, digits, errors_from, vary
from validation import exact

STEADY = vary(OU, model__dt=0.1, model__start="stationary", paths={"keep": 0})
METHODS = {  # and a level for a single value, and one for a mean
    "cloning": ({"name": "cloning", "replicas": 1000}, 3.2, 1.2),
    "ergodic": ({"name": "ergodic", "separation": 3}, 2.6, 0.9),
}


def run(name, event, **changes):
    method, stop = METHODS[name][0], {"relative_error": 0.03}
    job = vary(STEADY, event={"observable": "x", **event}, method=method, stop=stop)
    return tailrace.run(vary(job, **changes))


@pytest.mark.slow
@pytest.mark.parametrize("name", METHODS)
def test_a_mean_has_its_exact_probability_on_either_side(name):
    level = METHODS[name][2]
    truth = exact.ou_stationary_average(level, 100, 0.1)
    for side in {"above": level}, {"below": -level}:
        assert errors_from(run(name, {"kind": "average", "horizon": 10, **side}), truth) < 3.5


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [0.5, 20])
@pytest.mark.parametrize("name", METHODS)
def test_so_does_a_maximum_over_a_short_or_a_long_horizon(name, horizon):
    level = METHODS[name][1]
    result = run(name, {"kind": "maximum", "horizon": horizon, "above": level})
    assert errors_from(result, exact.ou_maximum(level, round(horizon / 0.1), 0.1, True)) < 3.5


@pytest.mark.slow
@pytest.mark.parametrize("name", METHODS)
def test_with_no_horizon_episodes_have_their_wait_share_of_time_and_duration(name):
    level = METHODS[name][1]
    result = run(name, {"kind": "maximum", "above": level})
    wait, share = exact.ou_return_time(level, 0.1), exact.ou_stationary(level, 0.1)
    assert abs(result.return_time.estimate - wait) < 3.5 * result.return_time.std_error
    assert errors_from(result, share) < 3.5
    assert result.durations.mean.estimate == pytest.approx(wait * share, rel=0.1)
    assert not result.warnings
    for point in [each for each in result.curve if each.level > 2.4][::8]:
        truth = exact.ou_return_time(point.level, 0.1)
        assert abs(math.log(point.return_time / truth)) < math.log(
            point.return_high / point.return_low
        )


@pytest.mark.slow
def test_that_check_catches_a_peak_that_is_still_counted_after_a_higher_one(monkeypatch):
    def looking_only_back(previous, margin, weight, *_):
        return weight * (margin > margin[previous])

    monkeypatch.setattr(counting, "_highs", looking_only_back)
    wait = run("cloning", {"kind": "maximum", "above": 3.2}).return_time
    assert exact.ou_return_time(3.2, 0.1) - wait.estimate > 5 * wait.std_error


@pytest.mark.slow
def test_a_range_of_return_times_is_right_and_precise_all_along():
    event = {"kind": "maximum", "observable": "x", "above": 3.6, "curve_from": 2.2}
    result = tailrace.run(vary(STEADY, event=event, method=None, stop={"relative_error": 0.05}))
    points = [each for each in result.curve if 2.2 <= each.level <= 3.6]
    assert result.stopped_by == "relative_error"
    assert points[0].level < 2.3
    for point in points[::6]:
        assert point.return_time == pytest.approx(exact.ou_return_time(point.level, 0.1), rel=0.2)


@pytest.mark.slow
def test_a_return_period_needs_no_horizon():
    event = {"kind": "maximum", "observable": "x", "return_period": 1e5}
    result = tailrace.run(vary(STEADY, event=event, method=None, stop={"relative_error": 0.04}))
    level = result.return_level
    assert exact.ou_return_time(level.estimate, 0.1) == pytest.approx(1e5, rel=0.15)
    assert level.low < level.estimate < level.high < level.low + 0.06


@pytest.mark.parametrize("name", METHODS)
def test_kept_paths_are_those_that_the_sampler_saw(name):
    event = {"kind": "average", "horizon": 10, "above": METHODS[name][2]}
    paths = run(name, event, stop={"repeats": 3}, paths={"keep": 10}).paths
    inside = np.array(paths.time) > -10 + 1e-9
    assert len(paths.sample) > 1
    for path in paths.sample:
        assert np.mean(np.array(path.values["x"])[inside]) == pytest.approx(path.level, abs=1e-3)


@pytest.mark.parametrize("name", METHODS)
def test_the_digits_do_not_depend_on_the_batching_or_the_legs(name, monkeypatch):
    job = name, {"kind": "maximum", "above": 2.5}
    whole = digits(run(*job, stop={"repeats": 4}, paths={"keep": 3}))
    monkeypatch.setattr("tailrace.running.sampling.batching._MAX_REPEATS", 1)
    monkeypatch.setattr("tailrace.ensembles.series.TRACED_AT_ONCE", 10_000)
    monkeypatch.setattr("tailrace.samplers.branching.observing.TRACED_AT_ONCE", 1000)
    assert digits(run(*job, stop={"repeats": 4}, paths={"keep": 3})) == whole


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"model__start": {"x": 0}}, "horizon: is missing; it can be left out only with"),
        ({"event__observable": "x + t"}, "free of t"),
        ({"event__kind": "average"}, "horizon: is missing"),
        ({"method": {"name": "ams"}}, "ams needs one"),
        ({"method": {"name": "ergodic"}}, "separation: is missing"),
        ({"paths": {"means": {"m": "x"}}}, "no means"),
    ],
)
def test_a_job_that_cannot_do_without_a_horizon_is_refused(changes, words):
    job = vary(STEADY, event__horizon=None, method={"name": "cloning"})
    with pytest.raises(tailrace.JobRefused, match=words):
        tailrace.run(vary(job, **changes))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "level"),
    [({"name": "cloning", "replicas": 1500}, 3), ({"name": "ergodic", "separation": 3}, 2.5)],
    ids=["cloning", "ergodic"],
)
def test_the_curve_of_two_repeats_has_a_band_that_covers_and_is_not_wild(method, level):
    event = {"kind": "final", "observable": "x", "above": level, "horizon": 1}
    job = vary(STEADY, event=event, method=method, stop={"repeats": 2})
    curves = [tailrace.run(vary(job, seed=seed)).curve for seed in range(100)]
    points = [each for curve in curves for each in curve if each.level == level - 0.25]
    truth = exact.ou_stationary(level - 0.25, 0.1)
    assert len(points) > 80
    assert np.mean([each.low <= truth <= each.high for each in points]) >= 0.92
    assert np.quantile([each.high / each.low for each in points], 0.9) < 10


@pytest.mark.slow
def test_two_short_runs_allow_for_how_little_their_spread_says():
    event = {"kind": "average", "horizon": 2, "above": 0.8}
    method = {"name": "ergodic", "replicas": 2, "duration": 100, "separation": 3}
    truth, held = exact.ou_stationary_average(0.8, 20, 0.1), 0
    for seed in range(300):
        found = run("ergodic", event, method=method, stop={"repeats": 1}, seed=seed).probability
        held += found.low < truth < found.high
    assert 276 <= held <= 297  # 259 with no such allowance


def test_a_range_of_levels_gets_its_curve_even_if_no_path_reaches_the_last():
    event = {"kind": "average", "horizon": 10, "above": 5, "curve_from": 0.5}
    method = {"name": "ergodic", "replicas": 2, "duration": 2000}
    result = run("ergodic", event, method=method, stop={"repeats": 1})
    last = result.curve[-1]
    assert result.probability.estimate == 0
    assert last.high > 10 * last.low
    assert last.low < exact.ou_stationary_average(last.level, 100, 0.1) < last.high
