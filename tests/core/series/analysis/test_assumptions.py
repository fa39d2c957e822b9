"""What a record's levels assume is tested, and what is known to be wrong is put right."""

import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, signal, stats

import tailrace
from tailrace import JobRefused
from tailrace.output.files import export
from tailrace.output.renderers import charts_of, headline_of
from tailrace.util.ranks import memory_of, slope_of
from tests.support.series import advice, analysed, codes, message, of_values, table, written
from validation import series
from validation.runner import run_here

YEARS = np.arange(1951, 2021)
STEADY = stats.genextreme.rvs(0.1, 30, 1.5, YEARS.size, random_state=3)
WARMING = STEADY + 0.06 * (YEARS - 1951)
DAYS = np.arange("1980", "2020", dtype="M8[D]")


def yearly(folder, values, name="tmax"):
    return written(folder, table(head=f"year,{name}\n", days=YEARS, flows=values))


def daily(folder, values):
    return written(folder, table(days=DAYS, flows=np.round(values, 3)))


def outcomes(result):
    return {each.name: each.outcome for each in result.checks}


def least_misfit(values, covariate, level=None):
    """Fit by SciPy's density, with the 100-year level where the covariate is 0 as a parameter."""

    def misfit(x):
        slope, scale, c, own = *x[:3], x[3] if level is None else level
        location = own - stats.genextreme.isf(0.01, c, 0, scale) + slope * covariate
        return -stats.genextreme.logpdf(values, c, location, scale).sum()

    start = [np.polyfit(covariate, values, 1)[0], 2.0, 0.0] + [values.max() + 3] * (level is None)
    return optimize.minimize(misfit, start, method="Nelder-Mead", options={"maxfev": 3000})


def test_a_clear_trend_gives_the_last_years_level_and_its_profile_interval(tmp_path):
    result = analysed(yearly(tmp_path, WARMING))
    [at], best = result.return_levels, least_misfit(WARMING, YEARS - 2020)
    assert (result.trend.slope, at.level) == pytest.approx(best.x[[0, 3]], rel=1e-3)
    drops = [least_misfit(WARMING, YEARS - 2020, end).fun - best.fun for end in (at.low, at.high)]
    assert drops == pytest.approx([1.9207] * 2, abs=0.02)
    assert outcomes(result) == {"trend": "passed", "independence": "passed", "fit": "passed"}
    assert tailrace.run(result.job) == result


def test_every_output_names_the_year(tmp_path):
    result = analysed(yearly(tmp_path, WARMING))
    assert headline_of(result).endswith("once in 100 years, as of 2020")
    assert charts_of(result)["return_levels"].y.label == "tmax, as of 2020"
    assert result.to_xarray().return_level.long_name == "return level, as of 2020"
    rows = csv.DictReader(export(result, "csv", None).decode().splitlines())
    assert {row["as_of"] for row in rows} == {"2020"}
    assert [at.level for at in result.extremes] == pytest.approx(WARMING)
    moved = WARMING + result.trend.slope * (2020 - YEARS)
    assert [at.adjusted for at in result.extremes] == pytest.approx(moved, abs=0.01)
    assert result.curve[-1].level == pytest.approx(moved.max(), abs=0.01)


def test_lows_follow_their_trend_too(tmp_path):
    highs = analysed(yearly(tmp_path, WARMING))
    lows = analysed(yearly(tmp_path, -WARMING), side="low")
    assert lows.return_levels[0].level == pytest.approx(-highs.return_levels[0].level)
    assert (lows.trend.low, lows.trend.high) == pytest.approx((-highs.trend.high, -highs.trend.low))


def test_a_named_distribution_has_no_trend_and_fails_the_check(tmp_path):
    result = analysed(path := yearly(tmp_path, WARMING), distribution="gev")
    assert (result.trend, outcomes(result)["trend"]) == (None, "failed")
    [fix] = advice(message(result, "trend"))
    assert analysed(path, distribution="gev", **fix).trend == analysed(path).trend


def test_a_steady_record_keeps_its_level_and_allows_for_a_slight_trend(tmp_path):
    path = yearly(tmp_path, STEADY)
    [auto], [none] = (analysed(path, trend=each).return_levels for each in ("auto", "none"))
    assert auto.level == none.level
    assert auto.low <= none.low < none.high <= auto.high
    assert 1 < (auto.high - auto.low) / (none.high - none.low) < 1.4
    assert analysed(path, trend="linear").trend.low < 0


def test_a_covariate_takes_the_place_of_the_time(tmp_path):
    warming = np.linspace(0, 1.1, YEARS.size) ** 3
    values = STEADY + 3 * warming
    cells = [f"{a},{b}" for a, b in zip(values, warming, strict=True)]
    result = analysed(path := yearly(tmp_path, cells, "tmax,gmst"), covariate="gmst")
    best = least_misfit(values, warming - warming[-1])
    found = result.trend.slope, result.return_levels[0].level
    assert found == pytest.approx(best.x[[0, 3]], rel=1e-3)
    assert headline_of(result).endswith("as of 2020 (gmst 1.331)")
    with pytest.raises(JobRefused, match=r"fit\.covariate: .*gmst"):
        analysed(path, covariate="gmts")
    with pytest.raises(JobRefused, match="is the time"):
        analysed(path, covariate="year")
    cells[5] = f"{values[5]},"
    with pytest.raises(JobRefused, match="no value in 1 block, the first from 1956"):
        analysed(yearly(tmp_path, cells, "tmax,gmst"), covariate="gmst")


def test_a_curved_trend_fails_the_check_and_widens_the_interval(tmp_path):
    result = analysed(yearly(tmp_path, STEADY + 12 * np.linspace(0, 1, 70) ** 2), periods=[2])
    [at], truth = result.return_levels, stats.genextreme.median(0.1, 42, 1.5)
    assert at.level + 1 < truth < at.high
    assert (outcomes(result)["trend"], "curved_trend" in codes(result)) == ("failed", True)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.floats(-5, 5), st.floats(0.01, 100))
def test_the_slope_follows_a_tilt_and_a_change_of_unit(seed, tilt, unit):
    values, along = np.random.default_rng(seed).gumbel(size=40), np.linspace(0, 1, 40)
    plain, moved = slope_of(values, along), slope_of(unit * (values + tilt * along), along)
    assert moved.estimate / unit == pytest.approx(plain.estimate + tilt, abs=0.1 * plain.error)
    assert moved.error / unit == pytest.approx(plain.error, rel=0.1)


def test_noise_seldom_has_a_clear_trend_or_memory():
    noise = np.random.default_rng(5).gumbel(size=(200, 50))
    assert sum(slope_of(each, np.arange(50.0)).is_clear for each in noise) <= 5
    assert sum(memory_of(each).is_clear for each in noise) <= 5


@pytest.mark.slow
def test_intervals_hold_where_a_trend_is_only_sometimes_clear():
    *held, fitted, _ = series.shares("A rise of 1", run_here, 80)
    assert min(held) >= 0.88
    assert 0.05 < fitted < 0.7
    assert series.shares("A rise of 1, with `trend: none`", run_here, 30)[0] < 0.5


def test_memory_widens_the_interval_as_in_an_autoregression(tmp_path):
    noise = signal.lfilter([0.8], [1, -0.6], np.random.default_rng(2).normal(size=2000))
    values = stats.gumbel_r.ppf(stats.norm.cdf(noise))
    alike, shuffled = (
        of_values(tmp_path, each, periods=[2], distribution="gev", block=1).return_levels[0]
        for each in (values, np.random.default_rng(1).permutation(values))
    )
    wider = (alike.high - alike.low) / (shuffled.high - shuffled.low)
    assert wider == pytest.approx((1.6 / 0.4) ** 0.5, rel=0.15)


def test_a_law_that_the_record_contradicts_leaves_counts_and_a_bound(tmp_path):
    rng = np.random.default_rng(1)
    values = rng.gumbel(30, 3, 200) + 80 * (rng.random(200) < 0.4)
    result = of_values(tmp_path, values, periods=[10, 1000], distribution="gev", block=1)
    near, far = result.return_levels
    assert near.low < near.level == pytest.approx(np.sort(values)[-20])
    assert (far.level, far.high) == (None, None)
    assert far.low == np.sort(values)[-2]  # two of 200 pass the true level with a chance of 1.7%
    assert (result.fitted_curve, outcomes(result)["fit"]) == ([], "failed")
    assert f"at least {far.low:.3g} once in 1,000" in headline_of(result)
    assert [*charts_of(result)] == ["curve", "series", "qq"]


def test_coarse_rounding_is_no_misfit(tmp_path):
    values = np.random.default_rng(1).gumbel(30, 1.5, 300).round()
    assert outcomes(of_values(tmp_path, values, block=1))["fit"] == "passed"


def test_each_event_counts_once_by_default(tmp_path):
    values = np.random.default_rng(1).exponential(size=3000)
    echoed = np.column_stack([values - 1e-3, values, np.zeros((values.size, 3))]).ravel()
    [plain] = of_values(tmp_path, values, periods=[1000], threshold=3).return_levels
    for asked in ({}, {"decluster": 2}):
        once = of_values(tmp_path, echoed, periods=[5000], threshold=3, **asked)
        assert once.return_levels[0].level == pytest.approx(plain.level)
        assert (once.fit.count, codes(once)) == ((values > 3).sum(), set())
    every = of_values(tmp_path, echoed, periods=[2500], threshold=3, decluster="none")
    assert (every.fit.count, codes(every)) == ((echoed > 3).sum(), {"clustered"})
    assert every.fit.shape_high == pytest.approx(once.fit.shape_high, abs=0.02)


def test_a_threshold_moves_with_the_trend(tmp_path):
    columns, truths = series.storms(np.random.default_rng(1), rise=3)
    result = analysed(daily(tmp_path, columns["x"]), series.PERIODS, threshold=1.5)
    assert result.trend.low < 3 / 40 < result.trend.high
    assert np.mean(result.trend.location) == pytest.approx(1.5)
    for at, truth in zip(result.return_levels, truths, strict=True):
        assert at.low < truth < at.high
    assert codes(result) == set()


def test_a_heat_wave_that_pauses_at_night_is_one_event(tmp_path):
    rng = np.random.default_rng(1)
    waves = np.repeat((np.arange(400) % 2) * rng.exponential(size=400), 4 * 24)
    values = waves * (np.arange(waves.size) % 24 < 5) - rng.uniform(0, 0.01, waves.size)
    result = of_values(tmp_path, values, data={"step": "1 hour"}, threshold=1.5, trend="none")
    assert result.fit.count == (waves[::96] > 1.5).sum()


def floods():
    """Forty years whose floods all come in May, with the year and the month of each day."""
    rng, months = np.random.default_rng(4), DAYS.astype("M8[M]").astype(int)
    may = months % 12 == 4
    return rng.gumbel(20 + 40 * may, 1 + 9 * may), 1970 + months // 12, months % 12 + 1


def test_a_year_without_the_season_of_the_extremes_is_left_out(tmp_path):
    values, years, months = floods()
    values[np.isin(years, [1984, 1999]) & (months == 5)] = np.nan
    values[(years == 1990) & (months == 10)] = np.nan
    result = analysed(path := daily(tmp_path, values))
    left_out = [(each.start, each.lacks_season) for each in result.blocks.left_out]
    assert left_out == [("1984-01-01", True), ("1999-01-01", True)]
    law = analysed(path, threshold=90).fit
    assert law.rate == pytest.approx(law.count / 38, rel=0.005)


def test_an_incomplete_year_is_kept_only_if_it_holds_a_record(tmp_path):
    values, years, months = floods()
    values[np.isin(years, [1990, 2005]) & (months > 5)] = np.nan
    values[(years == 2005) & (months == 5)] += np.linspace(0, 90, 31)
    result = analysed(daily(tmp_path, values))
    assert [each.start for each in result.blocks.left_out] == ["1990-01-01"]
    assert max(at.level for at in result.extremes) == pytest.approx(np.nanmax(values), abs=1e-3)


def test_a_record_with_no_whole_block_has_no_counted_level(tmp_path):
    values, _, months = floods()
    result = analysed(daily(tmp_path, np.where(months > 9, np.nan, values)), distribution="none")
    assert (result.blocks.count, result.return_levels[0].level) == (0, None)


def test_a_river_that_runs_dry_has_lows_of_zero(tmp_path):
    lows = np.maximum(np.random.default_rng(1).normal(0.8, 0.7, YEARS.size), 0).round(2)
    result = analysed(yearly(tmp_path, lows, "min7"), periods=[2, 20, 1000], side="low")
    median, *rare = result.return_levels
    assert median.level == pytest.approx(np.median(lows), abs=0.02)
    assert [(at.level, at.low) for at in rare] == [(0, 0), (0, 0)]


@pytest.mark.parametrize(("name", "stops"), [("flow", True), ("Q_m3s", True), ("tmin", False)])
def test_only_what_cannot_be_negative_stops_at_zero(tmp_path, name, stops):
    result = analysed(yearly(tmp_path, STEADY.max() + 0.1 - STEADY, name), [10**4], side="low")
    lowest = min(at.low for at in result.fitted_curve)
    assert (lowest == 0, lowest < 0, "below_zero" in codes(result)) == (stops, not stops, not stops)
