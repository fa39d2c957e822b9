"""Each event, as the kernels work it out, against its definition on the traced path."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

import tailrace
from tailrace.formulas import name
from tailrace.running.preparing.preparation import prepare
from tailrace.util.randomness import repeat_keys
from tests.support.jobs import OU, WALK, codes, vary

DEFINITIONS = {
    "maximum": ({"kind": "maximum"}, lambda x: x.max(axis=1)),
    "final": ({"kind": "final"}, lambda x: x[:, -1]),
    "average": ({"kind": "average"}, lambda x: x[:, 1:].mean(axis=1)),
    **{
        f"window of {n}": (
            {"kind": "maximum", "window": n / 10},
            lambda x, n=n: sliding_window_view(x[:, 1:], n, axis=1).mean(axis=2).max(axis=1),
        )
        for n in (1, 3, 13, 21)
    },
}


def run_traced(job, first_step=0):
    study = prepare(job)
    simulator, keys = study.model.simulator(lambda steps: None), repeat_keys(1, 0, 500)
    monitor = replace(study.compiled.monitor, trace=(name("x"),))
    states = simulator.start(repeat_keys(2, 0, 500), first_step).states
    paths = simulator.advance(states, keys, monitor, study.compiled.until)
    return paths, paths.trace[:, -first_step:, 0]


@pytest.mark.parametrize("first_step", [0, -11])
@pytest.mark.parametrize(("side", "sign"), [("above", 1), ("below", -1)])
@pytest.mark.parametrize("kind", DEFINITIONS)
def test_level_events_follow_their_definitions(kind, side, sign, first_step):
    options, measure = DEFINITIONS[kind]
    event = {"observable": "x", side: sign * 0.4, "horizon": 2.1, **options}
    job = vary(OU, model__dt=0.1, model__start="stationary", event=event)
    paths, x = run_traced(job, first_step)
    assert x.shape[1] == 22
    assert paths.margin == pytest.approx(measure(sign * x) - 0.4)
    assert (paths.hit == (measure(sign * x) > 0.4)).all()
    assert 0 < paths.hit.mean() < 1


def test_a_transition_ends_at_whichever_comes_first():
    paths, x = run_traced(vary(WALK, event__target="x > 1.1", event__horizon=1))
    ended = (x > 1.1) | (x < 0.1)
    ended[:, 10] = True
    last = ended.argmax(axis=1)
    assert (paths.steps == last).all()
    assert (paths.hit == (x[np.arange(500), last] > 1.1)).all()
    assert paths.hit.any()
    assert {1, 10} <= set(last)


RAMP = {"name": "brownian", "params": {"drift": -1, "sigma": 0}, "dt": 0.25, "start": {"x": 1}}
AT_REST = vary(RAMP, params__drift=0, start__x=0.1)


@pytest.mark.parametrize("method", ["mc", "ams"])
@pytest.mark.parametrize(
    ("model", "event", "expected"),
    [
        (RAMP, {"kind": "maximum", "above": 0.9}, 1),  # X_0 counts
        (RAMP, {"kind": "maximum", "above": 1}, 0),  # strictly beyond
        (RAMP, {"kind": "maximum", "below": 0}, 0),
        (RAMP, {"kind": "maximum", "below": 0.01}, 1),  # X_N counts
        (RAMP, {"kind": "maximum", "above": 0.625, "window": 0.5}, 0),  # a window skips X_0
        (RAMP, {"kind": "maximum", "above": 0.62, "window": 0.5}, 1),
        (RAMP, {"kind": "average", "above": 0.375}, 0),
        (RAMP, {"kind": "average", "above": 0.37}, 1),
        (RAMP, {"kind": "final", "observable": "(x - 1)/t", "below": -0.9}, 1),
        (AT_REST, {"kind": "average", "above": 0.1, "horizon": 0.75}, 0),  # 0.1*3/3 > 0.1
        (RAMP, {"kind": "transition", "target": "x < 0.3", "avoid": "x < 0.4"}, 0),  # a tie loses
        (RAMP, {"kind": "transition", "target": "x <= 0.5", "avoid": "x < 0.4"}, 1),
    ],
)
def test_boundaries_are_as_the_contract_says(model, event, expected, method):
    if event["kind"] != "transition":
        event = {"observable": "x", "horizon": 1} | event
    result = tailrace.run({"model": model, "event": event, "method": {"name": method}})
    chance = result.probability
    assert (chance.estimate, chance.low, chance.high, result.repeats) == (*[expected] * 3, 1)
    assert codes(result) & {"nothing_random", "hit_at_start"}
