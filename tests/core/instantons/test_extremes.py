import math

import numpy as np
import pytest
from scipy.stats import norm

import tailrace
from tests.support.instantons import CROSSING, QUEUE, REACHING, WELL, solved
from tests.support.jobs import codes, vary
from tests.support.programs import write_map
from validation import exact, grafke_2019


def gaussian_action(chance):
    return norm.isf(chance) ** 2 / 2


@pytest.mark.parametrize(
    ("changes", "chance"),
    [
        ({}, exact.ou_final(3, 200, 0.01)),
        ({"event__above": None, "event__below": -3}, exact.ou_final(3, 200, 0.01)),
        ({"event__kind": "average"}, exact.ou_average(3, 200, 0.01)),
        ({"event__kind": "maximum"}, exact.ou_final(3, 200, 0.01)),
        ({"model__start": "stationary"}, exact.ou_stationary(3, 0.01)),
    ],
    ids=["final", "below", "average", "maximum", "stationary"],
)
def test_a_linear_chain_has_the_action_of_its_normal_law(changes, chance):
    result = solved(REACHING, **changes)
    assert result.action == pytest.approx(gaussian_action(chance), rel=1e-5)
    level = result.job.event.above or result.job.event.below
    assert result.multiplier == pytest.approx(2 * result.action / level, rel=1e-4)


def test_the_best_window_is_the_last():
    weights = np.append(np.zeros(150), np.full(50, 1 / 50))
    result = solved(REACHING, event__kind="maximum", event__window=0.5)
    assert result.action == pytest.approx(
        gaussian_action(exact.ou_linear(weights, 3, 0.01)), rel=1e-5
    )


def test_a_maximum_against_a_drift_comes_at_its_own_time():
    model = {"name": "brownian", "params": {"drift": -2}}
    result = solved(REACHING, model=model, event__kind="maximum", event__horizon=10)
    assert (result.action, result.path.time[-1]) == pytest.approx((12, 1.5), rel=0.01)


@pytest.mark.parametrize("kind", ["final", "average"])
@pytest.mark.parametrize(
    ("model", "observable", "level"),
    [({"name": "lotka_volterra"}, "a", 0.35), ({**QUEUE, "start": {"x": 1}}, "x", 3)],
    ids=["multiplicative", "jumps"],
)
def test_the_hamiltonian_is_constant_and_the_multiplier_is_the_slope(
    model, observable, level, kind
):
    event = {"kind": kind, "observable": observable, "above": level, "horizon": 1}
    levels = [0.99 * level, 1.01 * level]
    result = solved(
        REACHING, model={**model, "dt": 0.001}, event=event, levels=levels, method={"starts": 2}
    )
    assert np.ptp(result.path.hamiltonian) < 0.01 * max(result.path.action_density)
    low, _, high = result.curve
    assert (high.action - low.action) / (0.02 * level) == pytest.approx(result.multiplier, rel=2e-3)


def test_levels_are_hit_where_the_rate_function_is_not_convex():
    """With an observable of x**3, it is the level to the power 2/3."""
    result = solved(
        REACHING, event__observable="(x + 1)**3", event__above=64, levels=[0.5, 8, 27, 125]
    )
    unit = gaussian_action(exact.ou_final(1, 200, 0.01))
    assert [at.action for at in result.curve] == pytest.approx(
        [unit * x * x for x in range(5)], rel=1e-4
    )
    assert all(at.converged for at in result.curve)
    assert result.curve[-1].multiplier < result.curve[1].multiplier


def test_both_sides_are_searched_even_where_the_gradient_is_zero():
    result = solved(REACHING, event__observable="where(x > 0, x**2, 4*x**2)", event__above=9)
    unit = gaussian_action(exact.ou_final(1, 200, 0.01))
    assert [result.action, *result.other_actions] == pytest.approx(
        [2.25 * unit, 9 * unit], rel=1e-4
    )


@pytest.mark.parametrize(
    ("model", "level", "action"),
    [
        ({"name": "ou"}, 3, 9),
        ({**WELL, "start": {"x": -0.6}}, -0.5, 2 * (0.25 - 0.125 + 1 / 64)),
        ({**QUEUE, "start": {"x": 4}}, 3, 3 * math.log(3) - 2),
        (
            vary(WELL, drift={"x": "v", "v": "-x - 0.4*v"}, noise={"v": 1}, start="stationary"),
            2,
            1.6,
        ),
    ],
    ids=["linear", "well", "jumps", "degenerate"],
)
def test_without_a_horizon_the_action_is_the_quasipotential(model, level, action):
    result = solved(
        REACHING, model=model, event__above=level, event__horizon=None, method={"starts": 2}
    )
    assert result.action == pytest.approx(action, rel=3e-3)
    assert result.action_error < 0.01 * action
    assert np.abs(result.path.hamiltonian).max() < 0.02 * max(result.path.action_density)


@pytest.mark.slow
def test_without_a_horizon_a_level_beyond_a_saddle_costs_the_barrier():
    event = {"kind": "final", "observable": "b", "above": 10}
    job = vary(REACHING, model={"name": "genetic_switch", "params": {"epsilon": 0.25}}, event=event)
    barrier = solved(grafke_2019.SWITCH, method={"starts": 2})
    result = solved(job, method={"starts": 1, "iterations": 60})
    assert (result.action, result.multiplier) == (pytest.approx(barrier.action, rel=1e-3), 0)
    assert result.saddle == pytest.approx(barrier.saddle)


@pytest.mark.parametrize("limit", grafke_2019.LINEAR_LIMITS[:2], ids=lambda each: each[0])
@pytest.mark.slow
def test_the_fields_match_closed_forms_in_their_linear_limits(limit):
    _, job, action = limit
    result = solved(job, model__params__sites=128, method={"starts": 1})
    assert result.action == pytest.approx(action, rel=0.02)


@pytest.mark.slow
def test_the_neurons_dominating_point_is_that_of_a_grid_search():
    result = solved(grafke_2019.SPIKE)
    action, point = grafke_2019.spike_by_grid_search()
    assert result.action == pytest.approx(action, rel=5e-3)
    assert [*result.dominating_point.values()] == pytest.approx(point, abs=0.01)


@pytest.mark.parametrize(("kind", "weight"), [("final", 2), ("average", 1.005), ("maximum", 2)])
def test_an_uncertain_param_and_start_share_the_way_by_their_variances(kind, weight):
    model = {"name": "brownian", "params": {"drift": 0, "sigma": 0}}
    result = solved(
        REACHING, model={**model, "uncertain": {"drift": 0.5, "x": 1}}, event__kind=kind
    )
    variance = 1 + (0.5 * weight) ** 2
    assert result.action == pytest.approx(4.5 / variance, rel=1e-5)
    assert result.dominating_point == pytest.approx(
        {"x": 3 / variance, "drift": 0.75 * weight / variance}, rel=1e-3
    )


def test_what_is_not_rare_or_cannot_be_reached_is_said_to_be():
    common = solved(REACHING, event__above=-1)
    assert (common.action, codes(common)) == (0, {"not_rare"})
    bounded = vary(REACHING, event__observable="tanh(x)", method={"starts": 2})
    with pytest.raises(tailrace.JobFailed, match="No path was found"):
        tailrace.run(bounded)
    curve = tailrace.run(vary(bounded, event__above=0.5, levels=[0.8, 2])).curve
    assert [at.level for at in curve] == [0.5, 0.8]


@pytest.mark.parametrize(
    ("job", "words"),
    [
        (vary(REACHING, model={"name": "lbm_channel"}), "black box"),
        (vary(CROSSING, model={"name": "map"}), "black box"),
        (vary(REACHING, model__params={"sigma": 0}), "needs something random"),
        (vary(REACHING, event=None), "event: is missing"),
        (vary(REACHING, event__kind="transition"), "give path"),
        (vary(REACHING, event__horizon=None, event__kind="average"), "a mean needs one"),
        (vary(REACHING, event__above=0, event__below=-1), "not both"),
        (vary(REACHING, event__horizon=None, event__observable="x*t"), "free of t"),
        (vary(REACHING, event__horizon=1e5), "the limit for an instanton"),
        (vary(REACHING, event__window=1), "event.window: only a maximum"),
        (vary(REACHING, model__uncertain={"alfa": 1}), "did you mean 'alpha'"),
        (vary(REACHING, method={"name": "gmam"}), "use adjoint"),
        (vary(CROSSING, path__to={"y": 1}), "path.to.y: unknown variable"),
        (vary(CROSSING, path__to={"x": -1}), "is the same"),
        (vary(CROSSING, path={"form": "a", "to": "b"}), "did you mean 'from'"),
        (vary(CROSSING, model__drift={"x": "t"}), "free of t"),
    ],
)
def test_a_job_that_makes_no_sense_is_refused_with_the_reason(job, words, models):
    write_map(models)
    with pytest.raises(tailrace.JobRefused, match=words):
        tailrace.run(job)
