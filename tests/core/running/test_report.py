import json
import math

import pytest

import tailrace
from tailrace.estimates.pool import Pool
from tailrace.running.concluding.report import progress
from tailrace.running.preparing.preparation import prepare, settled
from tailrace.running.sampling.batching import next_span
from tailrace.running.sampling.repeats import run_repeats
from tailrace.running.sampling.stopping import absorb, allowance
from tailrace.simulation.simulator import ignore_progress
from tests.support.jobs import OU, WALK, codes, vary
from validation import exact


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", [{"name": "ams"}, {"name": "ams", "score": "abs(x) - t/10"}, {"name": "mc"}]
)
@pytest.mark.parametrize(("side", "sign"), [("above", 1), ("below", -1)])
def test_the_whole_curve_comes_from_the_same_runs(method, side, sign):
    event = {"kind": "maximum", "observable": "x", side: sign * 3.1, "horizon": 5}
    job = vary(OU, model__dt=0.05, model__start="stationary", event=event, method=method)
    result = tailrace.run(vary(job, stop={"relative_error": 0.04}))
    levels = [sign * point.level for point in result.curve]
    assert levels == sorted(levels)
    assert levels[0] < 0.5
    assert levels[-1] > 3.2
    for point in result.curve[len(levels) // 3 :: 6]:
        truth = exact.ou_maximum(sign * point.level, 100, dt=0.05, stationary=True)
        # Up to the level the job asks for an error of 4%. Beyond, that may grow to a third.
        assert abs(math.log(point.probability / truth)) < (0.14 if sign * point.level <= 3.1 else 1)
        assert abs(point.probability - truth) < point.high - point.low
        # The curve runs on past the level until its error is a third. An interval then reaches
        # 2 errors down and, for skewness, up to 6 up: a factor of exp(8/3), or 15.
        assert point.high < (4 if sign * point.level <= 3.5 else 15) * point.low
        wait = exact.ou_return_time(sign * point.level, 0.05)
        assert abs(point.return_time - wait) < point.return_high - point.return_low
    [own] = [point for point in result.curve if point.level == sign * 3.1]
    assert (own.probability, own.return_time) == (
        result.probability.estimate,
        result.return_time.estimate,
    )


@pytest.mark.slow
def test_the_curve_of_a_transition_moves_its_target():
    result = tailrace.run(vary(WALK, method__replicas=200))
    assert result.return_time is None
    assert result.curve[-1].level == 1.9
    for point in result.curve[5::10]:
        truth = exact.committor(lambda x: -1, 0.5, 0.1, 1, 0.1, point.level)
        assert point.probability == pytest.approx(truth, rel=0.07)  # the job asks for 2%
        assert abs(point.probability - truth) < point.high - point.low


def test_the_window_is_taken_off_the_horizon_of_a_return_time():
    job = vary(OU, model__start="stationary", model__dt=0.1, event__window=4, event__above=1.2)
    job = vary(job, method={"name": "mc", "replicas": 50_000}, stop={"repeats": 1})
    short, long = (tailrace.run(vary(job, event__horizon=each)).return_time for each in (10, 60))
    assert abs(short.estimate - long.estimate) < 3.5 * math.hypot(short.std_error, long.std_error)
    assert short.std_error < 0.05 * short.estimate


@pytest.mark.parametrize(
    "change", [{"event__kind": "final"}, {"event__window": 5}, {"event__observable": "x + t/9"}]
)
def test_there_is_no_return_time_where_it_has_no_meaning(change):
    result = tailrace.run(vary(OU, model__start="stationary", event__above=1, **change))
    assert result.return_time is None
    assert {point.return_time for point in result.curve} == {None}


@pytest.mark.slow
@pytest.mark.parametrize(
    "job", [vary(OU, event__above=2.5), vary(WALK, event__target="x > 1.6", method__replicas=100)]
)
def test_the_saving_is_the_ratio_of_work_to_that_of_a_direct_run(job):
    def work(result):
        return (result.probability.std_error / result.probability.estimate) ** 2 * result.cost.steps

    job = vary(job, stop={"relative_error": 0.02})
    split, direct = tailrace.run(job), tailrace.run(vary(job, method={"name": "mc"}))
    assert split.saving == pytest.approx(work(direct) / work(split), rel=0.1)
    assert direct.saving == pytest.approx(1)


@pytest.mark.parametrize("method", [{"name": "mc", "replicas": 100}, OU["method"]])
def test_no_hits_is_an_upper_bound_with_a_warning(method):
    result = tailrace.run(
        vary(OU, model__start="stationary", event__observable="tanh(x)", method=method)
    )
    chance = result.probability
    assert (chance.estimate, chance.std_error, chance.low) == (0, None, 0)
    assert chance.high == pytest.approx(1 - 0.025 ** (1 / 2000))
    assert (result.return_time.estimate, result.return_time.high) == (None, None)
    assert "no_hits" in codes(result)
    json.dumps(result.model_dump(), allow_nan=False)


@pytest.mark.parametrize(
    ("job", "expected"),
    [
        (vary(OU, model__start="stationary"), set()),
        (vary(WALK, stop={"repeats": 1}), {"few_ancestors"}),
        (vary(WALK, method__replicas=100, stop={"repeats": 3}), {"few_repeats"}),
        (vary(WALK, method__replicas=6, stop={"repeats": 5000}), {"heavy_tail"}),
    ],
)
def test_warnings_come_when_they_are_due_and_not_otherwise(job, expected):
    assert codes(tailrace.run(job)) - {"extinction"} == expected


def test_the_time_left_follows_the_precision_and_not_the_default_budget():
    job = vary(OU, method=None, stop={"relative_error": 0.02})
    study, pool, in_all = prepare(job), Pool(), tailrace.run(job).cost.steps
    assert progress(study, pool, 1.0).stage.startswith("Pilot")
    assert progress(study, pool, 1.0).seconds_left is None
    while pool.steps < in_all / 2:
        span = next_span(study, pool, None, (), 1)[:5]
        batch = run_repeats(study, span, allowance(study, pool), ignore_progress)
        pool, study = absorb(study, pool, batch).pool, settled(study, batch.choice)
    now = progress(study, pool, seconds=10 * pool.steps / in_all)  # of 10 in all
    assert now.stage == "Sampling"
    assert 0.5 < now.seconds_left / (10 - now.seconds) < 2
