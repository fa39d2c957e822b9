"""A program's spin-up is tested on its own ordinary runs, and a control run on its rows."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import norm

import tailrace
from tailrace.checks import drift
from tailrace.checks.control_drift import drift_in
from tailrace.running.local import _family
from tailrace.running.preparing.preparation import prepare
from tests.support.jobs import check_of, errors_from, vary

JOB = {
    "seed": 1,
    "model": {},
    "event": {"kind": "final", "observable": "x", "above": 1, "horizon": 1},
    "method": {"name": "mc", "replicas": 400},
    "paths": {"keep": 0},
}


class Decay:
    dt, observables, segment_steps, stationary = 0.25, ("x",), 2, True

    def start(self, rng):
        return 0.0

    def step(self, x, rng):
        return 0.8 * x + 0.6 * rng.normal()

    def observe(self, x):
        return [x]


class Transient(Decay):
    """Its starts hardly differ, so every run repeats one slow approach."""

    spinup = 1

    def step(self, x, rng):
        return 0.95 * x + 0.1

    def perturb(self, x, rng, amplitude):
        return x + amplitude * rng.normal()


class Rain(Decay):
    spinup = 0.25

    def step(self, x, rng):
        return rng.exponential() * (rng.random() < 0.03)


@pytest.mark.parametrize(
    ("model", "changes", "words"),
    [
        (Decay, {"method__replicas": 10}, "the very same value"),
        (Decay, {"method": None, "stop": {"relative_error": 0.1}}, "the very same value"),
        (Decay, {"model__spinup": 0.25}, "variance .* rose"),
        (Decay, {"model__spinup": 0.25, "method__name": "ams"}, "variance .* rose"),
        (Transient, {"method__replicas": 10}, "mean .* rose"),
        (Transient, {"method": {"name": "ergodic", "replicas": 4, "duration": 20}}, "mean .* rose"),
    ],
)
def test_starts_that_are_not_stationary_are_refused(model, changes, words):
    with pytest.raises(tailrace.JobFailed, match=rf"{words}.* model\.spinup"):
        tailrace.run(vary(JOB, **changes), model=model)


def test_a_long_enough_spin_up_passes_at_no_cost_and_the_verdict_names_what_is_untested():
    result = tailrace.run(vary(JOB, model__spinup=5), model=Decay)
    assert errors_from(result, norm.sf(1)) < 3
    assert (result.cost.steps, result.cost.check_steps) == (400 * 4, 8 * 2)  # those of the restart
    assert "Sound as far as tested" in str(result)
    assert "Tested: the spin-up, the restart. Not tested: the time step." in str(result)


def test_a_few_runs_do_not_pass_for_a_test():
    result = tailrace.run(vary(JOB, model__spinup=5, method__replicas=4), model=Decay)
    assert check_of(result, "spinup").outcome == "not_tested"


def test_starts_that_are_all_dry_days_are_not_taken_for_one_state():
    for seed in range(5):
        result = tailrace.run(vary(JOB, seed=seed, method__replicas=20), model=Rain)
        assert check_of(result, "spinup").outcome != "failed"


def _correlated(random, runs, length, memory):
    kept = math.exp(-1 / memory)
    noise = random.normal(size=(runs, length + 10 * memory)) * math.sqrt(1 - kept**2)
    return lfilter([1], [1, -kept], noise)[:, -length:]


@pytest.mark.parametrize(("runs", "length", "skewed"), [(4, 200, 0), (30, 2, 1), (60, 8, 1)])
def test_stationary_runs_are_seldom_doubted(runs, length, skewed):
    job = vary(JOB, model__spinup=5)
    study, random, outcomes = prepare(job, _family(job, Decay)), np.random.default_rng(1), []
    for _ in range(300):
        values = _correlated(random, runs, length, 5)[..., None]
        values = list(np.exp(values) if skewed else values)
        sums = drift.sums_of(study, SimpleNamespace(ordinary_runs=values.copy))
        outcomes.append(drift.of_own_runs(study, sums).outcome)
    assert outcomes.count("failed") <= 2


@pytest.mark.parametrize(
    ("runs", "memory", "most"), [(1, 5, 0.006), (8, 20, 0.006), (8, 500, 0.006), (1, 100, 0.02)]
)
def test_a_stationary_control_run_is_seldom_doubted(runs, memory, most):
    """One run of only ten memories shows too little of its own correlation."""
    random = np.random.default_rng(1)
    chances = [drift_in(_correlated(random, runs, 1000, memory), 1).chance for _ in range(500)]
    assert np.mean(np.array(chances) < 1e-3) <= most
    assert min(chances) > 1e-6


def test_a_trend_along_one_long_run_is_found():
    values = _correlated(np.random.default_rng(1), 1, 20_000, 5) + np.linspace(0, 1, 20_000)
    found = drift_in(values, 1)
    assert found.chance < 1e-6
    assert found.change == pytest.approx(1, abs=0.2)


def test_a_control_run_that_drifts_serves_no_job():
    model = {"name": "equations", "drift": {"x": "-x/100"}, "noise": {"x": 0.1}, "dt": 1}
    model |= {"start": "stationary", "spinup": 1, "spinup_from": {"x": 20}}
    control = tailrace.run({"kind": "control", "seed": 1, "model": model, "length": 20_000})
    with pytest.raises(tailrace.JobFailed, match="The control run drifts: the mean of x"):
        tailrace.run(vary(JOB, model=model | {"control": control.id, "spinup": 0}))


def test_a_job_with_no_step_takes_its_control_runs_unless_that_is_too_long():
    job = vary(JOB, model={"name": "ou", "start": "stationary"}, event__above=2.5)
    made = {"kind": "control", "seed": 1, "length": 2000}
    fine, coarse = (tailrace.run(made | {"model": job["model"] | {"dt": dt}}) for dt in (0.02, 0.5))
    model = tailrace.run(vary(job, model__control=fine.id)).job.model
    assert (model.dt, model.scheme) == (0.02, "euler")
    with pytest.raises(tailrace.JobFailed, match=r"step of 0\.5 is too long"):
        tailrace.run(vary(job, model__control=coarse.id))
