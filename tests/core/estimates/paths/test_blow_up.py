"""Runs that blow up but stay finite are reported; heavy tails and second wells are not."""

import numpy as np
import pytest

import tailrace
from tailrace.estimates.paths.blow_up import steady_rise
from tests.support.jobs import OU, codes, vary
from tests.support.programs import MAP_JOB, write_map

JOB = vary(OU, method={"name": "mc", "replicas": 1000}, stop={"repeats": 2}, paths={"keep": 0})
TIME = np.arange(400)


class Fragile:
    """Red noise about 288, with a mode that is now and then set off, and grows for ever."""

    dt, segment_steps, observables = 1.0, 20, ("T",)

    def start(self, rng):
        return np.zeros(2)

    def step(self, state, rng):
        return np.array([0.5 * state[0] + rng.normal(), 1.4 * state[1] or rng.random() < 0.005])

    def observe(self, state):
        return {"T": 288 + state.sum()}


def equations(drift, noise, dt, **event):
    start = dict.fromkeys(drift, 0)
    model = {"name": "equations", "drift": drift, "noise": noise, "dt": dt, "start": start}
    return vary(JOB, model=model, event={"kind": "maximum", "observable": "x"} | event)


def test_a_class_whose_hits_are_an_instability_is_reported():
    event = {"kind": "maximum", "observable": "T", "above": 300, "horizon": 40}
    job = vary(JOB, model=None, event=event, method__replicas=30)
    result = tailrace.run(job, model=Fragile)
    assert "blow up" in {each.code: each.message for each in result.warnings}["blow_up"]


def test_so_is_a_program(models):
    fault = "rows = [repr(1.5 ** n) for n in range(steps)] if seed % 3 == 0 else rows"
    write_map(models, fault, segment_steps=30)
    event = {"kind": "maximum", "observable": "x", "above": 2, "horizon": 30}
    job = vary(MAP_JOB, event=event, method={"name": "mc", "replicas": 12}, stop={"repeats": 1})
    assert "blow_up" in codes(tailrace.run(job))


@pytest.mark.parametrize("method", ["mc", "ams"])
def test_so_are_equations_that_are_too_stiff_for_their_step_in_a_rare_state(method):
    drift, noise = {"x": "-x*(1 + 21*(y > 2))", "y": "-y*(y <= 2)"}, {"x": 1, "y": "(y <= 2)"}
    job = equations(drift, noise, 0.1, above=6, horizon=10)
    assert "blow_up" in codes(tailrace.run(vary(job, method__name=method)))


@pytest.mark.parametrize(
    "job",
    [
        equations({"x": "0"}, {"x": 1}, 0.02, observable="exp(x)", above=2, horizon=5),
        equations({"x": "x - x**3"}, {"x": 1e-4}, 0.05, above=1e-4, horizon=14),
    ],
    ids=["geometric Brownian motion", "a fall into a well"],
)
def test_a_sound_model_that_goes_as_far_is_looked_at_and_not_reported(job):
    for seed in range(10):
        result = tailrace.run(vary(job, seed=seed))
        assert result.cost.replayed_steps > 0
        assert "blow_up" not in codes(result)


@pytest.mark.parametrize(
    ("rise", "blows_up"),
    [
        (1.03**TIME, True),
        ((-1.03) ** TIME, True),
        (1.03**TIME * np.sin(TIME / 7), True),
        (np.minimum(1.1**TIME, 1e6), True),
        (np.exp(np.exp(TIME / 100)), True),
        (1e6 / (1 + np.exp(20 - TIME / 10)), False),
        (1e6 * (TIME > 390), False),
        (np.where(TIME < 300, 1.05**TIME, 0), False),
        (TIME**2, False),
        (0 * TIME, False),
    ],
)
def test_only_a_steady_growth_with_no_return_is_a_blow_up(rise, blows_up):
    noise = np.random.default_rng(1).normal(size=TIME.size) * (rise != 1e6)
    assert (steady_rise(288 + noise + rise) is not None) == blows_up
