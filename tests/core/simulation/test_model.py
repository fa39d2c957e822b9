"""A model's abilities are separate: here is a black box that is quick, and stays in memory."""

from types import SimpleNamespace

import pytest

import tailrace
from tailrace.simulation.catalog import find_family
from tailrace.simulation.declared import Declared
from tailrace.simulation.model import Model
from tests.support.jobs import AVERAGE, FINAL, OU, check_of, errors_from, vary
from validation import exact

OFFERED = [name for name in vars(Model) if not name.startswith("_")]


def hidden(spec):
    """`ou`, with nothing but what every model has."""
    model = find_family("ou").configure(spec)
    offered = {name: getattr(model, name) for name in OFFERED}
    return SimpleNamespace(**offered, declared=Declared(memory_steps=50))


BLACK_BOX = SimpleNamespace(configure=hidden, describe=find_family("ou").describe)
PEAK = vary(OU, model__dt=0.1, event__above=2.5, event__horizon=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("job", "truth"),
    [
        (PEAK, exact.ou_maximum(2.5, 20, 0.1)),
        (vary(PEAK, method=None), exact.ou_maximum(2.5, 20, 0.1)),
        (FINAL, exact.ou_final(FINAL["event"]["above"], 20, 0.1)),
        (AVERAGE, exact.ou_average(AVERAGE["event"]["above"], 100, 0.1)),
    ],
    ids=["ams", "auto", "gpa", "gktl"],
)
def test_it_is_sampled_with_many_repeats_and_no_files(job, truth):
    result = tailrace.run(vary(job, stop={"relative_error": 0.05}), model=BLACK_BOX)
    assert errors_from(result, truth) < 3.5
    assert result.repeats >= 30
    assert result.paths.sample
    assert check_of(result, "step").outcome == "not_tested"


@pytest.mark.parametrize(
    ("change", "words"),
    [({"method": {"name": "guided"}}, "black box"), ({"paths": {"restarts": 1}}, "restart files")],
)
def test_what_needs_equations_or_files_is_refused(change, words):
    with pytest.raises(tailrace.JobRefused, match=words):
        tailrace.run(vary(FINAL, **change), model=BLACK_BOX)
