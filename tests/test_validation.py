import re

import pytest

from tailrace.estimates import intervals
from validation import calibration, carney_2020, grafke_2019
from validation.__main__ import SECTIONS, write_page
from validation.runner import run_here

pytestmark = pytest.mark.slow

QUICK = [each for each in calibration.settings() if each.quick]


@pytest.mark.parametrize("setting", QUICK, ids=lambda each: f"{each.label} {each.job['stop']}")
def test_intervals_cover_and_means_are_unbiased_over_200_seeds(setting):
    outcome = calibration.calibrate(setting, run_here)
    assert outcome.passes, outcome[1:]


def test_the_calibration_fails_narrow_intervals_and_a_bias_of_five_percent(monkeypatch):
    [setting] = [each for each in QUICK if each.job["method"]["name"] == "gktl"]
    results = run_here([{**setting.job, "seed": seed} for seed in range(1, 201)])
    shifted = setting._replace(truth=1.05 * setting.truth)
    assert not calibration.calibrate(shifted, lambda jobs: results).passes
    monkeypatch.setattr(intervals, "student", lambda units: 1.0)
    assert not calibration.calibrate(setting, run_here).passes


def test_the_page_can_be_written_with_its_plots(tmp_path, monkeypatch):
    common = {"ou": [0.5, 0.8], "lorenz96": [150, 170]}  # levels that a tiny control run reaches
    contests = [
        each._replace(levels=common[each.model["name"]], experiments=2)
        for each in carney_2020.CONTESTS
    ]
    monkeypatch.setattr(carney_2020, "CONTESTS", contests)

    def run_tiny(jobs):
        return run_here([_tiny(job) for job in jobs])

    write_page(
        tmp_path / "page.md",
        run_tiny,
        [each for each in SECTIONS if each not in (calibration, grafke_2019)],
    )
    page = (tmp_path / "page.md").read_text()
    plots = re.findall(r"\]\((figures/.*?)\)", page)
    assert len(re.findall("^### ", page, re.M)) == 14
    assert len(plots) == 6
    assert all((tmp_path / plot).stat().st_size > 5000 for plot in plots)


def _tiny(job):
    if job["method"]["name"] == "auto":
        return {**job, "stop": {"steps": 10_000}}
    method = {**job["method"], "replicas": job["method"].get("block", 3)}
    if method["name"] == "mc":
        method["replicas"] = 100
    if method["name"] == "ams":
        method["kill"] = 2
    return {**job, "method": method, "stop": {"repeats": 2}}
