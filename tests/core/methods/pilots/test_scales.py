"""The default perturbation is small in every variable, whatever its units."""

import numpy as np
import pytest

import tailrace
from tailrace.running.preparing.preparation import prepare
from tests.support.jobs import check_of, codes, errors_from, vary

UNPERTURBED = 0.001571  # from 3.2 million windows of ordinary runs

# Lorenz's model, with x in thousands and z in thousandths of its usual units.
LORENZ = {
    "seed": 1,
    "model": {
        "name": "equations",
        "drift": {"x": "10*(1000*y - x)", "y": "0.028*x - y - x*z", "z": "x*y/1e6 - 8/3*z"},
        "scheme": "rk4",
        "dt": 0.01,
        "start": "stationary",
        "spinup": 30,
        "spinup_from": {"x": 0, "y": 0, "z": 0.02},
    },
    "event": {"kind": "maximum", "observable": "z", "above": 0.047, "horizon": 5},
    "method": {"name": "ams"},
    "stop": {"repeats": 60},
    "paths": {"keep": 0},
}


@pytest.mark.slow
def test_splitting_agrees_with_unperturbed_runs_unless_one_amplitude_is_given():
    result = tailrace.run(LORENZ)
    assert errors_from(result, UNPERTURBED) < 3
    assert result.choice.method.calibration.spread == pytest.approx([7900, 9, 0.0086], rel=0.4)
    assert check_of(result, "perturbation").outcome == "not_tested"
    given = tailrace.run(vary(LORENZ, method__perturbation=0.001, stop={"repeats": 10}))
    assert "disagrees_with_direct_runs" in codes(given) - codes(result)


def test_auto_is_the_default():
    assert prepare(LORENZ).job == prepare(vary(LORENZ, method__perturbation="auto")).job


class Logistic:
    dt, observables, segment_steps, stationary, spinup = 1, ("x",), 2, True, 30

    def __init__(self, unit):
        self.unit = unit

    def start(self, rng):
        return rng.random() * self.unit

    def step(self, x, rng):
        return 3.9 * x * (1 - x / self.unit)

    def perturb(self, x, rng, amplitude):
        return np.clip(x + amplitude * rng.normal(), 0.05 * self.unit, 0.99 * self.unit)

    def observe(self, x):
        return [x / self.unit]


@pytest.mark.parametrize(("unit", "least", "most"), [(10, 1e-3, 1e-3), (0.01, 1e-7, 1e-5)])
def test_a_program_that_declares_no_amplitude_has_a_large_one_lowered(unit, least, most):
    event = {"kind": "average", "observable": "x", "above": 0.68, "horizon": 10}
    job = {"seed": 1, "event": event, "method": {"name": "gktl", "replicas": 40, "tilt": 1}}
    assert least <= tailrace.run(job, model=Logistic(unit)).perturbation.amplitude <= most
