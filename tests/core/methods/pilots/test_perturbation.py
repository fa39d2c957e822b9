import pytest

import tailrace
from tailrace.estimates import copies, intervals
from tests.support.chaos import (
    CAT_JOB,
    HIGH_CHANCE,
    LORENZ96,
    LOW_CHANCE,
    LOW_ENERGY,
    CatMap,
    Fragile,
)
from tests.support.jobs import check_of, codes, errors_from, vary

# A large displacement sends it off to infinity.
HALVORSEN = {
    "name": "equations",
    "drift": {
        "x": "-1.4*x - 4*y - 4*z - y**2",
        "y": "-1.4*y - 4*z - 4*x - z**2",
        "z": "-1.4*z - 4*x - 4*y - x**2",
    },
    "dt": 0.02,
    "scheme": "rk4",
    "start": "stationary",
    "spinup": 50,
    "spinup_from": {"x": -5, "y": 0, "z": 0},
}


def ring(units):
    """Lorenz's 1996 model on five sites, each in units of its own."""
    x = [f"(x{i} / {unit})" for i, unit in enumerate(units)]
    drift = {
        f"x{i}": f"{unit} * ({x[i - 1]} * ({x[(i + 1) % 5]} - {x[i - 2]}) - {x[i]} + 12)"
        for i, unit in enumerate(units)
    }
    return {"name": "equations", "drift": drift, "dt": 0.025, "scheme": "rk4", "spinup": 20}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("event", "reference"),
    [(LORENZ96["event"], HIGH_CHANCE), (LOW_ENERGY, LOW_CHANCE)],
    ids=["high", "low"],
)
def test_the_chosen_amplitude_leaves_both_tails_as_unperturbed_runs_have_them(event, reference):
    result = tailrace.run(vary(LORENZ96, event=event, stop={"steps": 5e6 * event["horizon"]}))
    chance, perturbation = result.probability, result.perturbation
    assert errors_from(result, *reference) < 3
    assert perturbation.relative
    assert perturbation.amplitude > 0.02
    assert perturbation.bias_estimate < chance.std_error / chance.estimate < 0.08
    assert not codes(result)


@pytest.mark.slow
def test_that_check_catches_an_amplitude_that_is_too_large():
    method = {"name": "cloning", "perturbation": 1.1}  # 30% of each variable's spread
    result = tailrace.run(vary(LORENZ96, method=method, stop={"steps": 1e7}))
    assert errors_from(result, *HIGH_CHANCE) > 4
    assert "perturbed" in codes(result)


def test_the_interval_holds_at_a_large_amplitude_and_a_warning_says_why_it_is_wide():
    method = tailrace.run(vary(LORENZ96, stop={"steps": 1e6})).choice.method.model_dump()
    result = tailrace.run(vary(LORENZ96, method=method | {"perturbation": 0.25}))
    chance, bias = result.probability, 1 + result.perturbation.bias_estimate
    assert HIGH_CHANCE[0] / 3 < chance.estimate < 3 * HIGH_CHANCE[0]
    assert chance.low < HIGH_CHANCE[0] < chance.high
    assert chance.low < chance.estimate / bias < chance.estimate * bias < chance.high
    assert all(at.high > at.low * bias for at in result.curve if at.low and at.probability < 0.01)
    assert "perturbation_bias" in codes(result)


@pytest.mark.slow
def test_more_precision_gets_a_smaller_amplitude():
    rough, fine = (
        tailrace.run(vary(LORENZ96, stop={"relative_error": error, "repeats": 1, "steps": 1e7}))
        for error in (0.4, 0.1)
    )
    assert fine.perturbation.bias_estimate < rough.perturbation.bias_estimate / 2


def test_each_variable_is_perturbed_on_its_own_scale():
    units = [1, 1e3, 1e-3, 1, 1e3]
    event = {"kind": "average", "observable": "x0", "above": 4.5, "horizon": 20}
    job = vary(LORENZ96, model=ring(units) | {"start": "stationary"}, event=event)
    method = {"name": "cloning", "replicas": 100}
    chosen = tailrace.run(vary(job, method=method, stop={"repeats": 1, "steps": 2e6})).choice.method
    spreads = [each / unit for each, unit in zip(chosen.calibration.spread, units, strict=True)]
    assert max(spreads) < 1.3 * min(spreads)
    assert 0.01 < chosen.perturbation < 0.2


@pytest.mark.parametrize(
    "method",
    [{"name": "gktl", "tilt": 0.8, "replicas": 1000}, {"name": "ams", "replicas": 30}],
    ids=lambda method: method["name"],
)
def test_a_method_that_cannot_estimate_its_bias_takes_a_small_amplitude(method):
    job = vary(LORENZ96, event__above=10.3, method=method | {"perturbation": "auto"})
    result = tailrace.run(vary(job, stop={"repeats": 2}))
    assert result.choice.method.name == method["name"]
    assert result.choice.method.perturbation == result.perturbation.amplitude == 3e-4
    assert (result.perturbation.relative, result.perturbation.bias_estimate) == (True, None)
    assert "perturbed" not in codes(result)


def test_without_long_stationary_runs_the_bias_is_said_to_be_unknown():
    method = {"name": "gktl", "tilt": 0.8, "replicas": 20, "perturbation": "auto"}
    job = vary(LORENZ96, event__observable="energy + 0*t", method=method, stop={"repeats": 1})
    result = tailrace.run(job)
    assert result.perturbation.bias_estimate is None
    assert check_of(result, "perturbation").outcome == "not_tested"


def test_an_amplitude_that_blows_the_equations_up_is_lowered():
    event = {"kind": "average", "observable": "x", "below": -3.5, "horizon": 40}
    job = vary(LORENZ96, model=HALVORSEN, event=event, method={"name": "cloning", "replicas": 50})
    result = tailrace.run(vary(job, stop={"repeats": 1, "steps": 2e7}))
    assert result.perturbation.amplitude < 0.05
    assert result.perturbation.bias_estimate < 0.26


@pytest.mark.slow
def test_a_programs_amplitude_is_raised_as_far_as_it_can_take():
    job = vary(CAT_JOB, method={"name": "cloning", "replicas": 8}, stop={"repeats": 1})
    sturdy, fragile = (tailrace.run(job, model=each).perturbation for each in (CatMap, Fragile))
    assert not sturdy.relative
    assert 100 * CatMap.perturbation < fragile.amplitude < 0.005 < sturdy.amplitude


def test_a_job_that_could_otherwise_give_no_answer_accepts_more_bias():
    event = {"kind": "maximum", "observable": "energy", "window": 3.6, "above": 11.6}
    small, ample = (
        tailrace.run(vary(LORENZ96, event=event, stop={"steps": steps})).perturbation
        for steps in (36_000, 1_000_000)
    )
    assert ample.bias_estimate <= 0.1 < 0.2 < small.bias_estimate <= 0.5
    assert small.amplitude > 0.1


@pytest.mark.slow
def test_auto_takes_an_amplitude_in_the_units_that_it_reports_and_estimates_its_bias():
    job = vary(LORENZ96, stop={"steps": 400_000})
    chosen = tailrace.run(job).perturbation
    method = {"name": "auto", "perturbation": chosen.amplitude / 2}
    halved = tailrace.run(vary(job, method=method)).perturbation
    assert (halved.amplitude, halved.relative) == (chosen.amplitude / 2, True)
    assert 0 < halved.bias_estimate < chosen.bias_estimate
    with pytest.raises(tailrace.JobRefused, match="must be below 1"):
        tailrace.run(vary(job, method=method | {"perturbation": 2}))


@pytest.mark.slow
def test_the_general_pilot_takes_it_too():
    job = vary(LORENZ96, paths={"means": {"first": "x1"}}, stop={"steps": 1e6})
    result = tailrace.run(vary(job, method={"name": "auto", "perturbation": 0.123}))
    assert result.choice.method.name != "cloning"
    assert (result.perturbation.amplitude, result.perturbation.relative) == (0.123, False)


@pytest.mark.parametrize(("bias", "warned"), [(0.5, []), (32, ["perturbation_bias"])])
def test_a_large_bias_is_a_warning_even_with_no_hit_since_there_may_be_a_curve(bias, warned):
    found = [*copies._bias(0.25, bias, intervals.binomial(0, 1))]
    assert [code for code, _ in found] == warned
    assert all("a factor of about 33" in message for _, message in found)
