"""The stored studies, and the pages that report them."""

import re
from pathlib import Path

import pytest

from tailrace.schema.documents import read_file
from validation import stored, studies

ROOT = Path(__file__).parents[1]
PAGES = {studies.drag: "flow.md", studies.two_squares: "external.md"}


@pytest.mark.slow
@pytest.mark.parametrize("study", studies.STUDIES)
def test_a_study_redraws_the_table_and_the_figures_of_its_page(study, tmp_path):
    text = (ROOT / "docs" / PAGES.get(study, "plasim.md")).read_text()
    shown = study(tmp_path)
    assert shown
    for each in shown:
        assert each
        assert each in text
    drawn = {file.name for file in tmp_path.iterdir()}
    assert drawn
    assert drawn <= set(re.findall(r"\(figures/(\S+)\)", text))


@pytest.mark.parametrize(("name", "file"), stored.EXAMPLES.items())
def test_a_stored_result_is_of_its_example_job(name, file):
    def as_asked(filled, asked):
        if not isinstance(asked, dict):
            return filled
        return {key: as_asked(filled[key], each) for key, each in asked.items()}

    asked, job = read_file(ROOT / "examples" / f"{file}.yaml"), stored.load(name).job.model_dump()
    if fields := asked.get("paths", {}).get("fields"):
        assert sorted(job["paths"]["fields"]) == sorted(fields)
        job["paths"]["fields"] = fields
    if isinstance(period := asked.get("event", {}).get("return_period"), str):
        years = float(period.removesuffix(" years"))
        asked["event"]["return_period"] = years * job["model"]["season"]["length"]
    assert as_asked(job, asked) == asked
