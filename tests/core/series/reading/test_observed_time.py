"""How much time a record observed, on which every rate of exceedance rests."""

import datetime

import numpy as np
import pytest

from tailrace import JobRefused
from tests.support.series import DAYS, FLOWS, advice, analysed, codes, message, read, table, written

START = datetime.datetime(1980, 1, 1)


def sparse(tmp_path, has_value):
    times = [START + datetime.timedelta(minutes=10 * n) for n in range(24 * 6 * 20)]
    flows = [flow if has_value(n) else "MM" for n, flow in enumerate(FLOWS)]
    return written(tmp_path, table(days=times, flows=flows))


@pytest.mark.parametrize("places", [{1}, {1, 4}, {1, 2, 4, 5}, {0, 1, 2, 3, 4, 5}])
@pytest.mark.parametrize("step", [None, "1 hour"])
@pytest.mark.slow
def test_a_column_with_a_value_in_only_some_rows_is_a_whole_record(tmp_path, places, step):
    result = analysed(
        sparse(tmp_path, lambda n: n % 6 in places),
        data={"step": step},
        threshold=30,
        block="1 day",
    )
    assert result.fit.count / result.fit.rate * 365.2425 == pytest.approx(20, rel=3e-3)
    assert result.blocks.count == 20


def test_a_hole_in_such_a_column_is_still_a_hole(tmp_path):
    found = read(sparse(tmp_path, lambda n: n % 6 == 1 and not 720 <= n < 1440))
    assert (found.record.observed[-1], found.understood.step) == (pytest.approx(15), "1 hour")


@pytest.mark.parametrize("share", [0.1, 0.3, 0.6])
def test_values_missing_by_chance_were_not_observed(tmp_path, share):
    gone = np.random.default_rng(1).random(FLOWS.size) < share
    record = read(written(tmp_path, table(flows=np.where(gone, np.nan, FLOWS)))).record
    assert record.observed[-1] == (~gone).sum()


def test_the_other_seasons_were_not_observed(tmp_path):
    months = [datetime.date(year, month, 1) for year in range(1950, 2000) for month in (6, 7, 8)]
    record = read(written(tmp_path, table(days=months))).record
    assert record.observed[-1] == pytest.approx(50 * 92, rel=0.02)


def peaks(tmp_path, per_year, outage=(0, 0), years=60):
    """Chance events above 20, and the days of those outside the outage."""
    random = np.random.default_rng(3)
    days = np.unique(random.integers(0, 365.25 * years, round(per_year * years)))
    days = days[(days < 365.25 * outage[0]) | (days >= 365.25 * outage[1])]
    dates = [(START + datetime.timedelta(int(day))).date() for day in days]
    return written(tmp_path, table(days=dates, flows=20.01 + FLOWS)), dates


@pytest.mark.parametrize("per_year", [1, 4, 30])
@pytest.mark.parametrize("step", [None, "1 year"])
@pytest.mark.slow
def test_the_quiet_spells_of_a_list_of_peaks_were_observed(tmp_path, per_year, step):
    path, dates = peaks(tmp_path, per_year)
    result = analysed(path, data={"step": step}, threshold=20)
    assert result.fit.rate == pytest.approx(len(dates) / 60, rel=0.02)
    assert "one value to a year" not in str(result.data.notes)
    assert not codes(result) & {"list_of_events", "unobserved_time", "long_silence"}


def test_a_list_of_peaks_is_observed_from_start_to_end_and_in_its_season(tmp_path):
    path, dates = peaks(tmp_path, 4)
    data = {"sampling": "events", "start": 1970, "end": 2049}
    assert analysed(path, data=data, threshold=20).fit.rate == pytest.approx(len(dates) / 80, 1e-4)
    summers = sum(date.month in (6, 7, 8) for date in dates)
    rate = analysed(path, data=data, threshold=20, block="JJA").fit.rate
    assert rate == pytest.approx(summers / 80, rel=0.01)


@pytest.mark.slow
def test_a_long_silence_in_a_list_of_peaks_is_an_outage(tmp_path):
    path, dates = peaks(tmp_path, 4, outage=(20, 35))
    result = analysed(path, threshold=20)
    assert result.fit.rate == pytest.approx(len(dates) / 45, rel=0.03)
    [quiet] = advice(message(result, "long_silence"))
    result = analysed(path, data=quiet, threshold=20)
    assert result.fit.rate == pytest.approx(len(dates) / 60, rel=0.02)
    [exclude] = advice(message(result, "long_silence"))
    result = analysed(path, data=quiet | exclude, threshold=20)
    assert result.fit.rate == pytest.approx(len(dates) / 45, rel=0.03)
    assert "long_silence" not in codes(result)


def test_yearly_maxima_from_a_list_of_peaks(tmp_path):
    path, dates = peaks(tmp_path, 2)
    result = analysed(path)
    assert result.fit.count == len({date.year for date in dates}) < 60
    assert "list_of_events" in codes(result)
    years = dates[-1].year - dates[0].year + 1
    assert result.fit.rate == pytest.approx(result.fit.count / years, abs=0.01)
    assert result.curve[0].probability == pytest.approx(result.fit.rate)


@pytest.mark.slow
def test_a_list_of_the_days_above_a_level_has_the_rate_of_the_whole_record(tmp_path):
    flows = np.convolve(FLOWS, np.ones(9) / 9, "same").round(3)
    rate = analysed(written(tmp_path, table(flows=flows)), threshold=15).fit.rate
    path = written(tmp_path, table(flows=flows[flows > 15], days=np.array(DAYS)[flows > 15]))
    assert analysed(path, threshold=15).fit.rate == pytest.approx(rate, rel=0.01)


@pytest.mark.slow
def test_a_record_that_leaves_its_dry_days_blank_gets_a_warning(tmp_path):
    rate = analysed(written(tmp_path, table()), threshold=40).fit.rate
    path = written(tmp_path, table(flows=[flow if flow > 12 else "" for flow in FLOWS]))
    regular, events = advice(message(analysed(path, threshold=40), "unobserved_time"))
    assert analysed(path, data=events, threshold=40).fit.rate == pytest.approx(rate, rel=0.01)
    assert "unobserved_time" not in codes(analysed(path, data=regular, threshold=40))


def test_a_step_does_not_make_a_daily_record_yearly(tmp_path):
    path = written(tmp_path, table())
    assert analysed(path, data={"step": "1 year"}).fit == analysed(path).fit
    with pytest.raises(JobRefused, match="no moving mean"):
        analysed(path, data={"sampling": "events"}, window="3 days")
