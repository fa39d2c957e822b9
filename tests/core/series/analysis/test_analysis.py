from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, signal, stats

import tailrace
from tailrace import JobRefused
from tailrace.output.files import export
from tailrace.output.renderers import charts_of
from tests.support.series import DAYS, FLOWS, analysed, codes, of_values, table, written

MADE = Path(__file__).with_name("data")
YEARS = np.array([day.year for day in DAYS])


def gev_values(count, shape=0.1, seed=1):
    return stats.genextreme.rvs(-shape, 30, 10, count, random_state=seed)


@pytest.mark.parametrize(
    ("name", "block", "unit"),
    [
        ("made_poor_start.csv", "year", 10),
        ("made_new_year_dates.csv", "year", 1),
        ("made_stub_last_year.csv", "year", 1),
        ("made_360_day.nc", "year", 1),
        ("made_numeric_time.csv", 1, 1),
    ],
)
def test_files_that_mislead_other_tools_give_the_level_of_scipy_and_evd(name, block, unit):
    result = analysed(MADE / name, block=block, distribution="gev")
    [at] = result.return_levels
    assert [at.level, at.low, at.high] == pytest.approx(
        unit * np.array([86.691, 62.70, 275.49]), rel=1e-3
    )
    assert (result.fit.count, result.fit.shape) == (25, pytest.approx(0.058735, abs=1e-4))
    assert result.blocks.left_out_count == ("stub" in name)


def test_the_rate_of_exceedances_counts_observed_years_only():
    result = analysed(MADE / "made_gap_years.csv", threshold=10)
    assert result.fit.rate == pytest.approx(60 / 20, rel=1e-3)
    assert result.return_levels[0].level == pytest.approx(33.342, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "fit", "cause"),
    [
        ("made_constant.csv", {}, "constant"),
        ("made_gap_years.csv", {"threshold": 1000}, "nothing is above the threshold"),
        ("made_numeric_time.csv", {"block": "year"}, "has no dates"),
        ("made_gap_years.csv", {"block": 30}, "give a unit"),
        ("nowhere.csv", {}, "No such file"),
    ],
)
def test_what_cannot_be_fitted_is_refused(name, fit, cause):
    with pytest.raises(JobRefused, match=cause):
        analysed(MADE / name, **fit)


def test_a_gpd_and_its_profile_interval_match_scipy(tmp_path):
    values = stats.genpareto.rvs(0.2, 0, 3, 2000, random_state=1)
    result, excess = (
        of_values(tmp_path, values, periods=[5000], distribution="gpd", threshold=9),
        values[values > 9] - 9,
    )
    shape, _, scale = stats.genpareto.fit(excess, floc=0)
    assert (result.fit.shape, result.fit.scale) == pytest.approx((shape, scale), rel=1e-3)

    def misfit(level, shape):
        scale = (level - 9) * shape / ((5000 * excess.size / 2000) ** shape - 1)
        return -stats.genpareto.logpdf(excess, shape, 0, scale).sum()

    def profile(level):
        return optimize.minimize_scalar(lambda x: misfit(level, x), bounds=(-0.05, 1)).fun

    [at] = result.return_levels
    drops = [profile(end) - profile(at.level) for end in (at.low, at.high)]
    assert drops == pytest.approx([1.9207] * 2, abs=5e-3)


@pytest.mark.parametrize("fit", [{}, {"method": "lmoments"}, {"interval": "bootstrap"}])
def test_the_answer_does_not_depend_on_units_or_side(tmp_path, fit):
    def levels(unit, offset):
        side = "high" if unit > 0 else "low"
        found = of_values(tmp_path, offset + unit * gev_values(60), block=1, side=side, **fit)
        at = found.return_levels[0]
        return sorted((each - offset) / unit for each in (at.low, at.level, at.high))

    plain = levels(1, 0)
    for unit, offset in ((1e-9, 0), (1e7, 0), (1e-2, 288), (-1, 0)):
        assert levels(unit, offset) == pytest.approx(plain, rel=1e-4)


def test_a_law_fitted_by_l_moments_has_those_of_the_sample(tmp_path):
    values, grid = gev_values(100), (np.arange(200_000) + 0.5) / 200_000
    gev = of_values(tmp_path, values, method="lmoments", block=1).fit
    ideal = stats.genextreme.ppf(grid, -gev.shape, gev.location, gev.scale)
    assert stats.lmoment(ideal, [1, 2, 3]) == pytest.approx(stats.lmoment(values, [1, 2, 3]), 1e-3)
    gpd = of_values(tmp_path, values, method="lmoments", threshold=30).fit
    ideal, over = stats.genpareto.ppf(grid, gpd.shape, 30, gpd.scale), values[values > 30]
    assert stats.lmoment(ideal, [1, 2]) == pytest.approx(stats.lmoment(over, [1, 2]), 1e-3)


def test_lestangs_estimators_by_hand(tmp_path):
    values = np.tile([0.0, 1.0], 20)
    values[[4, 6, 25]] = 5
    rarest = of_values(tmp_path, values, distribution="none", block=10).curve[-1]
    assert (rarest.level, rarest.block_return_time) == (5, 20)
    assert rarest.return_time == pytest.approx(-10 / np.log(1 - 2 / 4))
    assert rarest.direct_return_time == pytest.approx((4**2 + 1**2 + 18**2 + 14**2) / 2 / 40)


def test_the_modified_estimator_holds_for_times_shorter_than_a_block(tmp_path):
    values = np.random.default_rng(1).exponential(size=400_000)
    result = of_values(tmp_path, values, periods=[50, 2000], distribution="none", block=100)
    for at in result.return_levels:
        assert at.low < np.log(at.period) < at.high < at.low + 0.35


@pytest.mark.parametrize(
    ("fit", "block_of", "whole"),
    [
        ({}, lambda day: day.year, range(1990, 2000)),
        ({"year_starts": 10}, lambda day: day.year + (day.month >= 10), range(1991, 2000)),
        (
            {"block": "DJF"},
            lambda day: (day.year + (day.month == 12)) * (day.month in (12, 1, 2)),
            range(1991, 2000),
        ),
        ({"block": "400 days"}, lambda day: (day - DAYS[0]).days // 400, range(9)),
    ],
)
def test_blocks_follow_the_calendar_and_partial_ones_are_left_out(tmp_path, fit, block_of, whole):
    result = analysed(written(tmp_path, table()), distribution="none", **fit)
    blocks = np.array([*map(block_of, DAYS)])
    assert [at.level for at in result.extremes] == [FLOWS[blocks == n].max() for n in whole]


def test_a_year_under_nine_tenths_complete_is_listed(tmp_path):
    flows = FLOWS.copy()
    flows[400:436], flows[800:837] = np.nan, np.nan
    blocks = analysed(written(tmp_path, table(flows=flows))).blocks
    assert (blocks.count, [each.start for each in blocks.left_out]) == (9, ["1992-01-01"])


def test_lows_of_a_moving_mean(tmp_path):
    result = analysed(written(tmp_path, table()), side="low", window="7 days", distribution="none")
    means = np.convolve(FLOWS, np.ones(7) / 7, "valid")
    wanted = [means[YEARS[6:] == year].min() for year in range(1990, 2000)]
    assert [at.level for at in result.extremes] == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("code", "values"),
    [
        (None, gev_values(80)),
        ("few_blocks", gev_values(15)),
        ("blow_up", np.append(gev_values(80), [500, 900, 700])),
        ("blow_up", np.append(gev_values(80), 90 * 1.3 ** np.arange(8))),
        ("outlier", np.insert(gev_values(80), [20, 40, 60], [800, 900, 850])),
        ("start_up_spike", np.append(900, gev_values(80))),
        ("outlier", np.append(gev_values(80), 900)),
        ("short_tail", gev_values(200, shape=-0.7)),
        ("correlated_blocks", signal.lfilter([1], [1, -0.6], gev_values(200) - 36)),
        ("poor_fit", gev_values(200) + 80 * (np.arange(200) % 2)),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_warnings(tmp_path, code, values):
    found = codes(of_values(tmp_path, values, block=1))
    assert code in found if code else not found


def test_a_result_is_plotted_exported_and_run_again_from_its_job(tmp_path):
    result = analysed(written(tmp_path, table()), threshold=45, interval="bootstrap")
    assert [*charts_of(result)] == ["return_levels", "series", "qq", "stability", "curve"]
    assert export(result, "png", "stability").startswith(b"\x89PNG")
    assert b"asked,100.0," in export(result, "csv", None)
    assert result.to_xarray().return_level.item() == result.return_levels[0].level
    assert tailrace.run(result.job) == result
