"""A model's units, in every sentence, axis and export."""

import csv

import pytest

import tailrace
from tailrace.output.renderers import charts_of, headline_of, question_of
from tailrace.output.units import Units
from tests.support.gridded import HEAT_WAVE, Weather
from tests.support.instantons import REACHING
from tests.support.jobs import OU, vary

JOB = vary(
    OU,
    model__start="stationary",
    model__units={"time": "day", "x": "K"},
    event={"kind": "maximum", "observable": "x", "above": 1.5, "horizon": 20, "window": 2},
    stop__repeats=5,
    paths={"means": {"before": {"of": "x", "at": "start"}}},
)
SUMMERS = vary(JOB, model__season={"name": "summer", "length": 90})


def test_no_sentence_or_axis_falls_back_on_time_units():
    result = tailrace.run(JOB)
    charts = charts_of(result)
    texts = [str(result), headline_of(result), question_of(result.job)]
    texts += [text for each in charts.values() for text in (each.x.label, each.y.label)]
    assert not [text for text in texts if "time units" in text or "model time" in text]
    assert "the mean over 2 days of x goes above 1.5 K by t = 20 days" in texts[0]
    assert " K (95%" in texts[0].partition("Given it")[2]
    assert charts["curve"].x.label == "Return time (days)"
    assert charts["curve"].y.label == "x, mean over 2 days (K)"
    assert charts["paths"].y.label == "moving mean (K)"
    assert result.units == {"time": "day", "x": "K"}


def test_a_return_time_is_said_in_seasons_and_stored_in_model_time(tmp_path):
    plain, result = tailrace.run(JOB), tailrace.run(SUMMERS)
    wait = result.return_time.estimate
    assert wait == plain.return_time.estimate
    said = str(result).partition("about once in ")[2].split()
    assert (float(said[0]), said[1]) == (pytest.approx(wait / 90, rel=0.006), "summers")
    chart = charts_of(result)["curve"]
    assert chart.x.label == "Return time (summers)"
    assert chart.series[-1].x == [pytest.approx(wait / 90)]

    found = result.to_xarray()
    assert (found.return_time.units, found.level.units, found.lag.units) == ("day", "K", "day")
    assert found.return_seasons == pytest.approx(wait / 90)
    with result.save(tmp_path / "a.csv").open() as file:
        [row] = [each for each in csv.DictReader(file) if each["is_event"] == "1"]
    assert (row["level_unit"], row["time_unit"]) == ("K", "day")
    assert float(row["return_seasons"]) == pytest.approx(wait / 90)


def test_a_unit_stays_text_in_a_spreadsheet(tmp_path):
    result = tailrace.run(vary(JOB, model__units={"x": "=1+1"}, stop__repeats=1))
    with result.save(tmp_path / "a.csv").open() as file:
        assert {row["level_unit"] for row in csv.DictReader(file)} == {"'=1+1"}


@pytest.mark.parametrize(
    ("formula", "unit"),
    [
        *[(each, "K") for each in ("a", "a - 273.15", "abs(a - b)", "max(a, -b) + 1e-3")],
        *[
            (each, None)
            for each in ("a**2", "a*b", "2*a", "a + c", "exp(a)", "a > 1", "a + d", "3")
        ],
    ],
)
def test_a_formula_has_a_unit_only_where_it_cannot_be_wrong(formula, unit):
    assert Units({"a": "K", "b": "K", "c": "m"}).of_formula(formula) == unit


@pytest.mark.parametrize(("units", "words"), [({"y": "m"}, "x"), ({"time": "year"}, "is day")])
def test_a_unit_that_the_model_has_no_use_for_is_refused(units, words):
    with pytest.raises(tailrace.JobRefused, match=words):
        tailrace.run(vary(HEAT_WAVE, model={"units": units}), model=Weather)


def test_an_instanton_is_exported_in_the_models_units():
    job = vary(REACHING, model__units={"time": "day", "x": "K"}, levels=[2, 3])
    found = tailrace.run(job).to_xarray()
    assert (found.time.units, found.value.units, found.level.units) == ("day", "K", "K")
    assert "units" not in found.momentum.attrs
