"""Events of several conditions, and spells."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view

import tailrace
from tailrace.ensembles import series
from tailrace.ensembles.ensemble import Ensemble
from tailrace.events.windows import Windows
from tailrace.running.preparing.preparation import prepare
from tailrace.util.errors import JobRefused
from tests.support.jobs import vary
from tests.support.seasons import write_toy
from validation import unsteady

# y follows x, in other units.
MODEL = {"name": "equations", "dt": 0.25, "drift": {"x": "-x", "y": "(10 * x - y) / 2"}}
MODEL |= {"noise": {"x": 1.4, "y": 6}, "scheme": "euler", "start": "stationary"}
MODEL |= {"spinup": 20, "spinup_from": {"x": 0, "y": 0}}
ALSO = {"observable": "x", "horizon": 6, "also": [{"observable": "-y", "below": -17}]}
EVENTS = {
    "means": ALSO | {"kind": "average", "above": 1.4},
    "last values": ALSO | {"kind": "final", "above": 2.4},
    "values": ALSO | {"kind": "maximum", "above": 3.4},
    "moving means": ALSO | {"kind": "maximum", "window": 2, "above": 2.5},
    "a spell": {"kind": "maximum", "observable": "x", "horizon": 6, "lasting": 2, "above": 2},
    "a spell of both": ALSO | {"kind": "maximum", "lasting": 1.5, "above": 1.8},
}
METHODS = {
    "mc": {},
    "ergodic": {},
    "cloning": {},
    "ams": {"replicas": 300},
    "gktl": {"tilt": 0.4, "interval": 0.5},
}


@cache
def direct_paths():
    rng, x, y, steps = np.random.default_rng(1), np.zeros(600_000), np.zeros(600_000), []
    for step in range(60 + 25):
        first, second = rng.standard_normal((2, x.size), np.float32)
        x, y = x - x / 4 + 0.7 * first, y + (10 * x - y) / 8 + 3 * second
        steps += [np.float32([x, y])] * (step >= 60)
    return np.transpose(steps, (1, 2, 0))


@cache
def direct(name):
    """The margin of each path, by the definition."""
    event, (x, y) = EVENTS[name], direct_paths()
    if event["kind"] != "maximum":
        x, y = (
            v[:, -1:] if event["kind"] == "final" else v[:, 1:].mean(1)[:, None] for v in (x, y)
        )
    elif width := round(4 * event.get("window", event.get("lasting", 0))):
        how = np.mean if "window" in event else np.min
        x, y = (how(sliding_window_view(v[:, 1:], width, 1), axis=2) for v in (x, y))
    return np.where((y > 17) | ("also" not in event), x, -np.inf).max(axis=1)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", EVENTS)
def test_every_sampler_gives_the_chance_and_the_curve_of_direct_paths(name, method):
    event, options = EVENTS[name], {"name": method, **METHODS[method]}
    if method == "gktl" and "values" in name:
        options = {"name": "gpa", "tilt": 1, "interval": 0.5}
    job = {"seed": 1, "model": MODEL, "event": event, "method": options, "paths": {"keep": 5}}
    result = tailrace.run(
        job | {"stop": {"steps": 8_000_000 if method != "cloning" else 1_500_000}}
    )
    assert result.probability.estimate == pytest.approx(
        (direct(name) > event["above"]).mean(), rel=0.2
    )
    common = min(result.curve, key=lambda at: abs(at.level - event["above"] + 0.4))
    assert common.probability == pytest.approx((direct(name) > common.level).mean(), rel=0.2)
    assert min(each.level for each in result.paths.sample) > event["above"]


@given(
    st.integers(0, 10**6), st.integers(1, 9), st.integers(1, 4), st.integers(1, 3), st.booleans()
)
def test_a_branch_has_the_margins_of_a_run_with_the_same_past(seed, width, length, count, is_spell):
    windows = Windows(1, width, None, 1, None, count, is_spell)
    samples = series.squeezed(np.random.default_rng(seed).normal(0.7, 1, (1, 12 * length, count)))
    ensemble = Ensemble(windows, length)
    ensemble.add_runs(samples[:, : 10 * length], step=np.arange(1, 11) * length, path=0)
    for first in (10, 11):
        ensemble.add(np.array([first - 1]), samples[:, first * length :][:, :length])
    each = sliding_window_view(samples[0].reshape(-1, count), width, 0)
    each = each.min(axis=2) if is_spell else each.mean(axis=2)
    expected = np.where((each[:, 1:] > 0).all(axis=1), each[:, 0], -np.inf)
    assert ensemble.margins.ravel()[width - 1 :] == pytest.approx(expected)
    assert series.together(series.reduced(samples, windows))[0] == pytest.approx(expected)


@pytest.mark.slow
def test_a_spell_in_a_summer_is_counted_alike_in_a_control_run_and_in_branches(models):
    write_toy(models)
    toy = {"name": "toy_climate"}
    control = tailrace.run(
        {"kind": "control", "seed": 1, "model": toy, "length": 365 * 20, "fields": []}
    )
    event = {"kind": "maximum", "observable": "tas", "above": 24, "lasting": 5, "during": "JJA"}
    event["also"] = [{"observable": "soil", "below": 5}]  # which always holds
    job = {"seed": 1, "model": toy | {"control": control.id}, "event": event}
    result = tailrace.run(job | {"stop": {"total_steps": 365 * 200}, "paths": {"keep": 2}})
    days = next(unsteady.toy_years(10_000, 1, 1))[151:243]
    held = sliding_window_view(days, 5, 0).min(axis=2).max(axis=0)
    assert result.probability.estimate == pytest.approx((held > 24).mean(), rel=0.6)
    middle = min(result.control.curve, key=lambda at: abs(at.probability - 0.5))
    assert (held > middle.level).mean() == pytest.approx(0.5, abs=0.25)
    words = "tas stays above 24 degC, while soil stays below 5, for 5 days from June to August"
    assert words in str(result)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"event__window": 1}, "not of a mean"),
        ({"event__kind": "average"}, "only a maximum"),
        ({"event__lasting": 7}, "at most the horizon"),
        ({"event__lasting": 1.1}, "not a whole number of steps"),
        ({"event__also": [{"observable": "y"}]}, "either above or below"),
        ({"event__also": [{"observable": "z", "above": 1}]}, "also.0.observable"),
        ({"event__also": [{"observable": "y", "above": 1}] * 4}, "at most 3"),
        ({"event__above": None, "event__return_period": 1e4}, "needs a level"),
        ({"method": {"name": "gev"}}, "one observable"),
        (
            {"method": {"name": "ams", "score": "instanton"}, "event__lasting": None},
            "one level of one mean",
        ),
    ],
)
def test_a_spell_or_a_condition_that_makes_no_sense_is_refused(changes, words):
    with pytest.raises(JobRefused, match=words):
        prepare(vary({"model": MODEL, "event": EVENTS["a spell of both"]}, **changes))
