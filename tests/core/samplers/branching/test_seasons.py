"""Branching through the years, and off members."""

import numpy as np
import pytest
from scipy import stats

import tailrace
from tailrace.estimates.pool import Pool
from tailrace.running.preparing.preparation import prepare
from tailrace.running.sampling.batching import next_span
from tailrace.schema.base import maps_of
from tailrace.schema.grids import unpacked
from tailrace.util.errors import JobFailed
from tests.support.jobs import vary
from tests.support.seasons import KEPT, red_mean, write_red, write_toy
from validation import exact, unsteady

pytestmark = pytest.mark.slow

RED = {"seed": 1, "model": {"name": "red"}, "paths": {"keep": 0}}
OU = {"name": "ou", "dt": 0.1}


def ratios(job, truth, seeds):
    found = [tailrace.run(job | {"seed": seed}) for seed in range(1, seeds + 1)]
    assert {each.choice.method.name for each in found} == {"cloning"}
    assert np.mean([each.choice.method.statistics.branch_share for each in found]) > 0.3
    return np.array([each.probability.estimate or 0 for each in found]) / truth


@pytest.mark.parametrize(
    ("event", "truth"),
    [
        ({"kind": "maximum", "above": 2.8, "horizon": 5.3}, exact.ou_maximum(2.8, 53, 0.1)),
        ({"kind": "final", "above": 2.5, "horizon": 5.3}, exact.ou_final(2.5, 53, 0.1)),
        ({"kind": "average", "above": 1, "horizon": 10.1}, exact.ou_average(1, 101, 0.1)),
        (
            {"kind": "transition", "target": "x > 2.8", "horizon": 5.3},
            exact.ou_maximum(2.8, 53, 0.1),
        ),
    ],
)
def test_branches_off_members_give_the_exact_probability(event, truth):
    event = event | ({} if "target" in event else {"observable": "x"})
    job = {"model": OU, "event": event, "method": {"name": "cloning"}, "paths": {"keep": 0}}
    found = ratios(job | {"stop": {"total_steps": 250_000}}, truth, 12)
    assert found.mean() == pytest.approx(1, abs=0.1)
    assert found.std() < 0.2  # as many direct paths would give 0.4 or more


def test_a_members_maximum_counts_its_start():
    model = {"name": "equations", "dt": 0.1, "drift": {"x": "-8 * x"}, "noise": {"x": 0.1}}
    model |= {"start": {"x": 0}, "uncertain": {"x": 1}}
    event = {"kind": "maximum", "observable": "x", "above": 1.5, "horizon": 3}
    job = {"seed": 1, "model": model, "event": event, "method": {"name": "cloning"}}
    result = tailrace.run(job | {"stop": {"total_steps": 200_000}})
    assert result.probability.estimate == pytest.approx(stats.norm.sf(1.5), rel=0.15)


def test_the_paths_that_members_keep_are_those_of_direct_runs():
    event = {"kind": "maximum", "observable": "x", "above": 2.3, "horizon": 5}
    job = {"seed": 1, "model": OU, "event": event, "paths": {"keep": 1000}}
    times = []
    for method, steps in ("cloning", 2 * 10**6), ("mc", 10**7):
        paths = tailrace.run(job | {"method": {"name": method}, "stop": {"steps": steps}}).paths
        times.append(sum(each.weight * each.event_time for each in paths.sample))
        assert min(each.values["x"][paths.time.index(0)] for each in paths.sample) > 2.3
    assert times[0] == pytest.approx(times[1], abs=0.2)


def test_a_season_has_its_leap_day_in_one_year_of_four(models):
    write_red(models)
    event = {"kind": "maximum", "observable": "x + 100 * (day == 229)", "above": 50}
    job = RED | {"event": event | {"during": "DJF"}, "stop": {"total_steps": 60_000}}
    result = tailrace.run(job | {"method": {"name": "cloning", "runs": 1}})
    assert result.probability.estimate == pytest.approx(0.25, abs=0.01)
    assert result.return_time.estimate == pytest.approx(365.2425 / result.probability.estimate)
    assert "about once in 4." in str(result)


def test_branches_through_the_years_give_the_exact_chance_of_a_mean_across_a_leap_day(models):
    write_red(models)
    outside = "100 * (day < 210) + 100 * (day > 310)"
    event = {"kind": "average", "observable": f"x - ({outside})", "above": 1.5}
    job = RED | {"event": event | {"during": ["02-10", "03-10"]}, "stop": {"total_steps": 250_000}}
    truth = (3 * red_mean(1.5, 29) + red_mean(1.5, 30)) / 4
    assert ratios(job, truth, 3).mean() == pytest.approx(1, abs=0.3)


def test_a_whole_years_maximum_is_counted_once_a_year(models):
    write_red(models, "360_day", (1, 3, 1))
    event = {"kind": "maximum", "observable": "x", "above": 4, "during": "Jan-Dec"}
    x = np.random.default_rng(1).standard_normal(200_000)
    peak, rng = x.copy(), np.random.default_rng(2)
    for _ in range(359):
        x = KEPT * x + (1 - KEPT**2) ** 0.5 * rng.standard_normal(x.size)
        np.maximum(peak, x, out=peak)
    job = RED | {"event": event, "stop": {"total_steps": 400_000}}
    result = tailrace.run(job | {"method": {"name": "cloning"}})
    assert result.probability.estimate == pytest.approx((peak > 4).mean(), rel=0.4)
    common = min(result.curve, key=lambda at: abs(at.level - 3))
    assert common.probability == pytest.approx((peak > common.level).mean(), rel=0.15)


def test_a_return_period_in_years_gives_the_exact_level(models):
    write_red(models, "noleap")
    event = {"kind": "average", "observable": "x", "during": "June", "return_period": "500 years"}
    result = tailrace.run(RED | {"event": event, "stop": {"total_steps": 200_000}, "paths": {}})
    spread = 1 / stats.norm.isf(red_mean(1, 30))
    truth, level = spread * stats.norm.isf(1 / 500), result.return_level
    assert level.estimate == pytest.approx(truth, abs=0.3 * spread)
    assert level.low < truth < level.high < level.low + 1.5 * spread
    assert min(each.level for each in result.paths.sample) > level.estimate
    assert "the level that the mean of x in June is above once in 500 years" in str(result)


@pytest.mark.parametrize("budget", ["total_steps", "steps"])
def test_idle_workers_begin_no_repeat_that_the_budget_cannot_hold(budget, models):
    write_toy(models, spinup=10)
    event = {"kind": "average", "observable": "tas", "above": 22, "during": "JJA"}
    statistics = {"memory": 10, "divergence": 10, "agreement": 5, "depth": 6, "branch_share": 0.5}
    method = {"name": "cloning", "replicas": 40, "perturbation": 0.01, "statistics": statistics}
    job = {"model": {"name": "toy_climate"}, "event": event, "method": method}

    def begins_a_second(years):
        study = prepare(job | {"stop": {budget: years * 365}})
        return next_span(study, Pool(), None, [range(1)], 2) is not None

    assert not begins_a_second(70)
    assert begins_a_second(90)


def test_years_that_drift_are_refused(models):
    write_red(models, "noleap")
    event = {
        "kind": "average",
        "observable": "x + 5 * exp(-age / 700)",
        "above": 1,
        "during": "JJA",
    }
    job = RED | {"event": event, "method": {"name": "cloning", "runs": 20}}
    with pytest.raises(JobFailed, match=r"not stationary.*fell by"):
        tailrace.run(job | {"stop": {"total_steps": 70_000}})


def test_a_summers_map_off_a_control_run_is_that_of_direct_runs(models):
    write_toy(models, spinup=0)
    toy = {"name": "toy_climate"}
    control = tailrace.run(
        {"kind": "control", "seed": 1, "model": toy | {"spinup": 365}, "length": 365 * 40}
    )
    event = {"kind": "average", "observable": "tas", "above": 21, "during": "JJA"}
    paths = {"keep": 2, "fields": ["temperature"], "lags": [-60, 0]}
    job = {"seed": 1, "event": event, "paths": paths, "stop": {"total_steps": 365 * 250}}
    result = tailrace.run(job | {"model": toy | {"control": control.id, "spinup": 365}})
    assert result.choice.method.statistics.control_repeats
    assert [each.date for each in result.paths.sample] == ["08-31"] * 2

    days = next(unsteady.toy_years(6000, 1, 1, fields=True)).astype(np.float32)
    summers = days[151:243].mean(axis=0)
    hot = summers[:4].mean(axis=0) > 21
    assert result.probability.estimate == pytest.approx(hot.mean(), rel=0.6)
    maps = {name: each.values for name, each in unpacked(maps_of(result)).items()}
    # One summer's mean has a spread of 0.8 at each site, and there are about five independent ones.
    assert (
        np.sqrt(np.mean((maps["temperature_event"][0] - summers[:, hot].mean(axis=1)) ** 2)) < 0.55
    )
    assert maps["temperature_climatology"][0] == pytest.approx(summers.mean(axis=1), abs=0.5)
    # The year's mean is 11, and those two days are 3 degrees apart.
    by_lag = maps["temperature_composite_climatology"].mean(axis=1)
    assert by_lag == pytest.approx(days[[184, 244]].mean(axis=(1, 2)), abs=0.3)
    anomaly = (maps["temperature_event"] - maps["temperature_climatology"])[0]
    assert anomaly[:4].mean() == pytest.approx(
        summers[:4, hot].mean() - summers[:4].mean(), abs=0.4
    )
    assert result.to_xarray()["temperature_composite_climatology"].dims[0] == "lag"


def test_an_anomaly_and_a_map_with_no_control_run_are_from_the_day_of_the_year(models):
    write_toy(models)
    toy = {"name": "toy_climate"}
    event = {"kind": "maximum", "observable": "tas", "window": 10, "above": -99, "during": "MAM"}
    job = {"seed": 1, "model": toy, "event": event, "method": {"name": "mc", "replicas": 30}}
    result = tailrace.run(job | {"paths": {"keep": 0, "fields": ["temperature"]}})
    maps = {name: each.values for name, each in unpacked(maps_of(result)).items()}
    spring = 11 + 9 * np.cos(2 * np.pi * (np.arange(60, 70) - 200) / 365).mean()
    assert maps["temperature_climatology"].mean() == pytest.approx(spring, abs=0.4)

    control = tailrace.run(
        {"kind": "control", "seed": 1, "model": toy, "length": 365 * 20, "fields": []}
    )
    assert control.observables["tas"].mean.estimate == pytest.approx(11, abs=0.4)
    job = vary(job, model__control=control.id, event={"kind": "final", "observable": "tas"})
    for season in ("January", "July"):
        job["event"] |= {"anomaly": True, "above": 0, "during": season}
        result = tailrace.run(vary(job, method__replicas=40, paths={"keep": 0}))
        assert 0.25 < result.probability.estimate < 0.75
        assert 0.2 < result.control.probability.estimate < 0.8


def test_an_attribution_of_a_summer_finds_the_ratio_of_direct_runs(models):
    write_toy(models)
    summers = unsteady.toy_seasons(4000, 3, 1)["hot-summer"]
    event = {"kind": "average", "observable": "tas", "above": 20.5, "during": "JJA"}
    job = {"seed": 1, "model": {"name": "toy_climate"}, "event": event, "change": {"warming": -1}}
    result = tailrace.run(job | {"stop": {"total_steps": 365 * 600}, "paths": {"keep": 0}})
    [change] = result.changes
    truth = (summers > 21.5).mean() / (summers > 20.5).mean()
    assert abs(np.log(change.probability_ratio.estimate / truth)) < 0.7
    assert change.level_shift.estimate == pytest.approx(-1, abs=0.35)
    assert "from June to August" in str(result)


def test_an_attractor_of_few_dimensions_is_perturbed_too_little_to_reach_its_holes():
    """At 0.08 of the spread, which the mean and the variance allow, it tips 3 times too often."""
    case = unsteady.CASES["tipping-by-lorenz63"]
    jobs = (case.job(seed) | {"method": {"name": "cloning"}} for seed in range(1, 7))
    branched = filter(None, (tailrace.run(each).perturbation for each in jobs))
    assert max(each.amplitude for each in branched) < 0.02
