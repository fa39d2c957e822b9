import numpy as np
import pytest

import tailrace
from tests.support.jobs import OU, vary
from tests.support.simulators import traced


@pytest.mark.parametrize("scheme", ["euler", "heun", "rk4"])
def test_ou_starts_in_the_law_that_its_chain_keeps(scheme):
    spec = {
        "name": "ou",
        "params": {"alpha": 2},
        "dt": 0.4,
        "scheme": scheme,
        "start": "stationary",
    }
    x = traced(spec, "x", 30, paths=200_000)[0][..., 0]
    assert x[:, 0].var() == pytest.approx(x[:, 20:].var(), rel=0.012)
    assert x[:, 0].var() != pytest.approx(0.25, rel=0.025)


def test_starts_of_a_chaotic_model_are_on_the_attractor_and_independent():
    """Long runs give an energy of mean 155.6 and standard deviation 27.9."""
    spec = {"name": "lorenz96", "params": {"sites": 32, "forcing": 64}, "dt": 0.002}
    starts = traced(spec, ["energy", "x1", "x7"], 0, paths=4000)[0][:, 0]
    assert starts[:, 0].mean() == pytest.approx(155.6, abs=1.6)
    assert starts[:, 0].std() == pytest.approx(27.9, abs=1.2)
    for column in starts.T:
        assert abs(np.corrcoef(column[1:], column[:-1])[0, 1]) < 0.06


@pytest.mark.parametrize("memory", [0.1, 30])
def test_the_spin_up_is_as_long_as_the_slowest_variable_needs(memory):
    spec = {
        "name": "equations",
        "params": {"memory": memory},
        "drift": {"fast": "-20*fast", "slow": "(288 - slow)/memory"},
        "noise": {"fast": 1, "slow": "sqrt(2/memory)"},
        "start": "stationary",
    }
    slow = traced(spec, ["slow"], 0, paths=2000)[0]
    assert slow.mean() == pytest.approx(288, abs=0.08)
    assert slow.std() == pytest.approx(1, abs=0.08)


OWN = vary(
    OU,
    model={"name": "equations", "drift": {"x": "0"}, "noise": {"x": 1}, "start": "stationary"},
    method={"name": "mc", "replicas": 10},
)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [{}, {"model__drift": {"x": "x - x**3"}, "model__noise": {"x": 0.15}}],
    ids=["wanders off", "trapped in two wells"],
)
def test_a_model_that_never_settles_fails_rather_than_pretend(change):
    with pytest.raises(tailrace.JobFailed, match=r"not reached a stationary state.*model\.spinup"):
        tailrace.run(vary(OWN, **change))


def test_a_given_spin_up_is_used_and_counted_apart():
    job = vary(OWN, model__spinup=2, model__spinup_from={"x": 100})
    result = tailrace.run(vary(job, model__drift={"x": "10*(100 - x)"}))
    assert (result.cost.steps, result.cost.spinup_steps) == (200 * 500, 200 * 200)
    x = traced(job["model"], ["x", "t"], 0, paths=4000)[0][:, 0]
    assert (x[:, 0].mean(), x[:, 0].var(), x[:, 1].max()) == pytest.approx((100, 2, 0), abs=0.15)
