"""Branching on a forecast that sees a perturbation grow, as an emulator's does."""

import numpy as np
import pytest

import tailrace
from benchmarks.emulator import Ring, trained
from tailrace.samplers.branching.copies import Shifts
from validation.chaos import CASES


def test_only_large_shifts_of_the_score_hold_perturbations_back():
    assert Shifts().share == Shifts().after(np.full(100, 0.2)).share == 1
    assert Shifts().after(np.full(1, 1.0)).share == 1
    assert Shifts().after(np.tile([3.0, -3.0], 500)).share == 1
    assert Shifts().after(np.full(1000, 3.0)).share == pytest.approx(0.1, rel=0.01)


@pytest.mark.slow
def test_an_emulators_forecast_does_not_bias_the_answer(models, no_first_check):
    """With every standing copy perturbed, the mean is 0.15 of the truth."""
    case, model = CASES["short energy"], Ring("energy", trained(1))
    job = {"event": case.event, "stop": {"total_steps": 40_000}}
    job["paths"] = {"keep": 0, "ensemble": False}
    found = [tailrace.run(job | {"seed": seed}, model=model).probability for seed in range(24)]
    assert 0.4 < np.mean([each.estimate or 0 for each in found]) / case.value < 2.5
