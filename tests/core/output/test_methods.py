"""The paragraph for a paper, and figures as PDF."""

import pytest

import tailrace
from tests.support.gridded import CONTROL, RING
from tests.support.jobs import OU, vary
from tests.support.series import analysed, table, written

CHAOTIC = vary(
    RING, paths=None, event__horizon=6, method={"name": "gktl", "replicas": 300, "tilt": 0.5}
)


def test_it_says_what_was_done_and_nothing_else():
    direct = tailrace.run(vary(RING, paths=None)).methods()
    tilted = (result := tailrace.run(CHAOTIC)).methods()
    for words in ("Giardinà et al. 2011", "The tilt was 0.5", "was perturbed by", "Chan and Lai"):
        assert words in tilted
        assert words not in direct
    assert "direct simulation of independent paths, in 2 repeats of 500 paths" in direct
    assert "Clopper and Pearson" in direct
    assert f"was {result.cost.steps:,} to sample" in tilted
    assert f"numpy {result.libraries['numpy']}" in tilted
    assert tilted.endswith("with the seed 1.")
    assert "\n" not in tilted


def test_a_failed_check_and_a_bound_are_told():
    text = tailrace.run(
        vary(OU, model__dt=0.5, event__above=9, method={"name": "mc"}, stop={"repeats": 1})
    ).methods()
    assert "only a bound" in text
    assert "No path reached the event." in text
    assert "the time step" in text


def test_every_kind_of_result_has_one(tmp_path):
    control = tailrace.run(CONTROL)
    instanton = {
        "kind": "instanton",
        "model": {"name": "ou"},
        "event": {"kind": "final", "observable": "x", "above": 2, "horizon": 2},
    }
    results = {
        "control run of 400 days, in 4 pieces": control,
        "We counted it in an unperturbed control run": tailrace.run(
            {"ensemble": control.id, "event": RING["event"]}
        ),
        "worlds that had forcing 9": tailrace.run(vary(RING, paths=None, change={"forcing": 9})),
        "The solver converged": tailrace.run(instanton),
        "generalized extreme value law by maximum likelihood": analysed(written(tmp_path, table())),
    }
    for words, result in results.items():
        assert words in result.methods()


@pytest.mark.parametrize("plot", [None, "map-x"])
def test_a_pdf_keeps_its_text_and_its_job(plot, tmp_path):
    content = tailrace.run(RING).save(tmp_path / "figure.pdf", plot=plot).read_bytes()
    assert content.startswith(b"%PDF")
    assert b"/FontFile2" in content
    assert b"/Type3" not in content
    assert b'"seed": 1' in content
