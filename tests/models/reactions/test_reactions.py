import numpy as np
import pytest
from scipy import stats

import tailrace
from tailrace.formulas import name
from tailrace.running.preparing.preparation import prepare
from tailrace.simulation.simulator import Monitor
from tailrace.util.randomness import repeat_keys
from tests.support.instantons import QUEUE
from tests.support.jobs import FINAL, errors_from, vary

BUSY = {**QUEUE, "reactions": [{"rate": "k", "change": {"x": 1}}, QUEUE["reactions"][1]]}
JOB = vary(
    FINAL, model={**BUSY, "params": {"k": 8}, "dt": 1, "start": {"x": 0}}, method={"name": "mc"}
)
MEAN = 8 * (1 - np.exp(-2))
MONITOR = Monitor(readings=(name("x"),))


@pytest.mark.slow
def test_the_law_is_exact_however_long_the_step():
    simulator, keys = prepare(JOB).model.simulator(lambda steps: None), repeat_keys(1, 0, 400_000)
    ends = simulator.advance(simulator.start(keys).states, keys, MONITOR, 2).readings[:, 0]
    expected = np.append(stats.poisson.pmf(range(18), MEAN), stats.poisson.sf(17, MEAN)) * keys.size
    assert stats.chisquare(np.bincount(ends.astype(int).clip(0, 18)), expected).pvalue > 1e-3


def test_a_path_is_the_same_in_any_pieces_and_any_lane():
    simulator, keys = prepare(JOB).model.simulator(lambda steps: None), repeat_keys(1, 0, 50)
    starts = simulator.start(keys).states
    whole = simulator.advance(starts, keys, MONITOR, 21).readings
    halfway = simulator.advance(starts, keys, MONITOR, 5, keep_ends=True).ends
    assert (simulator.advance(halfway[::-3], keys[::-3], MONITOR, 21).readings == whole[::-3]).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", [{"name": "auto"}, {"name": "gpa", "tilt": 1}, {"name": "ams"}])
def test_the_samplers_run_on_it(method):
    job = vary(JOB, model__dt=0.05, event__above=18.5, method=method, stop={"relative_error": 0.08})
    assert errors_from(tailrace.run(job), stats.poisson.sf(18, MEAN)) < 3.5


def test_a_named_state_is_rounded_to_whole_molecules():
    job = vary(
        JOB, model={"name": "genetic_switch", "params": {"epsilon": 0.5}}, event__observable="b"
    )
    assert prepare(job).model.first_values == {"a": 155, "b": 0}


def test_a_rate_that_turns_negative_fails_the_job():
    leaky = [{"rate": "x + 0.5", "change": {"x": -1}}]
    with pytest.raises(tailrace.JobFailed, match="rate was negative"):
        tailrace.run(vary(JOB, model__reactions=leaky))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"model__drift": {"x": "1"}}, "not both"),
        ({"model__reactions": [{"rate": "t", "change": {"x": 1}}]}, "rate: unknown name 't'"),
        ({"model__reactions": [{"rate": "1", "change": {"x": "x"}}]}, "change.x: unknown name"),
        ({"model__params": {"k": -1}}, "negative at the start"),
    ],
)
def test_reactions_that_make_no_sense_are_refused(changes, words):
    with pytest.raises(tailrace.JobRefused, match=words):
        prepare(vary(JOB, **changes))
