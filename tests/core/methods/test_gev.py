import pytest

import tailrace
from tailrace.estimates.batch import Batch
from tailrace.estimates.pool import Pool
from tailrace.output.renderers import summary_of
from tailrace.running.preparing.preparation import prepare
from tailrace.running.sampling.repeats import run_repeats
from tailrace.running.sampling.stopping import Allowance, PoolStatus, absorb
from tests.support.jobs import FINAL, WALK, codes, vary
from validation import exact

GEV = vary(FINAL, event__above=3, method={"name": "gev", "block": 1000, "replicas": 20_000})


def test_it_extrapolates_beyond_every_run_and_says_so():
    result = tailrace.run(vary(GEV, event__above=3.7))
    assert codes(result) == {"extrapolated"}
    assert "0 of the runs reached" in result.warnings[0].message
    assert (result.fit.count, result.saving, result.cost.steps) == (400, None, 400_000 * 20)
    assert result.curve[-1].probability == result.probability.estimate
    assert result.curve[8].high < 1.4 * result.curve[8].low


@pytest.mark.slow
def test_with_long_blocks_most_of_its_intervals_hold_the_truth():
    """A fit is biased, and its intervals hold about 90% of the time, so one seed proves nothing.

    That of seed 1 misses at the last level. At 90%, fewer than 7 of 10 hold once in 80 tries.
    """
    results = [
        tailrace.run(vary(GEV, seed=n, event__above=3.7, paths={"keep": 0})) for n in range(10)
    ]
    for place in (8, 40, -1):
        points = [result.curve[place] for result in results]
        assert sum(at.low <= exact.ou_final(at.level, 20, 0.1) <= at.high for at in points) >= 7


def test_a_low_extreme_mirrors_a_high_one():
    high = tailrace.run(GEV)
    low = tailrace.run(vary(GEV, event__observable="288 - x", event__above=None, event__below=285))
    assert low.probability.high == pytest.approx(high.probability.high, rel=1e-3)
    assert low.fit.location == pytest.approx(288 - high.fit.location, abs=1e-4)


def test_a_level_beyond_the_fitted_bound_is_not_called_impossible():
    result = tailrace.run(vary(GEV, method__block=10, event__above=30))
    assert "beyond_fitted_bound" in codes(result)
    assert result.probability.estimate is None
    assert result.probability.high == pytest.approx(1 - 0.025 ** (1 / 400_000))
    assert dict(summary_of(result))["Probability"] == "below 9.2e-6 (only a bound)"


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"stop": {"repeats": 1}, "method__replicas": 5000}, "needs 10 blocks"),
        ({"event__above": 1}, "too common"),
        ({"event__observable": "floor(x/2)"}, "different values"),
    ],
)
def test_without_a_fit_the_runs_are_counted(changes, reason):
    job = vary(GEV, **changes)
    result = tailrace.run(job)
    direct = tailrace.run(vary(job, method={"name": "mc", "replicas": job["method"]["replicas"]}))
    assert (result.probability, result.fit) == (direct.probability, None)
    assert reason in result.warnings[0].message


@pytest.mark.slow
def test_it_stops_on_a_relative_error_whatever_the_batches():
    job = vary(
        GEV, method={"name": "gev", "block": 100, "replicas": 1000}, stop={"relative_error": 0.3}
    )
    result, study = tailrace.run(job), prepare(job)
    assert result.stopped_by == "relative_error"
    assert 0.2 < result.probability.std_error / result.probability.estimate <= 0.3
    rows, standing = (
        run_repeats(study, range(2 * result.repeats), Allowance(10**12), int).rows,
        PoolStatus(Pool()),
    )
    while not standing.over:
        done = standing.pool.repeats
        standing = absorb(study, standing.pool, Batch(done, rows[done : done + 7]))
    assert standing.pool.repeats == result.repeats


@pytest.mark.parametrize(
    ("given", "stop", "block", "replicas"),
    [
        ({}, {"relative_error": 0.1}, 100, 10_000),
        ({}, {"steps": 20 * 3000}, 30, 300),
        ({"replicas": 2500}, {"repeats": 1}, 25, 2500),
        ({"block": 7}, {"repeats": 1}, 7, 700),
    ],
)
def test_blocks_are_as_long_as_the_budget_allows(given, stop, block, replicas):
    method = prepare(vary(GEV, method={"name": "gev", **given}, stop=stop)).method
    assert (method.block, method.replicas) == (block, replicas)


def test_what_it_cannot_do_is_refused_with_the_mend():
    with pytest.raises(tailrace.JobRefused, match="use ams"):
        prepare(vary(WALK, method={"name": "gev"}))
    with pytest.raises(tailrace.JobRefused, match="blocks of 1000; use 2,000"):
        prepare(vary(GEV, method__replicas=2500))
