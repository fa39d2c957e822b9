import math

import numpy as np
import pytest
from scipy import stats

from tailrace.estimates import families, intervals
from tailrace.estimates.batch import Batch
from tailrace.estimates.columns import _ratio_sums
from tailrace.estimates.given_event import _ratio
from tailrace.estimates.pool import Pool
from tailrace.methods.base import estimator_for
from tailrace.running.preparing.preparation import prepare
from tailrace.running.sampling import stopping
from tailrace.running.sampling.repeats import run_repeats
from tailrace.running.sampling.stopping import Allowance
from tailrace.samplers.sample import Hits, WeightedPaths
from tailrace.schema.result import Estimate
from tests.support.jobs import FINAL, OU, WALK, vary
from validation import exact

JOBS = 400
BIAS_ALLOWED = 0.025


def coverage(job, truth, repeats_each):
    """Over independent jobs: the share of intervals that hold the truth, and mean / truth."""
    study, held, estimates = prepare(vary(job, paths={"keep": 0})), 0, []
    for first in range(0, JOBS * 10**6, 10**6):
        standing = stopping.PoolStatus(Pool())
        while not standing.over:
            done = standing.pool.repeats
            span = range(first + done, first + done + repeats_each)
            rows = run_repeats(study, span, Allowance(10**12), lambda steps: None).rows
            standing = stopping.absorb(study, standing.pool, Batch(done, rows))
        chance = estimator_for(study).probability(standing.pool)
        held += chance.low <= truth <= chance.high
        estimates.append(chance.estimate)
    return held / JOBS, np.mean(estimates) / truth


SMALL_OU = vary(OU, model__dt=0.1, event__above=2.5)
OU_CHANCE = exact.ou_maximum(2.5, 50, dt=0.1)
HEAVY = vary(WALK, stop__relative_error=0.2), 3.5966e-4, 400


@pytest.mark.slow
@pytest.mark.parametrize(
    ("job", "truth", "repeats_each"),
    [
        HEAVY,
        (vary(SMALL_OU, stop={"repeats": 8}), OU_CHANCE, 8),
        (vary(SMALL_OU, stop={"steps": 100_000}), OU_CHANCE, 10),
        (vary(SMALL_OU, method={"name": "mc"}, stop={"relative_error": 0.1}), OU_CHANCE, 10),
        (vary(FINAL, stop={"relative_error": 0.2}), exact.ou_final(2, 20, 0.1), 60),
    ],
    ids=["heavy tails", "few repeats", "steps", "mc", "cloning"],
)
def test_95_percent_intervals_cover_and_stopping_adds_little_bias(job, truth, repeats_each):
    share, mean = coverage(job, truth, repeats_each)
    assert 0.92 <= share <= 0.99
    assert mean == pytest.approx(1, abs=BIAS_ALLOWED)


@pytest.mark.slow
def test_that_check_catches_stopping_as_soon_as_the_error_looks_small(monkeypatch):
    monkeypatch.setattr(families, "REPEATS_PER_SPREAD", 0)
    _, mean = coverage(*HEAVY[:2], 100)
    assert mean < 1 - BIAS_ALLOWED


@pytest.mark.parametrize("hits", [0, 1, 40, 1000])
def test_direct_runs_get_the_exact_binomial_interval(hits):
    study = prepare(vary(OU, method={"name": "mc", "replicas": 100}))
    chance = estimator_for(study).at_level(10, hits / 100, 0)
    assert (chance.low, chance.high) == pytest.approx(stats.binomtest(hits, 1000).proportion_ci())
    assert (chance.std_error is None) == (hits in (0, 1000))


def test_a_return_time_comes_from_the_pooled_probability():
    wait = intervals.return_time_estimate(
        Estimate(estimate=0.5, std_error=1e-6, low=0.4, high=0.6), 5
    )
    assert (wait.estimate, wait.low, wait.high) == pytest.approx(
        [-5 / math.log(rest) for rest in (0.5, 0.4, 0.6)]
    )
    assert wait.std_error == pytest.approx(wait.estimate + 5 / math.log(0.5 - 1e-6), rel=1e-4)
    assert intervals.return_time(1e-100, 5) == pytest.approx(5e100)


def test_the_interval_of_a_mean_allows_for_heavy_units_with_unusual_values():
    """Weights exp(z) shift the mean of a normal z to exactly 1. Student's interval holds 86%."""
    z = np.random.default_rng(1).normal(size=(3000, 100))
    repeat, weight = np.arange(z.size), np.exp(z).ravel()
    paths = WeightedPaths(repeat, weight, weight, 0 * repeat)
    sums = _ratio_sums(Hits(paths, z.reshape(-1, 1), repeat, None), z.size, 1.0)
    means = [_ratio(each, 100, False, False) for each in sums.reshape(3000, 100, -1).sum(axis=1)]
    assert 0.92 < np.mean([each.low < 1 < each.high for each in means if each.low]) < 0.99
