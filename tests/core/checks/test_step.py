"""The time step: chosen for a job that gives none, and tested for one that does."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import tailrace
from tailrace.checks import step
from tailrace.checks.halving import change_between
from tailrace.output.files import export
from tailrace.running.preparing.preparation import prepare
from tailrace.schema.job import ModelSpec
from tailrace.simulation.catalog import find_family
from tailrace.simulation.simulator import Monitor, ignore_progress
from tailrace.util.randomness import repeat_keys
from tests.support.jobs import ATTRIBUTION, OU, check_of, digits, errors_from, vary
from validation import exact

DECAY = vary(
    OU,
    model__dt=None,
    event={"kind": "final", "observable": "x", "above": 1.5, "horizon": 1},
    method={"name": "mc", "replicas": 10_000},
    stop={"relative_error": 0.02},
)
OSCILLATOR = {
    "seed": 1,
    "model": {
        "name": "equations",
        "drift": {"x": "v", "v": "-100*x - v"},
        "noise": {"v": "sqrt(2)"},
        "start": "stationary",
    },
    "event": {"kind": "final", "observable": "(100*x**2 + v**2)/2", "above": 6, "horizon": 0.1},
    "method": {"name": "ergodic"},
    "stop": {"relative_error": 0.04},
}


@pytest.mark.parametrize("alpha", [40, 400])
def test_a_job_with_no_step_answers_for_the_continuous_equations(alpha):
    """Euler steps of 0.01 give 1.8 times this at 40, and are unstable at 400."""
    level = 2.3 / math.sqrt(2 * alpha)
    job = vary(DECAY, model__params__alpha=alpha, event__above=level, event__horizon=4 / alpha)
    result = tailrace.run(job)
    assert errors_from(result, norm.sf(2.3 / math.sqrt(-math.expm1(-8)))) < 3
    assert (result.job.model.scheme, result.choice) == ("rk4", None)
    assert f"steps of {result.job.model.dt:g} were chosen" in check_of(result, "step").sentence
    assert check_of(result, "step").outcome == "passed"
    assert result.cost.check_steps > 0


def test_an_oscillator_has_its_exponential_energy_unless_the_job_asks_for_a_chain():
    assert errors_from(tailrace.run(OSCILLATOR), math.exp(-6)) < 3
    chain = tailrace.run(vary(OSCILLATOR, model__dt=0.002, stop={"relative_error": 0.1}))
    assert chain.probability.low > 2 * math.exp(-6)
    assert (chain.job.model.scheme, check_of(chain, "step").outcome) == ("euler", "failed")
    assert "Read with care. The test of the time step failed" in str(chain)
    assert "step_check_failed" in export(chain, "csv").decode()


def test_noise_that_depends_on_the_state_gets_a_shorter_step():
    """In steps of 0.01 the log of x has heavier low tails, which raise this probability by half."""
    model = {"name": "equations", "drift": {"x": "0*x"}, "noise": {"x": "3*x"}, "start": {"x": 1}}
    event = {"kind": "final", "observable": "log(abs(x))", "below": -2.9, "horizon": 0.1}
    job = vary(DECAY, model=model, event=event, stop={"relative_error": 0.05})
    result, truth = tailrace.run(job), norm.cdf((-2.9 + 0.45) / math.sqrt(0.9))
    assert errors_from(result, truth) < 3
    assert errors_from(tailrace.run(vary(job, model__dt=0.01)), truth) > 6


def test_the_filled_job_gives_the_same_answer():
    result = tailrace.run(vary(DECAY, model__params__alpha=40, event__above=0.2))
    again = tailrace.run(result.job)
    assert (again.probability, again.cost.steps) == (result.probability, result.cost.steps)
    assert digits(tailrace.run(again.job)) == digits(again)


@pytest.mark.parametrize(("dt", "outcome"), [(0.01, "passed"), (0.25, "failed")])
def test_a_given_step_is_kept_and_its_bias_is_measured(dt, outcome):
    job = vary(DECAY, model__dt=dt, event__above=2, stop={"relative_error": 0.05})
    study, steps = prepare(job), round(1 / dt)
    coarse, fine = exact.ou_final(2, steps, dt), exact.ou_final(2, 2 * steps, dt / 2)
    result = tailrace.run(job)
    assert errors_from(result, coarse) < 3
    assert check_of(result, "step").outcome == outcome
    assert f"Euler steps of {dt}" in check_of(result, "step").sentence
    change, _ = step.measure(study, 1e9, ignore_progress)
    assert change.shift == pytest.approx(2 * (norm.isf(coarse) / norm.isf(fine) - 1), rel=0.5)


def test_a_maximum_says_how_often_it_is_tested_and_that_is_no_bias():
    result = tailrace.run(vary(OU, model__dt=0.04, model__scheme="rk4", event__horizon=4))
    assert "the level is tested every 0.04" in check_of(result, "step").sentence
    assert check_of(result, "step").outcome == "passed"


@pytest.mark.parametrize(
    ("model", "refused"),
    [
        ({"name": "ou", "params": {"alpha": 190}, "dt": 0.01}, False),
        ({"name": "ou", "params": {"alpha": 201}, "dt": 0.01}, True),
        ({"name": "ou", "params": {"alpha": 270}, "dt": 0.01, "scheme": "rk4"}, False),
        ({"name": "ou", "params": {"alpha": 290}, "dt": 0.01, "scheme": "rk4"}, True),
        (OSCILLATOR["model"] | {"dt": 0.005}, False),
        (OSCILLATOR["model"] | {"dt": 0.02}, True),
    ],
)
def test_an_unstable_step_is_refused(model, refused):
    job = vary(DECAY, model=model)
    if refused:
        with pytest.raises(tailrace.JobRefused, match=r"model\.dt: .* amplifies"):
            prepare(job)
    else:
        assert prepare(job).model.dt == model["dt"]


def test_equations_that_escape_blow_up_at_every_step():
    model = {"name": "equations", "drift": {"x": "x**2"}, "noise": {"x": 0.1}, "start": {"x": 2}}
    with pytest.raises(tailrace.JobFailed, match="blew up"):
        tailrace.run(vary(DECAY, model=model))


@given(st.integers(1, 10**5), st.integers(1, 100), st.integers(-6, 1))
@settings(max_examples=30)
def test_a_chosen_step_divides_any_horizon_and_window(horizon, percent, power):
    times = {
        "horizon": horizon * 10.0**power / 100,
        "window": horizon * 10.0**power * percent / 1e4,
    }
    times = {key: float(f"{each:.12g}") for key, each in times.items()}
    study = prepare(vary(DECAY, event={"kind": "maximum", "observable": "x", "above": 1} | times))
    assert study.model.dt <= 0.01 * (1 + 1e-9)
    assert study.compiled.until * study.model.dt == pytest.approx(times["horizon"])
    assert study.compiled.monitor.delay * study.model.dt == pytest.approx(times["window"])


@pytest.mark.parametrize("name", ["brownian", "bi_channel", "burgers"])
def test_a_pair_of_runs_shares_its_noise(name):
    model = find_family(name).configure(ModelSpec(name=name, dt=0.001))
    keys, ends = repeat_keys(1, 0, 40), []
    for each, steps in (model.stepped(model.dt, True), 20), (model.stepped(model.dt / 2), 40):
        simulator = each.simulator(ignore_progress)
        ran = simulator.advance(
            simulator.start(keys).states, keys, Monitor(), steps, keep_ends=True
        )
        ends.append(simulator.variables(ran.ends)[:, 0])
    assert (ends[0] - ends[1]).std() < 0.02 * ends[1].std()


def test_the_error_of_a_comparison_of_unrelated_runs_is_honest():
    random = np.random.default_rng(1)
    changes = [change_between(*random.normal(-4, 1, (2, 1000, 1))) for _ in range(200)]
    assert np.std([each.shift / each.error for each in changes]) == pytest.approx(1.07, abs=0.15)


def test_the_worlds_of_an_attribution_share_one_step():
    job = vary(ATTRIBUTION, model__dt=None, model__params__alpha=40, event__above=0.25)
    result = tailrace.run(vary(job, event__horizon=0.1, method={"name": "mc"}))
    assert result.changes[0].result.job.model.dt == result.reference.job.model.dt < 0.01
    assert check_of(result, "step").sentence.startswith("For the reference")


@pytest.mark.slow
def test_a_change_that_chance_shows_on_a_chaotic_model_is_not_confirmed():
    """Runs of 200,000 time units at each step give the same spread of these means, to 0.1%."""
    model = {"name": "lorenz96", "params": {"sites": 40, "forcing": 8}, "dt": 0.05}
    seen = []
    for site in range(11, 21):
        event = {"kind": "maximum", "observable": f"x{site}", "window": 10, "above": 5.8}
        study = prepare({"model": model, "event": event, "stop": {"total_steps": 2e6}})
        seen.append(step.measure(study, 2e6, ignore_progress).change.is_seen)
    assert not any(seen)
