import numpy as np
import pytest
from scipy import stats

import tailrace
from tailrace.estimates.intervals import bare
from tailrace.estimates.rates import rate_between
from tailrace.running.preparing.preparation import prepare
from tests.support.jobs import AVERAGE, OU, codes, vary
from validation import exact

RATE = vary(
    AVERAGE,
    event__above=0.5,
    method={"name": "ams", "replicas": 100, "horizons": [30, 10, 20]},
    stop={"relative_error": 0.05},
)


def test_the_rate_function_of_a_mean_is_the_exact_one():
    found = tailrace.run(RATE).rate_function
    assert [each.horizon for each in found.horizons] == [10, 20, 30]
    for each in found.horizons:
        chance, truth = each.probability, exact.ou_average(0.5, round(10 * each.horizon), 0.1)
        assert abs(chance.estimate - truth) < 3.5 * chance.std_error
        assert chance.std_error <= 0.05 * chance.estimate
    assert abs(found.rate.estimate - 0.5**2 / 2) < 3.5 * found.rate.std_error < 0.01
    assert len(found.curve) > 10
    for point in found.curve[3:]:
        assert point.rate == pytest.approx(point.level**2 / 2, abs=point.high - point.low)
        assert point.rate == pytest.approx(point.level**2 / 2, abs=0.01, rel=0.15)


def test_the_prefactor_is_left_out_where_the_law_is_not_normal():
    """For a mean of exponentials; the plain slope of -log p is 7% too high."""
    horizons, rate = np.array([25, 50, 100]), 1.5 - 1 - np.log(1.5)
    chances = stats.gamma(horizons).sf(1.5 * horizons)
    assert rate_between(horizons, list(map(bare, chances))).estimate == pytest.approx(
        rate, rel=0.003
    )
    assert np.polyfit(horizons, -np.log(chances), 1)[0] > 1.07 * rate


def test_a_horizon_without_hits_gives_a_warning_and_no_rate():
    job = vary(RATE, method__replicas=2, method__score="-x**2", event__above=1, stop={"repeats": 5})
    result = tailrace.run(job)
    assert result.rate_function.rate.estimate is None
    assert "weak_horizon" in codes(result)


@pytest.mark.parametrize(
    ("job", "words"),
    [
        (vary(OU, method__horizons=[10]), "needs an average"),
        (vary(RATE, method__horizons=[10]), "differs from the event's"),
        (vary(RATE, method__horizons=[10.05]), "whole number of steps"),
    ],
)
def test_horizons_that_give_no_rate_are_refused(job, words):
    with pytest.raises(tailrace.JobRefused, match=f"method.horizons: .*{words}"):
        prepare(job)


@pytest.mark.slow
def test_a_long_horizon_with_too_few_repeats_has_only_bounds_and_they_hold():
    """Twenty repeats that all lack the rare large estimates agree with each other."""
    job = vary(
        RATE,
        model__dt=0.25,
        event={"kind": "average", "observable": "x", "above": 0.8, "horizon": 2},
        method={"name": "ams", "replicas": 100, "horizons": [40]},
        stop={"repeats": 20},
        paths={"keep": 0},
    )
    results = [tailrace.run(vary(job, seed=n)) for n in range(40)]
    truth = exact.ou_average(0.8, 160, 0.25)
    assert all("weak_horizon" in codes(each) for each in results)
    chances = [each.rate_function.horizons[-1].probability for each in results]
    assert {(each.estimate, each.high) for each in chances} == {(None, 1)}
    assert sum(truth / 30 < each.low < truth for each in chances) >= 38
    rates = [each.rate_function.rate for each in results]
    assert {each.estimate for each in rates} == {None}
    assert sum(0.8**2 / 2 < each.high < 0.4 for each in rates) >= 38
    assert not tailrace.run(vary(job, event__above=0.15)).warnings
