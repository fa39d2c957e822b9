"""The tutorials' commands, and the parts of the manual that come from the code."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import tailrace
from docs import reference

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
INDEX = (DOCS / "README.md").read_text()
TUTORIALS = re.findall(r"^\| \[.*\]\((\S+\.md)\)", INDEX.split("\n## ")[1], re.M)
ESTIMATE = r"(\d[\d,.e+-]*)[^()\d]*\(95%: (\S+) to (\S+)\)"


def follow(page, folder):
    """Do as a reader would. Yields each output that the page shows, with what was printed."""
    environment = {**os.environ, "HOME": str(folder), "TAILRACE_HOME": str(folder / "jobs")}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    (folder / "examples").symlink_to(ROOT / "examples")
    exports, printed, latest = "", "", None
    for language, text in re.findall(r"```(\w+)\n(.*?)```", (DOCS / page).read_text(), re.S):
        if language == "yaml":
            (folder / text.split()[1].removeprefix("~/")).write_text(text)
        elif language == "sh":
            script = exports + re.sub(r"\bID\b", latest or "ID", text)
            done = subprocess.run(
                ["bash", "-ec", script], cwd=folder, env=environment, capture_output=True, text=True
            )
            assert done.returncode == 0, f"{text}\n{done.stdout}{done.stderr}"
            exports += "".join(re.findall(r"^export .*\n", text, re.M))
            printed = done.stdout
            latest = [latest, *re.findall(r"^Id +(\w+)", printed, re.M)][-1]
        else:
            yield text, printed


def estimates_in(output):
    """By the label that opens each line: every estimate with the ends of its interval."""
    found = {}
    for label, rest in re.findall(
        r"^ {0,2}(\S.*?) {2,}(.*)", re.sub(r"\n {13}", " ", output), re.M
    ):
        for numbers in re.findall(ESTIMATE, rest):
            found.setdefault(label, []).append([float(n.replace(",", "")) for n in numbers])
    return found


@pytest.mark.slow
@pytest.mark.simulators
@pytest.mark.parametrize("page", TUTORIALS)
def test_a_tutorial_runs_and_prints_what_it_shows(page, tmp_path):
    if "gfortran" in (DOCS / page).read_text() and not shutil.which("gfortran"):
        pytest.skip("Needs gfortran: apt install gfortran")
    [(shown, printed)] = follow(page, tmp_path)
    expected, found = estimates_in(shown), estimates_in(printed)
    assert expected
    assert expected.keys() == found.keys()
    # Another processor can lead a pilot to other digits, so they need only agree.
    for label, estimates in expected.items():
        for (_, low, high), (_, own_low, own_high) in zip(estimates, found[label], strict=True):
            assert max(low, own_low) <= min(high, own_high), printed


def test_the_index_and_the_sidebar_list_every_page_in_the_same_order():
    pages = {file.name for file in [*DOCS.glob("*.md"), *DOCS.glob("*.ipynb")]} - {"README.md"}
    listed = re.findall(r"\]\((\S+?)\)", INDEX[INDEX.index("## ") :])
    assert sorted(listed) == sorted(pages)
    sidebar = re.findall(r"^   ([a-z-]+)$", (DOCS / "index.rst").read_text(), re.M)
    assert sidebar == [Path(each).stem for each in listed]
    assert len(TUTORIALS) == 4


def test_every_figure_is_shown():
    text = "".join(file.read_text() for file in [ROOT / "README.md", *DOCS.glob("*.md")])
    assert set(re.findall(r"figures/(\S+\.png)", text)) == {f.name for f in DOCS.glob("figures/*")}


def test_the_links_of_the_pages_outside_the_site_lead_somewhere():
    for page in ("README.md", "CONTRIBUTING.md"):
        for file, anchor in re.findall(r"\]\((?!http)([^#)]*)#?(.*?)\)", (ROOT / page).read_text()):
            target = ROOT / (file or page)
            assert target.exists(), file
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", reference.PLACES)
def test_the_reference_is_that_of_the_code(page):
    assert (DOCS / page).read_text() == reference.page(page), "Run python -m docs.reference"


def test_the_reference_has_every_public_name_and_marks_keyword_only_arguments():
    text = reference.page("api.md")
    assert [name for name in tailrace.__all__ if f"tailrace.{name}" not in text] == []
    assert "`wait(job, *, progress=True, timeout=None)`" in text


@pytest.mark.slow
def test_the_page_on_ensembles_computes_the_mean_that_direct_runs_give():
    [code] = re.findall(r"```python\n(.*?)```", (DOCS / "ensembles.md").read_text(), re.S)
    exec(code, found := {})
    own = found["result"].probability
    assert found["chance"].sum() == pytest.approx(own.estimate, rel=1e-6)
    x1 = {"x1": {"of": "x1", "over": "mean"}}
    more = {"method": {"name": "mc"}, "stop": {"repeats": 100}, "paths": {"keep": 0, "means": x1}}
    direct = tailrace.run(found["job"] | more).means["x1"]
    assert (
        abs(found["mean"] - direct.estimate)
        < 3 * (found["error"] ** 2 + direct.std_error**2) ** 0.5
    )
    assert 0 < found["error"] < 0.5
