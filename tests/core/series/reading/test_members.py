"""The members of an ensemble, pooled as independent years."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import tailrace
from tailrace.util.errors import JobRefused

DAYS = pd.date_range("1885-01-01", "1914-12-31")  # across 1900, which has no leap day


def written(folder, values):
    coords = {"number": np.arange(len(values)), "time": DAYS}
    warming = ("time", np.arange(DAYS.size) / 365.25)
    xr.Dataset({"t2m": (("number", "time"), values), "warming": warming}, coords).to_netcdf(
        folder / "e.nc"
    )
    return {"data": {"file": str(folder / "e.nc"), "column": "t2m", "select": {"number": "all"}}}


def weather(members=12):
    return np.random.default_rng(1).gumbel(size=(members, DAYS.size))


@pytest.mark.parametrize(
    ("block", "months", "count"), [("year", range(1, 13), 360), ("DJF", (12, 1, 2), 348)]
)
def test_the_fit_is_that_to_every_members_own_blocks(tmp_path, block, months, count):
    values, year = weather(), DAYS.year + (DAYS.month == 12) * (block == "DJF")
    result = tailrace.run(
        written(tmp_path, values) | {"fit": {"block": block, "distribution": "gev"}}
    )
    whole = range(1885 + (block == "DJF"), 1915)
    tops = np.ravel(
        [values[:, (year == each) & DAYS.month.isin(months)].max(axis=1) for each in whole]
    )
    kept = [each.level for each in result.extremes]
    assert {*tops} <= {*kept}
    assert (
        count <= result.fit.count == len(kept) <= count + 1
    )  # a record in a part of a block stays
    shape, location, scale = stats.genextreme.fit(kept, 0, loc=np.mean(kept), scale=1)
    assert (result.fit.location, result.fit.scale, result.fit.shape) == pytest.approx(
        (location, scale, -shape), abs=2e-3
    )
    assert result.blocks.left_out_count <= 24 * (block == "DJF")
    assert (
        1885
        <= min(each.time for each in result.extremes)
        < max(filter(None, result.outline.time))
        < 1915.1
    )
    assert "Nor are the members'" in result.checks[1].sentence
    assert not result.warnings


@pytest.mark.parametrize("fit", [{}, {"covariate": "warming"}])
def test_a_trend_is_with_the_members_own_years(tmp_path, fit):
    job = written(tmp_path, weather() + 0.05 * np.arange(DAYS.size) / 365.25)
    trend = tailrace.run(job | {"fit": fit}).trend
    assert (trend.slope, trend.when) == (pytest.approx(0.05, abs=0.015), "1914")


def test_members_that_are_alike_give_no_narrower_an_interval_than_one_of_them(tmp_path):
    values = weather(1) + 0.01 * weather()
    job = written(tmp_path, values) | {"return_periods": [20], "fit": {"distribution": "gev"}}
    [pooled] = (result := tailrace.run(job)).return_levels
    job["data"]["select"] = {"number": 0}
    [one] = tailrace.run(job).return_levels
    assert pooled.high - pooled.low == pytest.approx(one.high - one.low, rel=0.15)
    assert "The members' extremes are alike, so the 360 count as 30" in result.checks[1].sentence


def test_a_tables_members_are_pooled_and_a_list_of_other_things_is_refused(tmp_path):
    values = weather(3)
    rows = (
        f"{n},{day:%Y-%m-%d},{x:.4f}"
        for n in range(3)
        for day, x in zip(DAYS, values[n], strict=True)
    )
    (file := tmp_path / "e.csv").write_text("\n".join(["member,date,x", *rows]))
    data = {"file": str(file), "column": "x", "select": {"member": [0, 2]}}
    assert tailrace.run({"data": data}).fit.count == 60
    with pytest.raises(JobRefused, match="twice"):
        tailrace.run({"data": data | {"select": {"member": [0, 0]}}})
    with pytest.raises(JobRefused, match="or pool its members with number: all"):
        tailrace.run({"data": written(tmp_path, values)["data"] | {"select": None}})
