"""The spin-up of equations is lengthened or refused, unless it gives the long-run law."""

import math

import pytest
from scipy.integrate import quad
from scipy.stats import norm, poisson

import tailrace
from tests.support.jobs import check_of, errors_from, vary

JOB = {
    "seed": 1,
    "model": {"name": "equations", "noise": {"x": "s"}, "start": "stationary", "dt": 0.02},
    "event": {"kind": "final", "observable": "x", "above": 1, "horizon": 0.02},
    "method": {"name": "mc", "replicas": 1000},
    "stop": {"repeats": 4},
}


def wells(barrier, far, noise, **more):
    """One well is at 0, where a spin-up begins by default."""
    params = {"b": barrier, "c": far, "s": noise}
    job = vary(JOB, model__drift={"x": "-x*(x - b)*(x - c)"}, model__params=params)
    return vary(job, **more)


@pytest.mark.parametrize(("barrier", "far", "noise"), [(1.3, 3, 0.35), (-1, -2, 0.01)])
def test_a_model_that_stays_in_its_first_well_is_refused(barrier, far, noise):
    with pytest.raises(tailrace.JobFailed, match=r"still differ in x .* model\.spinup_from"):
        tailrace.run(wells(barrier, far, noise))


def test_a_control_run_of_such_a_model_is_refused_too():
    job = {"kind": "control", "model": wells(1.3, 3, 0.35)["model"], "length": 100}
    with pytest.raises(tailrace.JobFailed, match=r"model\.spinup_from"):
        tailrace.run(job)


def test_an_origin_asks_about_its_own_well():
    result = tailrace.run(wells(1.3, 3, 0.35, model__spinup_from={"x": 3}))
    assert result.probability.estimate == 1
    assert check_of(result, "spinup").outcome == "passed"
    assert "reached from model.spinup_from" in check_of(result, "spinup").sentence


def test_wells_that_mix_get_the_spin_up_that_mixes_them():
    def density(x):
        return math.exp(-2 * (x**4 / 4 - 2.9 * x**3 / 3 + 0.9 * x**2) / 0.5**2)

    result = tailrace.run(wells(0.9, 2, 0.5, model__spinup=3))
    assert errors_from(result, quad(density, 1, 5)[0] / quad(density, -3, 5)[0]) < 3
    assert "lengthened" in check_of(result, "spinup").sentence


@pytest.mark.parametrize(("spinup", "kept"), [(0.5, False), (8, True)])
def test_a_spin_up_is_lengthened_only_if_it_is_too_short(spinup, kept):
    """After 0.5 the probability would be half of this."""
    job = vary(JOB, model__drift={"x": "-x"}, model__params={"s": 1}, model__spinup=spinup)
    result = tailrace.run(job)
    assert errors_from(result, norm.sf(math.sqrt(2 - 0.02))) < 3
    assert (result.job.model.spinup == spinup) == kept
    assert result.cost.spinup_steps == 4000 * round(result.job.model.spinup / 0.02)
    assert tailrace.run(result.job).probability == result.probability


def test_runs_that_repeat_one_cycle_in_step_are_refused():
    drift = {"x": "x - y - x*(x**2 + y**2)", "y": "x + y - y*(x**2 + y**2)"}
    model = {"drift": drift, "noise": None, "spinup": 20, "spinup_from": {"x": 1, "y": 0}}
    with pytest.raises(tailrace.JobFailed, match=r"still changing .* cycle"):
        tailrace.run(JOB | {"model": JOB["model"] | model})


def test_origins_from_which_a_run_is_slow_to_return_are_no_second_regime():
    result = tailrace.run(vary(JOB, model__drift={"x": "-tanh(x)"}, model__params={"s": 1}))
    assert errors_from(result, (1 - math.tanh(1)) / 2) < 3
    assert "dispersed origins came to it too" in check_of(result, "spinup").sentence


def test_dispersed_origins_of_reactions_keep_to_whole_numbers():
    reactions = [{"rate": "3", "change": {"x": 1}}, {"rate": "x", "change": {"x": -1}}]
    model = {"name": "equations", "reactions": reactions, "start": "stationary", "dt": 0.02}
    result = tailrace.run(vary(JOB, model=model, event__above=5))
    assert errors_from(result, poisson.sf(5, 3)) < 3
    assert check_of(result, "spinup").outcome == "passed"


def test_a_variable_that_wanders_for_ever_matters_only_to_an_event_about_it():
    job = vary(JOB, model__drift={"x": "-x", "y": "x"}, model__params={"s": 1}, model__spinup=8)
    result = tailrace.run(job)
    assert errors_from(result, norm.sf(math.sqrt(2 - 0.02))) < 3
    assert "y never settles" in check_of(result, "spinup").sentence
    with pytest.raises(tailrace.JobFailed, match="spinup"):
        tailrace.run(vary(job, event__observable="y"))
