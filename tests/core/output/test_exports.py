import csv
import io
import json
import re
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from PIL import Image

import tailrace
from tailrace.output.files import MEDIA_TYPES, export, file_name
from tailrace.output.probability.curve_plots import curves
from tailrace.output.probability.summary import level_label
from tailrace.output.renderers import charts_of
from tailrace.schema.result import Restarts, Snapshot
from tests.support.jobs import AVERAGE, FINAL, OU, WALK, digits, vary

STEADY = vary(OU, model__start="stationary")
JOBS = {
    "maximum": STEADY,
    "fixed start": OU,
    "short horizon": vary(STEADY, event__horizon=0.5),
    "low window": vary(STEADY, event__above=None, event__below=-1.5, event__window=1),
    "transition": vary(WALK, stop={"repeats": 300}, paths={"means": {"top": "x"}}),
    "tilts": vary(AVERAGE, method__tilt=[1, 0.5]),
    "horizons": vary(AVERAGE, method={"name": "ams", "replicas": 100, "horizons": [5]}),
    "gev": vary(FINAL, method={"name": "gev"}),
    "one repeat": vary(STEADY, stop__repeats=1),
    "no hit": vary(STEADY, event__above=30, method={"name": "mc"}),
    "no repeat": vary(STEADY, stop={"steps": 10}),
}
QUICK = ("maximum", "no repeat")


@pytest.fixture(scope="module")
def result():
    return tailrace.run(STEADY)


def named(result, name):
    return result.model_copy(update={"job": result.job.model_copy(update={"name": name})})


def rows_of(result):
    return list(csv.DictReader(io.StringIO(export(result, "csv").decode(), newline="")))


@pytest.mark.slow
@pytest.mark.parametrize(
    "job",
    [
        pytest.param(job, marks=() if key in QUICK else pytest.mark.slow)
        for key, job in JOBS.items()
    ],
    ids=JOBS,
)
def test_every_kind_of_result_goes_whole_into_every_format(job, tmp_path):
    result = tailrace.run(job)
    chance = result.probability
    assert tailrace.Result.model_validate_json(export(result, "json")) == result
    [row] = [row for row in rows_of(result) if row["is_event"] == "1"]
    assert [row["probability"], row["high"]] == [
        "" if each is None else repr(each) for each in (chance.estimate, chance.high)
    ]
    failed = [f"{each.name}_check_failed" for each in result.checks if each.outcome == "failed"]
    assert row["warnings"].split() == [*failed, *(each.code for each in result.warnings)]
    with xarray.open_dataset(result.save(tmp_path / "result.nc")) as saved:
        xarray.testing.assert_identical(saved, result.to_xarray())
        assert list(saved.get("curve_probability", [])) == [at.probability for at in result.curve]
    for name, chart in charts_of(result).items():
        assert chart.title in export(result, "svg", name).decode()


@pytest.mark.parametrize("suffix", MEDIA_TYPES)
def test_a_file_holds_all_that_is_needed_to_get_its_digits_again(suffix, tmp_path):
    result = tailrace.run(vary(OU, seed=None))
    file = result.save(tmp_path / f"result.{suffix}")
    if suffix == "csv":
        first = rows_of(result)[0]
        origin = {"job": json.loads(first["job"]), "version": first["version"]}
    elif suffix == "nc":
        found = xarray.load_dataset(file).attrs
        origin = {"job": json.loads(found["job"]), "version": found["tailrace_version"]}
    elif suffix == "png":
        origin = json.loads(Image.open(file).info["Description"])
    elif suffix == "svg":
        origin = json.loads(ElementTree.parse(file).find(".//{*}description").text)
    elif suffix == "pdf":
        origin = json.loads(re.search(rb"/Subject\s*\((.*?})\)", file.read_bytes(), re.S)[1])
    else:
        origin = json.loads(file.read_text())
    assert origin["version"] == tailrace.__version__
    assert digits(tailrace.run(origin["job"])) == digits(result)


def test_the_band_of_return_times_meets_the_interval_of_the_answer():
    result = tailrace.run(JOBS["low window"])
    at_the_event = result.to_xarray().sel(level=-1.5)
    assert at_the_event.curve_return_time_low == result.return_time.low
    assert at_the_event.curve_return_time_high == result.return_time.high


def test_convergence_is_what_shorter_jobs_would_have_answered(result):
    assert [point.repeats for point in result.convergence][-3:] == [16, 18, 20]
    for point in result.convergence[1::5]:
        chance = tailrace.run(vary(STEADY, stop__repeats=point.repeats)).probability
        assert (point.probability, point.high) == (chance.estimate, chance.high)


def test_a_plot_draws_the_curve_and_does_not_bridge_a_gap(result):
    axes = result.plot(ax=Figure().add_subplot())
    assert axes.get_xscale() == "log"
    assert axes.lines[0].get_xydata().tolist() == [
        [at.return_time, at.level] for at in result.curve
    ]
    parted = result.model_copy(update={"curve": result.curve[:10] + result.curve[20:]})
    *bands, line, _ = curves([(None, parted)]).series
    assert (len(bands), line.y[10]) == (2, None)


def test_an_interval_with_no_end_is_drawn_wide():
    result = tailrace.run(vary(STEADY, method__replicas=10, stop__repeats=3))
    unbounded = {at.level: at.return_time for at in result.curve if at.high == 1 and at.return_time}
    [polygon] = [each for each in charts_of(result)["curve"].series if each.style == "band"]
    assert unbounded
    assert all(polygon.x[polygon.y.index(level)] < wait / 9 for level, wait in unbounded.items())


def test_a_genealogy_joins_each_hit_to_its_parent(result):
    lines = charts_of(result)["genealogy"].series[0]
    x, y = (np.array(each, float).reshape(-1, 4) for each in (lines.x, lines.y))
    branches = result.genealogy.branches
    drawn = sorted(zip(x[:, 0], x[y[:, 0].astype(int), 0], strict=True))
    parents = [each if each.parent is None else branches[each.parent] for each in branches]
    assert drawn == sorted((a.start, b.start) for a, b in zip(branches, parents, strict=True))


def test_a_snapshot_is_drawn_and_exported(result):
    field = Snapshot(field="vorticity", time=2, values=[[-1, 0, 2], [1, 0, 1]])
    restarts = [Restarts(level=1, event_time=1, segments=[], snapshot=field)]
    flow = result.model_copy(update={"restarts": restarts})
    assert flow.plot("snapshot", ax=Figure().add_subplot()).images[0].get_array()[0, 2] == 2
    assert flow.to_xarray().snapshot.shape == (1, 2, 3)


@pytest.mark.parametrize("name", ["<script>alert(1)</script>", "=1+1", r"$\frac$ 熱波 & co"])
def test_a_name_stays_text_in_a_picture_and_a_notebook(result, name):
    picture = ElementTree.fromstring(export(named(result, name), "svg"))
    assert name in [each.text for each in picture.iterfind(".//{*}text")]
    assert picture.find(".//{*}script") is None
    assert ElementTree.fromstring(named(result, name)._repr_html_()).find(".//td").text == name


@given(name=st.text('=+-@;,\t\n\r" a1/.\\é', min_size=1, max_size=8))
def test_no_name_makes_a_formula_or_a_path(result, name):
    short = named(result, name).model_copy(update={"curve": []})
    text = export(short, "csv").decode()
    for separator in ",;\t":
        for row in csv.reader(io.StringIO(text, newline=""), delimiter=separator):
            assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in row)
    [row] = rows_of(short)
    assert row["name"].replace("'", "") == json.loads(row["job"])["name"] == name
    assert re.fullmatch(r"[a-z0-9][a-z0-9-]*\.csv", file_name(name, "0f", "csv"))


@pytest.mark.parametrize(
    ("file", "plot", "error", "said"),
    [
        ("a.xlsx", None, tailrace.JobRefused, "choose from json, csv, nc"),
        ("a.png", "pths", tailrace.JobRefused, "did you mean 'paths'"),
        ("a.csv", "paths", tailrace.JobRefused, "only for a png, svg or pdf"),
        ("no/a.csv", None, FileNotFoundError, "Cannot write .*no/a.csv"),
    ],
)
def test_a_file_that_cannot_be_made_is_refused_and_leaves_nothing(
    result, tmp_path, file, plot, error, said
):
    with pytest.raises(error, match=said):
        result.save(tmp_path / file, plot=plot)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("target", "label"),
    [
        ("x > 1.9e0", "x"),
        ("abs(x) >= sqrt(4*sigma)", "abs(x)"),
        ("1.9 < x", "Nearness"),
        ("x > 2 + t", "Nearness"),
        ("not x < 2", "Nearness"),
        ("x > 2 or x < -2", "Nearness"),
    ],
)
def test_an_axis_names_a_transitions_quantity_only_if_its_levels_are_of_that(target, label):
    result = tailrace.run(vary(WALK, event__target=target, stop={"steps": 1}))
    assert level_label(result.job).startswith(label)
    assert (result.level == 0) == (label == "Nearness")
