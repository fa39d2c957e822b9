import numpy as np
import pytest

import tailrace
from tailrace.estimates.pool import Pool
from tailrace.methods.base import estimator_for
from tailrace.running.preparing.preparation import prepare
from tailrace.running.sampling.repeats import run_repeats
from tailrace.running.sampling.stopping import Allowance
from tests.support.jobs import AVERAGE, FINAL, OU, codes, vary
from validation import exact

SPLITTING = vary(OU, model__dt=0.1, method__replicas=1000), exact.ou_maximum(3, 50, dt=0.1)
MEAN_CHANCE = exact.ou_linear([0.01] * 100, 1, 0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("job", "truth"),
    [
        SPLITTING,
        (vary(AVERAGE, method__replicas=2000), MEAN_CHANCE),
        (vary(AVERAGE, method__replicas=1000, method__tilt=[0.7, 1.2]), MEAN_CHANCE),
        (vary(FINAL, method__replicas=5000), exact.ou_linear(np.eye(20)[-1], 2, 0.1)),
    ],
    ids=["ams", "gktl", "two tilts", "gpa"],
)
def test_a_lone_repeat_measures_its_own_variance_and_its_interval_covers(job, truth):
    study = prepare(job)
    rows = run_repeats(study, range(400), Allowance(10**12), lambda steps: None).rows
    chances = [estimator_for(study).probability(Pool().plus(rows[i : i + 1])) for i in range(400)]
    held = [chance.low <= truth <= chance.high for chance in chances if chance.low is not None]
    assert rows["variance"].mean() == pytest.approx(rows["estimate"].var(), rel=0.25)
    assert len(held) > 380
    assert 0.92 <= np.mean(held) <= 0.99


@pytest.mark.parametrize("replicas", [20, 100])
def test_with_few_ancestors_the_interval_is_wide_enough_to_cover(replicas):
    study = prepare(vary(SPLITTING[0], method__replicas=replicas, paths={"keep": 0}))
    rows = run_repeats(study, range(400), Allowance(10**12), lambda steps: None).rows
    chances = [estimator_for(study).probability(Pool().plus(rows[i : i + 1])) for i in range(400)]
    held = [each.low <= SPLITTING[1] <= each.high for each in chances if each.low is not None]
    assert np.median(rows["ancestors"]) < 5
    assert len(held) > 380
    assert 0.92 <= np.mean(held) <= 0.99


def test_with_few_ancestors_it_says_so():
    result = tailrace.run(vary(OU, method__replicas=20, stop={"repeats": 1}))
    assert 0 < 10 * result.probability.low < result.probability.high
    assert "few_ancestors" in codes(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("job", "chance_of"),
    [
        (SPLITTING[0], lambda level: exact.ou_maximum(level, 50, dt=0.1)),
        (vary(FINAL, method__replicas=5000), lambda level: exact.ou_final(level, 20, 0.1)),
    ],
    ids=["ams", "gpa"],
)
@pytest.mark.parametrize("margin", [-1, 0.25])
def test_the_curve_of_a_lone_repeat_has_a_band_that_covers(job, chance_of, margin):
    job, level = vary(job, stop={"repeats": 1}, paths={"keep": 0}), job["event"]["above"] + margin
    curves = [tailrace.run(vary(job, seed=seed)).curve for seed in range(200)]
    points = [point for curve in curves for point in curve if point.level == level]
    truth = chance_of(level)
    assert len(points) > 170
    assert 0.92 <= np.mean([point.low <= truth <= point.high for point in points]) <= 0.995
