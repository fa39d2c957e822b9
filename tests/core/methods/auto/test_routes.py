"""Transitions with two routes, of which the obvious scores find only the less likely."""

import numpy as np
import pytest
from scipy.stats import norm

import tailrace
from tailrace.events.inputs import with_inputs
from tailrace.methods.auto import ensemble, transitions
from tailrace.running.preparing.preparation import prepare
from tailrace.util.randomness import repeat_keys
from tests.support.jobs import errors_from
from tests.support.simulators import Audited
from validation import exact, two_channels

# About one seed in three is like this one: both of the first trials take the lower channel.
CHANNELS = two_channels.job_at(9.33, {"name": "auto"}, seed=2, relative_error=0.1)


def by_the_pilots_choice():
    """For fewer repeats than that precision needs."""
    study = prepare(CHANNELS)
    method = study.method.pilot(study, lambda steps: None).method.model_dump()
    return tailrace.run(CHANNELS | {"method": method, "stop": {"repeats": 20}})


def test_the_quadrature_of_two_channels_agrees_with_the_paper():
    found = [exact.two_channels(beta) for beta in (8.67, 10)]
    assert found == pytest.approx([1.7e-9, 6.2e-11], rel=0.02)  # Brehier et al. 2016, table 4


@pytest.mark.slow
def test_auto_finds_the_upper_channel():
    result = by_the_pilots_choice()
    assert errors_from(result, exact.two_channels(9.33)) < 3.5
    assert result.means["upper"].estimate > 0.4  # the paper has 0.7


@pytest.mark.slow
def test_that_check_catches_a_pilot_that_only_follows_scores(monkeypatch):
    monkeypatch.setattr(transitions._Explorer, "spread_out", lambda explorer, chance: None)
    assert by_the_pilots_choice().means["upper"].estimate < 0.1


@pytest.mark.parametrize("variables", [2, 6])
def test_the_ensemble_spreads_as_far_as_is_likely_enough_and_frees_its_states(variables):
    names = [f"x{i}" for i in range(variables)]
    model = {"name": "equations", "dt": 0.1, "start": dict.fromkeys(names, 0)}
    model |= {"drift": {x: f"-{x}" for x in names}, "noise": dict.fromkeys(names, 1)}
    event = {"kind": "transition", "target": "x0 > 99", "horizon": 99}
    study = prepare({"seed": 1, "model": model, "event": event, "method": {"name": "mc"}})
    monitor = with_inputs(study.compiled, names, study.model).monitor
    simulator, keys = Audited(study.model.simulator(lambda steps: None)), repeat_keys(1, 0, 1)
    moves = ensemble.explore(simulator, monitor, keys, np.ones(variables), 1, 4000, 1e-7)
    assert len(moves.before) <= 4000 * ensemble.ROUNDS
    assert not simulator.scores
    if variables == 2:  # plain runs of as many steps would get to about 4.7
        farthest = np.abs(moves.before).max(axis=0) * 1.9**0.5
        assert (farthest > 4.7).all()
        assert (farthest < norm.isf(1e-7) + 1.5).all()
