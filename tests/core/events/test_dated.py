"""Seasons, anomalies and return periods in years."""

import datetime

import cftime
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tailrace
from tailrace.running.preparing.preparation import prepare
from tailrace.schema.during import days_of
from tailrace.simulation.dates import Clock
from tailrace.util.errors import JobRefused
from tailrace.util.harmonics import Cycle
from tests.support.jobs import OU, vary
from tests.support.seasons import write_red

JOB = {
    "seed": 1,
    "model": {"name": "red"},
    "event": {"kind": "maximum", "observable": "day", "above": 0, "during": "JJA"},
    "method": {"name": "mc", "replicas": 1},
}
DAY = st.tuples(st.integers(1, 12), st.integers(1, 28))


@given(
    st.sampled_from(["standard", "noleap", "360_day", "all_leap", "julian"]),
    st.integers(1896, 1901),
    DAY,
    DAY,
    DAY,
    st.sampled_from([(24, 1), (6, 1), (6, 4), (8, 2), (24, 5)]),
)
def test_a_season_has_the_rows_that_begin_on_its_days(calendar, year, start, first, last, rows):
    (hours, every), origin = rows, cftime.datetime(year, *start, calendar=calendar)
    clock = Clock.of(f"{year}-{start[0]}-{start[1]}", calendar, hours, "hours")
    ages = np.arange(0, 3 * 366 * 24 // hours, every)
    dates = (origin + datetime.timedelta(hours=hours * age) for age in ages.tolist())
    days = [(each.month, each.day) for each in dates]
    expected = [first <= d <= last if first <= last else not last < d < first for d in days]
    asked = days_of([f"{month}-{day}" for month, day in (first, last)])
    found = np.zeros(ages.size, bool)
    for opens, closes in clock.seasons(asked, every, -ages[-1], 2 * ages[-1]):
        found |= (opens <= ages) & (ages < closes)
    assert found.tolist() == expected


@pytest.mark.parametrize(
    ("during", "words"),
    [
        ("JJA", "from June to August"),
        ("djf", "from December to February"),
        ("Nov-Mar", "from November to March"),
        ("July", "in July"),
        (["06-15", "7-31"], "from 15 June to 31 July"),
        ("[06-15, 07-31]", "from 15 June to 31 July"),
        ("12-20 to 01-10", "from 20 December to 10 January"),
    ],
)
def test_a_season_can_be_written_in_several_ways(during, words):
    assert str(days_of(during)) == words


def level_of(**event):
    [path] = tailrace.run(vary(JOB, event=JOB["event"] | event)).paths.sample
    return path.level, path.date


@pytest.mark.parametrize(
    ("calendar", "last"), [("standard", 229), ("noleap", 228), ("360_day", 230)]
)
def test_a_path_sees_its_seasons_first_and_last_day_and_no_other(models, calendar, last):
    write_red(models, calendar, (2003, 3, 10), spinup=14)
    assert level_of(above=None, below=2000) == (601, "06-01")
    assert level_of(kind="final", during="DJF") == (last, f"02-{last % 100}")
    assert level_of(during=["06-15", "07-30"])[0] == 730
    assert level_of(during=["12-29", "01-02"], above=None, below=2000)[0] == 101
    assert level_of(kind="average", during=["06-11", "06-13"])[0] == pytest.approx(612)
    assert level_of(window=3, during=["06-11", "06-20"])[0] == pytest.approx(619)
    assert level_of(window=3, during=["06-11", "06-20"], above=None, below=2000)[0] == 612


def test_a_given_state_keeps_its_date(models, tmp_path):
    write_red(models, "noleap")
    np.save(state := tmp_path / "state.npy", [0.0, 365 * 2 + 120])
    job = vary(JOB, model__start={"file": str(state), "date": "2003-05-01"})
    result = tailrace.run(job)
    assert (result.paths.sample[0].level, result.paths.sample[0].date) == (831, "2003-06-01")
    assert result.return_time is None
    with pytest.raises(JobRefused, match=r"2003-07-01.*inside that season"):
        prepare(vary(job, model__start__date="2003-07-01"))


@pytest.mark.parametrize(
    ("calendar", "event", "words"),
    [
        ("360_day", {"during": ["06-15", "07-31"]}, "360_day has no 07-31"),
        ("noleap", {"during": ["12-01", "02-29"]}, "noleap has no 02-29"),
        ("standard", {"during": ["02-29", "03-10"]}, "no 02-29 in every year"),
        ("standard", {"during": ["15-06", "31-07"]}, "put the month first"),
        ("standard", {"during": "summer"}, "give months, as in JJA"),
        ("standard", {"during": ["06-01"]}, "the first and last day"),
        ("standard", {"window": 93}, "longer than its season, which has 92 days"),
        ("standard", {"horizon": 90}, "takes the place of horizon"),
        ("standard", {"during": None}, "Jan-Dec for the whole year"),
        ("standard", {"anomaly": True}, "mean of a control run"),
        ("standard", {"above": None, "return_period": 100}, "must be over a year"),
        ("standard", {"above": None, "return_period": "ages"}, "such as 1000 years"),
    ],
)
def test_a_season_that_makes_no_sense_is_refused_with_the_cause(models, calendar, event, words):
    write_red(models, calendar)
    with pytest.raises(JobRefused, match=words):
        prepare(vary(JOB, event=JOB["event"] | event, method=None))


def test_a_model_needs_a_calendar_for_a_season_and_a_date_for_a_calendar(models):
    with pytest.raises(JobRefused, match="ou has no calendar"):
        prepare(vary(OU, event__horizon=None, event__during="JJA"))
    write_red(models, start_date=None)
    with pytest.raises(JobRefused, match="start_date: is missing"):
        prepare(JOB)
    write_red(models, stationary="annual")
    with pytest.raises(JobRefused, match="true, false or yearly"):
        prepare(JOB)


@pytest.mark.parametrize(
    ("period", "days"),
    [("1,000 years", 360_000), ("50 yr", 18_000), ("24 months", 720), (900, 900)],
)
def test_a_return_period_with_a_unit_is_kept_in_the_models_time(models, period, days):
    write_red(models, "360_day")
    job = vary(JOB, event__above=None, event__return_period=period, method=None)
    assert prepare(job).job.event.return_period == days


@given(st.floats(0, 1), st.floats(0.2, 1), st.integers(0, 100))
def test_a_cycle_that_is_fitted_to_part_of_the_year_is_right_there(first, part, seed):
    years = first + part * np.arange(100) / 100 + np.arange(3)[:, None]
    size, phase = np.random.default_rng(seed).normal(size=2)
    values = 280 + 10 * size * np.cos(2 * np.pi * years + phase)
    cycle = Cycle.of(years.ravel(), values.ravel(), np.ones(years.size))
    assert cycle.at(years[0] + 7) == pytest.approx(values[0], abs=1e-5)
