import csv
import io
import math

import numpy as np
import pytest
from scipy.stats import norm

import tailrace
from tailrace.output.files import export
from tailrace.output.renderers import charts_of, trust_of
from tests.support.chaos import CAT_JOB, HIGH_CHANCE, LORENZ96, CatMap
from tests.support.jobs import ATTRIBUTION, WALK, codes, digits, ou_spread, vary
from validation import exact


def exact_ratio(sigma, level=3):
    return norm.sf(level / ou_spread(sigma)) / norm.sf(level / ou_spread(1))


@pytest.fixture(scope="module")
def sweep():
    return tailrace.run(vary(ATTRIBUTION, change={"sigma": [0.9, 1.2, 1, 1.5]}))


def test_a_sweep_gives_the_exact_ratios_and_shifts_at_the_precision_asked_for(sweep):
    for change in sweep.changes:
        sigma, ratio, shift = change.params["sigma"], change.probability_ratio, change.level_shift
        assert (
            abs(ratio.estimate - exact_ratio(sigma)) <= 3 * ratio.std_error <= 0.3 * ratio.estimate
        )
        assert abs(shift.estimate - 3 * (sigma - 1)) <= 3 * shift.std_error < 0.15 * sigma
        assert change.result.job.model.params["sigma"] == sigma
    assert not codes(sweep)
    assert trust_of(sweep).grade == "sound"


def test_a_change_to_the_same_values_is_exactly_none_and_costs_nothing(sweep):
    same = sweep.changes[2]
    assert dict(same.probability_ratio) == {"estimate": 1, "std_error": 0, "low": 1, "high": 1}
    alone = tailrace.run(vary(ATTRIBUTION, change={"sigma": 1}))
    assert alone.cost.steps == alone.reference.cost.steps


def test_a_near_world_keeps_the_references_score_and_a_far_one_learns_its_own():
    job = vary(ATTRIBUTION, change={"sigma": [1.05, 4]}, stop__relative_error=0.05)
    result = tailrace.run(job)
    reference, near, far = (each.choice for each in result.worlds)
    assert near.method.score == reference.method.score
    assert near.steps < reference.steps / 2
    assert far.method.name == "mc"


@pytest.mark.slow
def test_a_chaotic_world_keeps_the_references_perturbation():
    job = vary(LORENZ96, change={"forcing": 8.2}, stop={"relative_error": 0.15})
    result = tailrace.run(job)
    [change] = result.changes
    ratio = change.probability_ratio
    assert abs(ratio.estimate - 5.925e-4 / HIGH_CHANCE[0]) < 3 * math.hypot(ratio.std_error, 2)
    assert change.result.perturbation.amplitude == result.reference.perturbation.amplitude
    unaided = tailrace.run(vary(change.result.job.model_dump(), method=None, stop=job["stop"]))
    assert change.result.choice.steps < 0.8 * unaided.choice.steps


def test_a_shared_budget_is_kept_and_goes_to_the_rarer_world():
    job = vary(
        ATTRIBUTION, event__above=1.8, change={"sigma": 2}, method={"name": "mc", "replicas": 200}
    )
    result = tailrace.run(vary(job, stop={"steps": 2e7}))
    rare, common = (each.cost.steps for each in result.worlds)
    assert 0.9 * 2e7 < result.cost.steps <= 2e7
    assert rare > 2 * common
    chances = norm.sf(1.8 / ou_spread(1)), norm.sf(1.8 / ou_spread(2))
    evenly = sum((1 - each) / each / (1e7 / 200) for each in chances)
    ratio = result.changes[0].probability_ratio
    assert (ratio.std_error / ratio.estimate) ** 2 < 0.9 * evenly


def test_a_whole_budget_holds_every_step_that_a_class_is_asked_for():
    class Cat(CatMap):
        params = {"gain": 1.0}  # noqa: RUF012

        def __init__(self, gain):
            self.gain = gain

        def observe(self, state):
            return {"wave": self.gain * super().observe(state)["wave"]}

    CatMap.steps_taken = 0
    job = vary(CAT_JOB, event__above=0.1, change={"gain": 2}, method={"name": "mc"})
    result = tailrace.run(vary(job, stop={"total_steps": 8000}), model=Cat)
    taken = CatMap.steps_taken - result.cost.check_steps
    assert 7000 < taken == result.cost.steps + result.cost.spinup_steps <= 8000
    assert result.changes[0].probability_ratio.estimate > 1


@pytest.mark.parametrize("swapped", [False, True])
def test_a_world_with_no_hits_gives_a_bound_on_one_side(swapped):
    sigmas = [1.5, 0.5][:: -1 if swapped else 1]
    job = vary(ATTRIBUTION, model__params={"sigma": sigmas[0]}, change={"sigma": sigmas[1]})
    result = tailrace.run(vary(job, event__above=2, method={"name": "mc"}, stop={"repeats": 5}))
    ratio, shift = result.changes[0].probability_ratio, result.changes[0].level_shift
    if swapped:
        assert (ratio.estimate, ratio.high, shift.estimate, shift.high) == (None,) * 4
        assert ratio.low > 20
        assert 0 < shift.low < 4
        assert "over" in str(result)
    else:
        assert (ratio.estimate, ratio.low) == (0, 0)
        assert ratio.high < 1 / 20
        assert shift.estimate == pytest.approx(-4 / 3, abs=0.05)
        assert "under" in str(result)
    assert "no_hits" in codes(result)
    assert trust_of(result).grade == "bound"
    assert "sweep" in charts_of(result)


def test_a_low_extreme_shifts_downwards():
    result = tailrace.run(vary(ATTRIBUTION, event__above=None, event__below=-3))
    shift = result.changes[0].level_shift
    assert shift.low < -0.6 < shift.high < -0.5


def test_a_return_period_is_the_references_and_every_world_has_its_level():
    event = {"kind": "maximum", "observable": "x", "return_period": 1e5, "horizon": 10}
    result = tailrace.run(vary(ATTRIBUTION, model__start="stationary", event=event))
    [change] = result.changes
    assert change.result.level == result.reference.level
    # By quadrature, 3.395 returns once in 1e5. A louder noise divides the level. The job asks for
    # an error of 0.1 in the ratio, and the log of the probability falls by 10 for a unit of level.
    level = 3.395
    assert exact.ou_return_time(level, 0.1) == pytest.approx(1e5, rel=0.01)
    chances = [exact.ou_maximum(each, 100, 0.1, True) for each in (level / 1.2, level)]
    assert result.reference.level == result.reference.return_level.estimate
    assert result.reference.level == pytest.approx(level, abs=0.03)
    assert change.level_shift.estimate == pytest.approx(0.2 * level, abs=0.03)
    assert change.probability_ratio.estimate == pytest.approx(chances[0] / chances[1], rel=0.3)


def test_a_transition_has_a_ratio_and_a_bound_on_its_shift():
    job = vary(WALK, change={"drift": -0.8}, stop={"relative_error": 0.1})
    result = tailrace.run(job)
    [change] = result.changes
    alone = tailrace.run(vary(WALK, model__params__drift=-0.8)).probability.estimate
    assert change.probability_ratio.low < alone / 3.597e-4 < change.probability_ratio.high
    assert (change.level_shift.estimate, change.level_shift.low) == (None, 0)
    assert "shift_out_of_reach" in codes(result)


def test_the_same_seed_gives_the_same_digits(sweep):
    assert digits(tailrace.run(sweep.job)) == digits(sweep)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"change": {"sigm": 2}}, "change.sigm: unknown param 'sigm'; did you mean 'sigma'"),
        ({"change": {"sigma": [1, 2], "alpha": [1]}}, "sigma has 2, alpha has 1"),
        ({"change": {"sigma": [*range(1, 18)]}}, "change.sigma: must have at most 16"),
        ({"change": {}}, "change: must not be empty"),
        (
            {"change": {"alpha": -1}, "model__start": "stationary"},
            "change: with alpha -1, model.start",
        ),
        (
            {"method": {"name": "auto", "prior": {"name": "ams", "replica": 3}}},
            "method.prior.replica",
        ),
    ],
)
def test_a_change_that_makes_no_sense_is_refused_by_name(changes, message):
    with pytest.raises(tailrace.JobRefused, match=message):
        tailrace.run(vary(ATTRIBUTION, **changes))


def test_every_export_holds_every_world(sweep):
    ratios = [1, *(each.probability_ratio.estimate for each in sweep.changes)]
    rows = [*csv.DictReader(io.StringIO(export(sweep, "csv").decode("utf-8-sig")))]
    assert [float(row["probability_ratio"]) for row in rows] == pytest.approx(ratios)
    assert [float(row["param_sigma"]) for row in rows] == [1, 0.9, 1.2, 1, 1.5]
    found = sweep.to_xarray()
    assert found.probability_ratio.values == pytest.approx(ratios)
    by_level = found.curve_ratio.isel(world=2).dropna("level").sel(level=slice(2, 3))
    assert by_level.size > 5
    assert np.log(by_level / exact_ratio(1.2, by_level.level)).values == pytest.approx(0, abs=0.35)
    assert [*charts_of(sweep)] == ["curve", "ratio", "sweep", "shift"]
    assert all(export(sweep, "png", name) for name in charts_of(sweep))


def test_the_difference_of_the_composites_is_that_of_the_gaussian_conditional_means():
    model = {"name": "equations", "params": {"k": 1}, "dt": 0.1, "start": {"x1": 0, "x2": 0}}
    model |= {"drift": {"x1": "0", "x2": "k * x1"}, "noise": {"x1": 1}}
    event = {"kind": "final", "observable": "x1", "above": 2, "horizon": 1}
    job = vary(ATTRIBUTION, model=model, event=event, change={"k": 2}, paths={"fields": ["x"]})
    result = tailrace.run(vary(job, method={"name": "mc"}, stop={"repeats": 40}))
    found = result.to_xarray().isel(world=1)
    exact = [0, 0.45 * norm.pdf(2) / norm.sf(2)]  # x2 is the sum of x1 over 0 to 0.9
    assert (abs(found.x_event_difference - exact) < 3 * found.x_event_difference_error).all()
    assert found.x_event_difference_error.max() < 0.05
    assert "difference-x" in charts_of(result)
    assert "map-x" in charts_of(result.reference)


@pytest.mark.slow
def test_a_ratio_with_no_horizon_reaches_its_precision_though_a_world_holds_its_return_time():
    event = {"kind": "maximum", "observable": "x", "window": 2.5, "above": 2.1}
    job = vary(ATTRIBUTION, model__dt=0.1, model__start="stationary", event=event)
    for seed in range(1, 7):
        result = tailrace.run(vary(job, seed=seed, stop={"relative_error": 0.2}))
        assert "cut_short" not in codes(result)
