import re
from functools import partial

import numpy as np
import pytest

from tailrace.estimates import intervals
from tailrace.schema.result import Estimate
from validation import calibration, carney_2020, exact, grafke_2019, markdown
from validation.__main__ import PAGE, TABLES, opening, write_table
from validation.runner import run_here

pytestmark = pytest.mark.slow

QUICK = [each for each in calibration.settings() if each.quick]


def cells(row):
    return [each.strip() for each in row.split("|")[1:-1]]


@pytest.mark.parametrize("setting", QUICK, ids=lambda each: f"{each.label} {each.job['stop']}")
def test_intervals_cover_and_means_are_unbiased_over_200_seeds(setting):
    outcome = calibration.calibrate(setting, run_here)
    assert outcome.passes, outcome[1:]
    # A changed pilot raises no version, but shows in the cost or the spread of these same seeds.
    row = calibration.report([outcome]).splitlines()[-1]
    [shown] = [each for each in PAGE.read_text().splitlines() if cells(each)[:3] == cells(row)[:3]]
    steps, error = (float(cells(shown)[n].split()[-1].strip("%").replace(",", "")) for n in (3, 5))
    assert outcome.steps == pytest.approx(steps, rel=0.02), "Make its table again"
    assert 100 * outcome.bias_error == pytest.approx(error, rel=0.2, abs=0.06)


def test_the_calibration_fails_narrow_intervals_and_a_bias_of_five_percent(monkeypatch):
    [setting] = [each for each in QUICK if each.job["method"]["name"] == "gktl"]
    results = run_here([{**setting.job, "seed": seed} for seed in range(1, 201)])
    shifted = setting._replace(truth=1.05 * setting.truth)
    assert not calibration.calibrate(shifted, lambda jobs: results).passes
    monkeypatch.setattr(intervals, "student", lambda units: 1.0)
    assert not calibration.calibrate(setting, run_here).passes


def test_every_table_on_the_page_is_of_todays_methods():
    page = PAGE.read_text()
    found = re.findall("(<!-- (.*): generated with (.*) -->)", page)
    assert sorted(name for _, name, _ in found) == sorted(TABLES)
    for whole, name, versions in found:
        assert whole == opening(name, re.findall(r"(\w+) \d", versions)), f"Make {name} again"
    assert len(re.findall("^### ", page, re.M)) == len(TABLES)


def test_a_table_that_is_made_again_at_full_size_has_the_digits_on_the_page(tmp_path):
    name, shown = "brehier-2016-bridge", PAGE.read_text()
    (page := tmp_path / "page.md").write_text(f"<!-- {name}: to be made --><!-- end -->")
    write_table(page, name, run_here)
    assert page.read_text() in shown


def test_every_row_of_the_calibration_is_in_one_table():
    page = PAGE.read_text()
    labels = re.findall(r"^\| (`.*?) \|.*% of \d", page[page.index("## Calibration") :], re.M)
    assert sorted(labels) == sorted(each.label for each in calibration.settings())


def test_a_table_marks_its_misses_and_shows_their_warnings():
    found = Estimate(estimate=2, std_error=0.5, low=1, high=3)
    cells = [markdown.ours(found, 2.5), markdown.ours(found, 4, ("heavy_tail",))]
    cells += [markdown.ours(found, (2.9, 5)), markdown.ours(found, (0, 0.5)), markdown.ours(found)]
    text = markdown.table([""] * 5, [cells])
    assert text.count("**") == 4
    assert "** `heavy_tail`" in text
    assert text.endswith("miss: 2 of 4, 1 of them with no warning.")


def test_the_contest_scores_direct_runs_at_their_binomial_error():
    """Counting the levels beyond a curve's end as 0 would give about 100% at the second level."""
    coarse = {"name": "ou", "dt": 0.5}
    contest = carney_2020.CONTESTS[0]._replace(model=coarse, levels=[2, 2.5, 4], paths=5000)
    truths = np.array([exact.ou_final(level, 4, 0.5) for level in contest.levels])
    errors, _ = carney_2020.errors_of(contest, {"name": "mc"}, truths, run_here)
    assert errors[:2] == pytest.approx((5000 * truths[:2]) ** -0.5, rel=0.2)


def test_the_collocation_has_the_papers_multiplier():
    assert exact.prey_outbreak(1)[1] == pytest.approx(0.4209, abs=1e-4)


# The calibration's own rows are run above, and these fields in the tests of the examples.
_RUN_ELSEWHERE = "calibration", "series", "grafke-figure-2", "grafke-figure-5"


@pytest.mark.parametrize("name", [each for each in TABLES if not each.startswith(_RUN_ELSEWHERE)])
def test_a_table_can_be_written_with_its_plots(name, tmp_path, monkeypatch):
    common = {"ou": [0.5, 0.8], "lorenz96": [150, 170]}  # levels that a tiny control run reaches
    for each in carney_2020.CONTESTS:
        tiny = each._replace(levels=common[each.model["name"]], experiments=2)
        monkeypatch.setitem(
            TABLES, each.name.replace("_", "-"), partial(carney_2020.contest_of, tiny)
        )
    monkeypatch.setattr(grafke_2019, "LINEAR_LIMITS", [])  # which have tests of their own
    monkeypatch.setattr(grafke_2019, "SIZES", [1, 1.2, 1.4])
    monkeypatch.setattr(grafke_2019, "TABLE_I", {1: 0.1487})
    monkeypatch.setattr(grafke_2019, "HORIZONS", (1, 2))
    (page := tmp_path / "page.md").write_text(before := PAGE.read_text())

    write_table(page, name, lambda jobs, measure=None: run_here(map(_tiny, jobs), measure))

    place = f"(?s)(<!-- {name}:.*?<!-- end -->)"
    old, new = re.split(place, before), re.split(place, page.read_text())
    assert old[::2] == new[::2]
    for kept in (r"^### .*", r"figures/\S+\.png"):
        assert re.findall(kept, new[1], re.M) == re.findall(kept, old[1], re.M)
    widths = [{len(cells(row)) for row in text[1].splitlines()} for text in (old, new)]
    assert len(widths[0]) == len(widths[1]), "a row has too many cells, or too few"
    assert not re.search(r"\b(nan|None|inf)\b", new[1])
    plots = re.findall(r"\]\((figures/.*?)\)", new[1])
    assert all((tmp_path / plot).stat().st_size > 5000 for plot in plots)


def _tiny(job):
    name = job["model"]["name"]
    if job.get("kind") == "instanton":
        sites = {"burgers": 48, "burgers_huxley": 8}
        params = {"params": {"sites": sites[name]}} if name in sites else {}
        return {**job, "model": job["model"] | params, "method": {"starts": 1, "iterations": 20}}
    if name == "bi_channel":  # warm enough for hits
        method = {"name": "ams", "replicas": 20, "score": job["method"].get("score")}
        return {
            **job,
            "model": {"name": name, "params": {"beta": 1}, "dt": 0.05},
            "method": method,
            "stop": {"repeats": 5},
        }
    if name == "lotka_volterra":
        return {**job, "method": {"name": "ams", "replicas": 50}, "stop": {"repeats": 2}}
    if job["method"]["name"] == "auto":
        return {**job, "stop": {"steps": 10_000}}
    if name == "genetic_switch":
        return {**job, "method": {"name": "mc", "replicas": 2000}, "stop": {"repeats": 1}}
    if job["method"]["name"] == "guided":
        return {**job, "stop": {"repeats": 2}}
    method = {**job["method"], "replicas": job["method"].get("block", 3)}
    if method["name"] == "mc":
        method["replicas"] = 100
    if method["name"] == "ams":
        method["kill"] = 2
    return {**job, "method": method, "stop": {"repeats": 2}}
