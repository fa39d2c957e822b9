"""What is known to be wrong with an answer is corrected, or given only as a bound."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import tailrace
from tailrace.estimates import intervals
from tailrace.estimates.intervals import binomial
from tailrace.estimates.pool import Pool
from tailrace.output.files import export
from tailrace.output.renderers import charts_of, headline_of, summary_of, trust_of
from tailrace.running.comparing import comparison
from tailrace.running.concluding.corrections import Widening, corrected
from tailrace.running.concluding.counts import plausible
from tailrace.running.preparing.preparation import prepare
from tailrace.schema.result import Perturbation
from tests.support.jobs import AVERAGE, FINAL, OU, codes, vary
from validation import exact

BRIEF_PEAK = vary(
    AVERAGE,
    model__start="stationary",
    event={"kind": "maximum", "observable": "x", "window": 1, "above": 2, "horizon": 40},
    method__replicas=50,
    stop={"repeats": 1},
    paths={"keep": 0},
)


def test_intervals_hold_when_many_paths_share_a_control_runs_few_states():
    """The event is soon after the start, so 3,000 paths are worth little more than 60."""
    model = {"name": "equations", "drift": {"x": "-x"}, "noise": {"x": 1}, "dt": 0.1}
    model |= {"start": "stationary", "spinup": 5}
    event = {"kind": "maximum", "observable": "x", "above": 0.7, "horizon": 0.2}
    truth, held, narrow = exact.ou_maximum(0.7, 2, 0.1, stationary=True), 0, 0
    for seed in range(30):
        made = {"kind": "control", "seed": seed, "model": model, "length": 300, "keep_every": 5}
        served = model | {"control": tailrace.run(made).id, "spinup": 0}
        job = vary(OU, model=served, event=event, method={"name": "mc", "replicas": 3000})
        result = tailrace.run(vary(job, seed=seed, stop={"repeats": 1}, paths={"keep": 0}))
        chance = result.probability
        assert "few_starts" in codes(result)
        assert chance.high < 4 * chance.low
        held += chance.low < truth < chance.high
        narrow += abs(chance.estimate - truth) < 1.96 * (truth * (1 - truth) / 3000) ** 0.5
    assert held >= 27
    assert narrow < 20


@given(st.integers(0, 1000), st.floats(1, 30), st.floats(1, 1e6))
def test_a_widened_interval_holds_the_first_and_its_return_time_follows_it(hits, stretch, bias):
    first, by = intervals.binomial(hits, 1000), Widening(stretch, bias)
    wider, wait = by.chance(first), intervals.return_time_estimate(first, 5)
    assert wider.estimate == first.estimate
    assert 0 <= wider.low <= first.low * (1 + 1e-9)
    assert first.high * (1 - 1e-9) <= wider.high <= 1
    if hits < 1000 and wider.high < 0.999:
        shortest, _ = by.of_a_wait(wait.estimate, wait.low, wait.high)
        assert shortest == pytest.approx(-5 / np.log1p(-wider.high))


def test_a_result_that_was_stored_with_a_bias_bound_keeps_its_value():
    stored = '{"amplitude": 0.1, "relative": true, "bias_bound": 0.25}'
    opened = Perturbation.model_validate_json(stored)
    assert (opened.bias_bound, opened.bias_estimate) == (0.25, None)


@pytest.mark.slow
def test_a_sampler_that_missed_most_paths_gives_a_lower_bound_that_holds():
    direct = vary(BRIEF_PEAK, method={"name": "mc"}, stop={"relative_error": 0.05})
    truth = tailrace.run(direct).probability.estimate
    results = [tailrace.run(vary(BRIEF_PEAK, seed=seed)) for seed in range(40)]
    bounds = [each for each in results if "missing_weight" in codes(each)]
    assert len(bounds) > 20
    assert sum(each.probability.low < truth for each in bounds) >= len(bounds) - 1
    assert any(each.probability.low > truth / 100 for each in bounds)
    for each in bounds:
        assert (each.probability.estimate, each.probability.high, each.curve) == (None, 1, [])
        assert (each.return_time.estimate, each.saving) == (None, None)


@pytest.fixture(scope="module")
def poorly_fitted():
    return tailrace.run(
        vary(FINAL, event__above=3, method={"name": "gev", "block": 5, "replicas": 20_000})
    )


def test_a_poor_fit_leaves_what_the_runs_themselves_show(poorly_fitted):
    chance = poorly_fitted.probability
    assert "poor_fit" in codes(poorly_fitted)
    assert chance.estimate is None
    assert chance.low < exact.ou_final(3, 20, 0.1) < chance.high < 1e-4
    assert len(poorly_fitted.curve) > 20
    for point in poorly_fitted.curve:
        truth = exact.ou_final(point.level, 20, 0.1)
        assert abs(point.probability - truth) < 4 * (truth / 400_000) ** 0.5


def test_whatever_shows_a_bound_says_that_it_is_one(poorly_fitted):
    result = poorly_fitted
    assert headline_of(result).endswith("(only a bound)")
    assert trust_of(result).grade == "bound"
    assert "the event: only a bound" in [each.name for each in charts_of(result)["curve"].series]
    rows = csv.DictReader(io.StringIO(export(result, "csv").decode()))
    [own] = [row for row in rows if row["is_event"] == "1"]
    assert (own["probability"], float(own["high"])) == ("", result.probability.high)
    data = result.to_xarray()
    assert np.isnan(data.probability)
    assert data.probability_high == result.probability.high


def test_a_comparison_tests_a_bound_against_the_other_methods(poorly_fitted):
    blank = comparison.Entry(label="gev", job_id="a", status="succeeded")
    bound = comparison.with_result(blank, poorly_fitted)
    for hits, agree in ((13, True), (500, False)):
        other = blank.model_copy(update={"probability": intervals.binomial(hits, 10**6)})
        found = comparison.compare([bound, other], finished=True)
        assert (found.agree, found.least_work) == (agree, None)


def test_an_attribution_of_bounds_has_no_ratio():
    job = vary(BRIEF_PEAK, change={"sigma": 1.1}, method__tilt=2, stop={"repeats": 2})
    result = tailrace.run(job)
    assert "missing_weight" in codes(result)
    assert result.changes[0].probability_ratio.estimate is None
    assert "no path" not in str(result)
    assert "only a bound" in dict(summary_of(result))["Reference"]
    assert all(export(result, kind) for kind in ("csv", "nc", "png"))


@pytest.mark.parametrize("paths", [20, 200, 100_000])
def test_a_count_hardly_ever_rules_out_the_truth_but_does_rule_out_what_is_far_off(paths):
    hits = np.arange(min(paths, 400) + 1)
    least, most = np.transpose([plausible(intervals.binomial(each, paths)) for each in hits])
    for truth in np.geomspace(1e-4 / paths, min(0.99, 200 / paths), 200):
        assert stats.binom.pmf(hits, paths, truth) @ ((truth < least) | (truth > most)) < 2e-3
    assert 18 / paths / 4 < least[18] < most[18] < 18 / paths * 3


def test_the_first_paths_of_splitting_overrule_a_perturbation_that_changes_the_model():
    model = {"name": "lorenz63", "params": {"noise": 0}, "scheme": "rk4", "dt": 0.02, "spinup": 40}
    event = {"kind": "maximum", "observable": "z", "above": 45, "horizon": 1}
    job = vary(OU, model=model, event=event, paths={"keep": 0})
    truth = tailrace.run(vary(job, method={"name": "mc"}, stop={"relative_error": 0.05}))
    method = {"name": "ams", "replicas": 200, "perturbation": 5, "run_in": 0}
    result = tailrace.run(vary(job, method=method, stop={"repeats": 100}))
    assert "disagrees_with_direct_runs" in codes(result)
    assert result.probability.estimate == pytest.approx(truth.probability.estimate, rel=0.25)
    # The perturbed paths' first hits tell nothing of the episodes, so the wait is only bounded.
    assert result.return_time.estimate is None
    assert truth.return_time.estimate / 2 < result.return_time.low < truth.return_time.high


@pytest.mark.slow
def test_the_part_of_a_curve_that_a_pilots_paths_rule_out_is_left_out():
    job = vary(FINAL, method={"name": "auto"}, event__curve_from=-0.5, paths={"keep": 0})
    sound = tailrace.run(vary(job, stop={"steps": 400_000}))
    assert not codes(sound)
    assert sound.curve[0].level < 0
    assert sound.choice.direct_curve is None
    levels = [(level - 2, round(200 * exact.ou_final(level, 20, 0.1))) for level in (-1, 0, 0.5, 1)]
    choice = sound.choice.model_copy(update={"direct_paths": 200, "direct_curve": levels})
    low = [
        at.model_copy(update={key: getattr(at, key) / 10 for key in ("probability", "low", "high")})
        if at.level < 0.5
        else at
        for at in sound.curve
    ]
    faulty = sound.model_copy(update={"choice": choice, "curve": low})
    result = corrected(faulty, prepare(job), Pool(repeats=1))
    assert result.curve == [at for at in sound.curve if at.level >= 0.5]
    assert (result.probability, codes(result)) == (
        sound.probability,
        {"disagrees_with_direct_runs"},
    )


@pytest.mark.parametrize(("hits", "rules_out"), [(1, False), (2, False), (4, True)])
def test_a_lucky_hit_or_two_rule_out_no_rare_answer(hits, rules_out):
    assert (plausible(binomial(hits, 200))[0] > 1e-6) == rules_out
