import numpy as np
import pytest

import tailrace
from tests.support.jobs import FINAL, OU, WALK, vary
from validation import exact

WALK_CHAIN = (lambda x: -1, 0.5, 0.1, 1, 0.1, 1.9)


def errors(mean, truth, truth_error=0.0):
    return abs(mean.estimate - truth) / np.hypot(mean.std_error, truth_error)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method",
    [{"name": "ams", "replicas": 200}, {"name": "gpa", "tilt": [2, 4]}, {"name": "mc"}],
    ids=["ams", "gpa", "mc"],
)
def test_means_given_the_event_are_the_exact_ones(method):
    means = {
        "last": "x",
        "midway": {"of": "x", "at": "t > 0.95"},
        "all": {"of": "x", "over": "mean"},
    }
    found = tailrace.run(vary(FINAL, method=method, stop={"repeats": 200}, paths={"means": means}))
    truths = [exact.ou_given_linear(step, np.arange(20) == 19, 2, 0.1)[0] for step in range(1, 21)]
    for key, truth in zip(means, (truths[19], truths[9], np.mean(truths)), strict=True):
        assert errors(found.means[key], truth) < 3.5
        assert found.means[key].std_error < 0.03
        assert found.means[key].defined == pytest.approx(1)


def test_each_kind_of_reading_is_what_the_rebuilt_paths_show():
    means = {
        "when": "t",
        "first": {"of": "x", "at": "start"},
        "last": {"of": "x", "at": "end"},
        "peak": {"of": "x", "over": "max"},
        "trough": {"of": "x", "over": "min"},
        "dip": {"of": "t", "at": "x < 0"},
        "never": {"of": "x", "at": "x > 99"},
        "root": {"of": "sqrt(x - 1)", "at": "end"},
    }
    job = vary(OU, model__start="stationary", event__horizon=1, event__above=2, stop={"repeats": 3})
    result = tailrace.run(vary(job, paths={"means": means, "keep": 1000}))
    sample = result.paths.sample
    x = np.array([[v for v in path.values["x"] if v is not None] for path in sample])
    weight, dipped, high = np.array([p.weight for p in sample]), x.min(axis=1) < 0, x[:, -1] > 1
    expected = {
        "when": weight @ [path.event_time for path in sample],
        "first": weight @ x[:, 0],
        "last": weight @ x[:, -1],
        "peak": weight @ x.max(axis=1),
        "trough": weight @ x.min(axis=1),
        "dip": np.average(0.01 * (x < 0).argmax(axis=1), weights=weight * dipped),
        "root": np.average(np.sqrt(abs(x[:, -1] - 1)), weights=weight * high),
    }
    assert {key: result.means[key].estimate for key in expected} == pytest.approx(expected, 1e-3)
    assert result.means["dip"].defined == pytest.approx(weight @ dipped)
    assert (result.means["never"].estimate, result.means["never"].defined) == (None, 0)


@pytest.mark.slow
def test_the_share_through_a_channel_agrees_with_plain_numpy():
    def force(x, y):
        fx, fy = -0.8 * x**3, -0.8 * (y - 1 / 3) ** 3
        for height, a, b in ((3, 0, 1 / 3), (-3, 0, 5 / 3), (-5, 1, 0), (-5, -1, 0)):
            bump = 2 * height * np.exp(-((x - a) ** 2) - (y - b) ** 2)
            fx, fy = fx + (x - a) * bump, fy + (y - b) * bump
        return np.array([fx, fy])

    random, uppers = np.random.default_rng(1), []
    state, upper = np.tile([[-0.9], [0.0]], 300_000), np.full(300_000, np.nan)
    while upper.size:
        state = state + 0.05 * force(*state) + 0.05**0.5 * random.normal(size=state.shape)
        x, y = state
        upper = np.where(np.isnan(upper) & (x > 0), y > 0.5, upper)
        arrived = np.hypot(x - 1, y) < 0.2
        going = ~arrived & (np.hypot(x + 1, y) >= 0.09)
        uppers += list(upper[arrived])
        state, upper = state[:, going], upper[going]

    job = {
        "seed": 1,
        "model": {"name": "bi_channel", "params": {"beta": 2}},
        "event": {"kind": "transition", "target": "hypot(x - 1, y) < 0.2"},
        "method": {"name": "ams", "replicas": 200, "score": "x"},
        "stop": {"repeats": 100},
        "paths": {"means": {"upper": {"of": "y > 0.5", "at": "x > 0"}}},
    }
    share = tailrace.run(vary(job, event__avoid="hypot(x + 1, y) < 0.09")).means["upper"]
    assert errors(share, np.mean(uppers), np.std(uppers) / len(uppers) ** 0.5) < 3.5
    assert share.high - share.low < 0.06


def test_a_share_that_no_path_has_still_gets_an_interval():
    share = tailrace.run(vary(OU, paths={"means": {"low": "x < 0"}})).means["low"]
    assert (share.estimate, share.std_error, share.low) == (0, None, 0)
    assert 0.001 < share.high < 0.2


def test_without_a_hit_there_is_no_mean():
    result = tailrace.run(
        vary(
            WALK,
            method={"name": "mc", "replicas": 5},
            stop={"repeats": 1},
            paths={"means": {"m": "x"}},
        )
    )
    assert (result.means["m"].estimate, result.durations, result.paths) == (None, None, None)


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["classic", "no_extinction"])
def test_durations_of_transitions_have_the_exact_mean(variant):
    job = vary(
        WALK, method__replicas=100, method__kill=10, method__variant=variant, stop={"repeats": 500}
    )
    durations, truth = tailrace.run(job).durations, exact.transition_time(*WALK_CHAIN)
    assert errors(durations.mean, truth) < 3.5
    assert durations.mean.std_error < 0.01 * truth
    assert sum(durations.shares) == pytest.approx(1)
    assert np.dot(durations.shares, durations.edges[1:]) == pytest.approx(durations.mean.estimate)


@pytest.mark.parametrize(
    ("paths", "field", "words"),
    [
        ({"means": {"m": {"of": "x", "at": "x"}}}, "paths.means.m.at", "a condition"),
        (
            {"means": {"m": {"of": "x", "at": "end", "over": "max"}}},
            "paths.means.m.over",
            "not both",
        ),
        ({"means": {"m": {"off": "x"}}}, "paths.means.m.off", "did you mean 'of'"),
        ({"means": {"m": "y"}}, "paths.means.m.of", "'y'"),
        ({"observables": "x"}, "paths.observables", "a list"),
        ({"observables": ["x"] * 9}, "paths.observables", "at most 8"),
        ({"keep": 1001}, "paths.keep", "at most 1,000"),
    ],
)
def test_bad_options_are_refused(paths, field, words):
    with pytest.raises(tailrace.JobRefused) as refused:
        tailrace.run(vary(OU, paths=paths))
    [problem] = refused.value.problems
    assert problem.field == field
    assert words in problem.message
