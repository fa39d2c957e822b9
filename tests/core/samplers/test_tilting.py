import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tailrace
from tailrace.running.preparing.preparation import prepare
from tailrace.samplers.resampling import resample
from tailrace.util.randomness import repeat_keys
from tests.support.jobs import AVERAGE, FINAL, OU, codes, errors_from, vary
from tests.support.simulators import Audited
from validation import exact

PRECISE = {"relative_error": 0.02}


def chance_of(job, level):
    steps = round(job["event"]["horizon"] / 0.1)
    weights = np.eye(steps)[-1] if job["event"]["kind"] == "final" else [1 / steps] * steps
    return exact.ou_linear(weights, level, 0.1)


@pytest.mark.slow
@pytest.mark.parametrize("job", [AVERAGE, FINAL], ids=["gktl", "gpa"])
@pytest.mark.parametrize(
    "change", [{}, {"method__interval": 0.3}, {"method__replicas": 10, "event__above": 0.6}]
)
def test_matches_the_gaussian_law(job, change):
    job = vary(job, stop=PRECISE, **change)
    if "event__above" in change:
        job = vary(job, method__tilt=job["method"]["tilt"] / 3, stop={"relative_error": 0.007})
    assert errors_from(tailrace.run(job), chance_of(job, job["event"]["above"])) < 3.5


@pytest.mark.slow
@pytest.mark.parametrize("job", [AVERAGE, FINAL], ids=["gktl", "gpa"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_low_extreme_takes_a_tilt_of_either_sign_and_any_offset(job, sign):
    level, tilt = job["event"]["above"], job["method"]["tilt"]
    low = vary(job, event__above=None, event__below=288 - level, event__observable="x + 288")
    result = tailrace.run(vary(low, method__tilt=sign * tilt, stop=PRECISE))
    assert errors_from(result, chance_of(job, level)) < 3.5


@pytest.mark.slow
@pytest.mark.parametrize("start", [{"x": 0}, "stationary"])
def test_gpa_finds_a_maximum(start):
    method = {"name": "gpa", "tilt": 2, "interval": 0.1}
    job = vary(OU, model__dt=0.1, model__start=start, event__horizon=2, method=method, stop=PRECISE)
    truth = exact.ou_maximum(3, 20, dt=0.1, stationary=start == "stationary")
    assert errors_from(tailrace.run(job), truth) < 3.5


@pytest.mark.slow
def test_gktl_agrees_with_direct_runs_on_a_moving_mean():
    job = vary(AVERAGE, event__kind="maximum", event__window=6, event__above=1.1, stop=PRECISE)
    direct = tailrace.run(vary(job, method={"name": "mc"})).probability
    assert errors_from(tailrace.run(job), direct.estimate, direct.std_error) < 3.5


@pytest.mark.slow
def test_several_tilts_give_one_curve_that_is_right_all_along():
    job = vary(AVERAGE, method__tilt=[0, 0.6, 1.2, 1.8], stop={"repeats": 150})
    curve = tailrace.run(job).curve
    assert curve[0].probability > 0.9
    assert curve[-1].probability < 1e-10
    for point in curve:
        ratio = point.probability / chance_of(job, point.level)
        assert abs(np.log(ratio)) < (0.25 if point.probability > 1e-6 else 1)
        assert abs(point.probability - chance_of(job, point.level)) < 1.1 * (point.high - point.low)


@pytest.mark.slow
def test_several_tilts_are_unbiased_with_very_few_replicas():
    job = vary(AVERAGE, method__tilt=[0.2, 0.8], method__replicas=5, event__above=0.5)
    result = tailrace.run(vary(job, stop={"relative_error": 0.01}))
    assert errors_from(result, chance_of(job, 0.5)) < 3.5


def test_one_tilt_gives_no_curve_where_it_left_no_paths():
    curve = tailrace.run(vary(AVERAGE, method__tilt=1.5, stop={"repeats": 100})).curve
    assert 0.5 < curve[0].level < 1


@pytest.mark.slow
@pytest.mark.parametrize(("side", "sign"), [("above", 1), ("below", -1)])
def test_gktl_gives_the_cumulant_generating_function_and_the_rate(side, sign):
    event = {"kind": "average", "observable": "x + 5", side: 5 + sign, "horizon": 10}
    job = vary(AVERAGE, event=event, method__tilt=[0.5, 1], stop={"repeats": 200})
    # The integral of x is normal: this is its variance over the horizon.
    variance = 0.1**3 * sum(((1 - 0.9**n) / 0.1) ** 2 for n in range(1, 101)) / 10
    for point, tilt in zip(tailrace.run(job).large_deviations, [sign * 0.5, sign], strict=True):
        assert point.tilt == tilt
        assert point.scgf - 5 * tilt == pytest.approx(variance * tilt**2 / 2, rel=0.02)
        assert point.level - 5 == pytest.approx(variance * tilt, rel=0.03)
        assert point.rate == pytest.approx(variance * tilt**2 / 2, rel=0.06)


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"method__tilt": 3, "method__interval": 5}, "collapsed_weights"),
        ({"method__tilt": 2, "event__above": 0.3}, "tilt_too_strong"),
        ({"method__tilt": 0, "event__above": 3}, "no_hits"),
    ],
)
def test_a_poor_tilt_brings_a_warning(change, code):
    assert code in codes(tailrace.run(vary(AVERAGE, stop={"repeats": 30}, **change)))
    assert not codes(tailrace.run(vary(AVERAGE, stop={"repeats": 30})))


@pytest.mark.parametrize(
    "change", [{"method__tilt": 1e50}, {"event__observable": "log(max(x, 0))"}]
)
def test_weights_that_cannot_be_trusted_fail_the_job(change):
    with pytest.raises(tailrace.JobFailed, match="smaller method"):
        tailrace.run(vary(FINAL, **change))


def test_an_event_that_holds_at_the_start_is_certain_whatever_the_weights():
    result = tailrace.run(vary(FINAL, event__kind="maximum", event__above=-1))
    assert (result.probability.estimate, result.probability.low) == (1, 1)


@pytest.mark.slow
def test_clones_of_a_deterministic_model_are_perturbed_and_every_state_is_released():
    job = {
        "seed": 1,
        "model": {"name": "lorenz63", "params": {"noise": 0}, "scheme": "rk4", "spinup": 20},
        "event": {"kind": "final", "observable": "z", "above": 41, "horizon": 5},
        "method": {"name": "gpa", "tilt": 0.03, "interval": 0.5},
        "stop": {"relative_error": 0.03},
    }
    direct = tailrace.run(vary(job, method={"name": "mc"})).probability
    assert errors_from(tailrace.run(job), direct.estimate, direct.std_error) < 3.5
    study = prepare(vary(job, method__perturbation=1e-3))
    simulator = Audited(study.model.simulator(lambda steps: None))
    sample = study.method.sample(simulator, study.compiled, repeat_keys(1, 0, 1))
    assert np.unique(sample.paths.margin).size == 1000
    assert simulator.states_held == 0
    assert simulator.peak <= 2000


@given(st.lists(st.integers(0, 9), min_size=2, max_size=8).filter(sum))
def test_resampling_gives_each_parent_its_share_on_average_and_never_a_child_more(sizes):
    share, offsets = np.array(sizes) / sum(sizes), (np.arange(sum(sizes)) + 0.5) / sum(sizes)
    parents = resample(np.tile(share * len(sizes), (offsets.size, 1)), offsets)
    children = np.bincount(parents, minlength=parents.size).reshape(offsets.size, -1)
    assert children.mean(axis=0) == pytest.approx(share * len(sizes))
    assert (abs(children - share * len(sizes)) < 1).all()


def test_a_brief_peak_that_the_tilted_paths_cannot_stand_for_brings_a_warning():
    event = {"kind": "maximum", "observable": "x", "window": 1, "above": 2, "horizon": 40}
    job = vary(AVERAGE, event=event, method__replicas=50, stop={"repeats": 1})
    assert "missing_weight" in codes(tailrace.run(job))
    assert "missing_weight" not in codes(tailrace.run(vary(job, method__tilt=0.05)))
