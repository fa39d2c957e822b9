import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import tailrace
from tailrace.estimates.catalogue import WARNINGS
from tailrace.running.kinds import filled, parse_job
from tailrace.schema.documents import read_document, read_file
from tests.support.jobs import errors_from, vary
from tests.support.seasons import write_toy
from validation import exact, pictures, references, unsteady

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"


def by_direct_runs(name):
    job = vary(read_file(EXAMPLES / name), method={"name": "mc"}, stop={"relative_error": 0.07})
    chance = tailrace.run(job).probability
    return chance.estimate, chance.std_error


# The value and its own standard error.
ANSWERS = {
    "blocking.yaml": lambda: references.STORED["blocking"],
    "bridge.yaml": lambda: (exact.bridge_maximum(30, 100), 0),
    "channels.yaml": lambda: (exact.two_channels(5), 0),
    "chaotic_energy.yaml": lambda: references.STORED["chaotic_energy"],
    "double_well.yaml": lambda: (
        exact.committor(lambda x: x - x**3, (2 / 30) ** 0.5, 0.02, -0.8, -0.9, 0.9),
        0,
    ),
    "heat_wave.yaml": lambda: by_direct_runs("heat_wave.yaml"),
    "rate_function.yaml": lambda: (exact.ou_average(0.6, 500, 0.05, 2**0.5), 0),
    "tipping.yaml": lambda: unsteady.CASES["tipping"][4:6],
    "return_time.yaml": lambda: (exact.ou_maximum(4.95, 500, stationary=True), 0),
}


def output_of(script):
    return subprocess.check_output([sys.executable, EXAMPLES / script], text=True)


def test_every_example_has_a_test():
    files = {path.name for path in EXAMPLES.iterdir() if path.is_file() and path.suffix != ".png"}
    others = "return_level.yaml", "control.yaml", "attribution.yaml", "demo.py", "from_python.py"
    assert files == {*ANSWERS, *others}


def test_every_example_that_the_gallery_can_show_has_a_picture():
    assert [
        name for name, f in pictures.shown().items() if not f.with_suffix(".png").exists()
    ] == []


@pytest.mark.slow
def test_the_example_of_an_attribution_finds_the_ratio_of_direct_runs():
    ratio = tailrace.run(EXAMPLES / "attribution.yaml").changes[1].probability_ratio
    # The example asks for an error of 20%, and this is three of those.
    assert abs(np.log(ratio.estimate / (5.925e-4 / 9.599e-6))) < 0.6


@pytest.mark.slow
@pytest.mark.parametrize("name", ANSWERS)
def test_an_example_job_gives_the_right_answer(name):
    result = tailrace.run(EXAMPLES / name)
    assert result.stopped_by == "relative_error"
    value, error = ANSWERS[name]()
    asked = read_file(EXAMPLES / name).get("stop", {"relative_error": 0.05})["relative_error"]
    assert abs(np.log(result.probability.estimate / value)) < 3.5 * np.hypot(asked, error / value)
    assert errors_from(result, value, error) < 3.5


@pytest.mark.slow
def test_the_example_of_a_return_period_finds_the_exact_level():
    level = tailrace.run(EXAMPLES / "return_level.yaml").return_level
    waits = [
        10 / exact.ou_maximum(each, 100, 0.1, stationary=True) for each in (level.low, level.high)
    ]
    assert waits[0] < 1.05e6
    assert 0.95e6 < waits[1] < 1.4 * waits[0]


@pytest.mark.slow
def test_the_river_has_the_floods_that_it_was_made_with():
    usual = 60 + 35 * np.cos((np.arange(1, 13) - 2) / 6 * np.pi)
    for at in tailrace.run(EXAMPLES / "series" / "river.yaml").return_levels:
        level = (np.sum(usual ** (1 / 0.22)) / -np.log1p(-1 / at.period)) ** 0.22
        assert at.low < level < at.high


@pytest.mark.servers
def test_the_demo_prints_what_the_readme_shows():
    pattern = r"Level +\S+ degC \(95%: (\S+) to (\S+)\)"
    [found], [shown] = (
        re.findall(pattern, text)
        for text in (output_of("demo.py"), (ROOT / "README.md").read_text())
    )
    # Another processor can lead the pilot to other digits.
    for low, high in (found, shown):
        assert 2.2 < float(low) < 2.94 < float(high) < 3.7  # from 100,000 direct summers


@pytest.mark.slow
def test_the_python_example_prints_a_curve():
    rows = dict(line.split() for line in output_of("from_python.py").splitlines()[1:])
    truth = 10 / exact.ou_maximum(4, 1000, stationary=True)
    assert float(rows["4.0"]) == pytest.approx(truth, rel=0.15)


def test_the_catalogue_has_every_warning_that_is_given_and_no_other():
    files = [*ROOT.glob("core/**/*.py"), *ROOT.glob("models/**/*.py")]
    output = ROOT / "core/tailrace/output"  # it yields pairs that are not warnings
    sources = "".join(file.read_text() for file in files if not file.is_relative_to(output))
    before = r"yield \(?\s*|warn\(\s*|code=|without\(result, "
    given = set(re.findall(rf'(?:{before})"([a-z_]+)",', sources))
    assert given == {code for section in WARNINGS.values() for code in section}
    marks = {mark for each in WARNINGS.values() for entry in each.values() for mark in entry[2:]}
    assert marks == {"harmless", "understated", "too_low"}


def test_the_jobs_in_the_docs_are_valid(models):
    write_toy(models)
    runs = tailrace.run({"kind": "control", "model": {"name": "toy_climate"}, "length": 730})
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    pages.remove(ROOT / "docs" / "coupling.md")  # its job needs its model, and test_manual runs it
    blocks = [b for page in pages for b in re.findall(r"```yaml\n(.*?)```", page.read_text(), re.S)]
    whole = [block for block in blocks if "\nevent:" in block or "\npath:" in block]
    whole = [block.replace("ensemble: ID", f"ensemble: '{runs.id}'") for block in whole]
    jobs = [filled(parse_job(read_document(block.encode()))) for block in whole]
    assert len(jobs) >= 2


@pytest.mark.slow
def test_the_control_run_has_the_usual_climate_of_lorenz96():
    site = tailrace.run(EXAMPLES / "control.yaml").observables["x1"]
    assert (site.mean.estimate, site.spread) == pytest.approx((2.3, 3.6), abs=0.1)
