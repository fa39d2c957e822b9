"""Programs that fail on extremes, and draw their own noise so that a retry is another path."""

import math

import pytest
from scipy.stats import norm

import tailrace
from tailrace.simulation.controls import open_control
from tailrace_workers.jobs import paces
from tests.support.jobs import codes, vary
from tests.support.programs import write_model
from tests.workers.execution.test_segments import work

# Its own generator is seeded too, by the count of its tries, so that the tests repeat.
WALK = """
from collections import Counter
import numpy as np

tries = Counter()

class Walk:
    dt, segment_steps, observables, params = 1, 1, ("x",), {"keeps": 1.0, "fatal": 0.0}

    def __init__(self, keeps, fatal):
        self.keeps, self.fatal = keeps, fatal

    def start(self, rng):
        return 0.0

    def step(self, x, rng):
        tries[seed := int(rng.integers(2**62))] += 1
        x = self.keeps * x + np.random.default_rng([seed, OWN]).normal()
        if FAILS:
            raise FloatingPointError
        return x

    def observe(self, x):
        return x
"""
ONE_STEP = {
    "seed": 1,
    "model": {"name": "walk", "params": {"fatal": 1.5}},
    "event": {"kind": "final", "observable": "x", "above": 1, "horizon": 1},
    "method": {"name": "mc", "replicas": 150},
    "stop": {"repeats": 4},
}


def write_walk(models, own="tries[seed]", fails="x > self.fatal and tries[seed] == 1", **keys):
    source = WALK.replace("OWN", own).replace("FAILS", fails)
    declared = {"adapter": "python", "source": "walk.py:Walk", **keys}
    write_model(models / "walk", declared, **{"walk.py": source})


def fatal_draws(models, job):
    """Count them by running the first draws of a one-step job to their end."""
    write_walk(models, fails="False")
    result = tailrace.run(vary(job, event__above=job["model"]["params"]["fatal"]))
    return round(result.probability.estimate * result.cost.steps)


def test_the_interval_allows_for_the_paths_that_were_drawn_again(models):
    write_walk(models)
    result = tailrace.run(ONE_STEP)
    found, exact, lost = result.probability, norm.sf(1), norm.sf(1.5)
    assert found.estimate == pytest.approx(exact - lost + lost * exact, abs=0.03)
    assert found.low < exact < found.high < exact + 0.08
    assert result.redrawn_paths == fatal_draws(models, ONE_STEP) > 20
    assert f"{result.redrawn_paths} paths failed" in result.warnings[-1].message
    assert all(at.low <= norm.sf(at.level) <= at.high for at in result.curve if at.low is not None)


def test_paths_that_fail_on_the_other_side_lower_the_interval(models):
    write_walk(models, fails="x < 0.5 and tries[seed] == 1")
    found = tailrace.run(ONE_STEP).probability
    assert found.low < norm.sf(1) < found.estimate - 0.05


@pytest.mark.parametrize(
    "method",
    [
        {"name": "ams", "replicas": 100, "kill": 20},
        {"name": "gpa", "replicas": 400, "tilt": 1.2, "interval": 1},
    ],
    ids=lambda method: method["name"],
)
def test_a_rare_path_that_failed_counts_by_its_own_weight(models, method):
    write_walk(models)
    event = {"kind": "final", "observable": "x", "above": 7, "horizon": 6}
    result = tailrace.run(
        vary(ONE_STEP, model__params={"fatal": 7}, event=event, method=method, stop={"repeats": 3})
    )
    exact = norm.sf(7 / math.sqrt(6))
    assert "paths_redrawn" in codes(result)
    assert result.probability.estimate < exact < result.probability.high < 6 * exact


def test_a_long_run_loses_the_windows_around_each_failure(models):
    write_walk(models, stationary=True, spinup=1)
    event = {"kind": "maximum", "observable": "x", "above": 2}
    job = vary(ONE_STEP, model__params={"keeps": 0, "fatal": 2.1}, event=event)
    result = tailrace.run(vary(job, method={"name": "ergodic"}, stop={"steps": 3000}))
    assert result.probability.estimate < norm.sf(2) / 2 < norm.sf(2) < result.probability.high
    assert result.return_time.low < 1 / norm.sf(2) < result.return_time.estimate


@pytest.mark.parametrize("own", ["tries[seed]", "0"], ids=["its own noise", "seeded"])
def test_a_control_run_and_all_that_rests_on_it_tell_of_its_new_draws(models, own):
    model = {"name": "walk", "params": {"keeps": 0, "fatal": 1}}
    asked = {"kind": "control", "seed": 1, "model": model, "length": 200, "keep_every": 20}
    asked |= {"runs": 2}
    write_walk(models, own=own, stationary=True)
    control = tailrace.run(asked)
    job = vary(ONE_STEP, model=model | {"control": control.id}, method__replicas=2, stop=None)
    series = {"kind": "series", "data": {"control": control.id}, "fit": {"block": 5}}
    for result in (control, tailrace.run(job), tailrace.run(series)):
        assert ("control_redrawn" in codes(result)) == (own != "0")
    if own != "0":
        write_walk(models, own="1", fails="False", stationary=True)  # the first draws alone
        failures = (open_control(tailrace.run(asked).id, None).column("x") > 1).sum()
        assert control.warnings[-1].message.startswith(f"{failures} segments of the control run")


@pytest.mark.parametrize("seconds", [0, 60], ids=["leased", "run by the sampler's worker"])
def test_workers_count_the_same_paths(database, store, models, monkeypatch, seconds):
    monkeypatch.setattr(paces, "GROUP_SECONDS", seconds)
    write_walk(models)
    job = vary(ONE_STEP, model__params={"fatal": 0.5}, method__replicas=8, stop={"repeats": 2})
    job_id = store.submit(job).id
    work(database)
    result = store.result(job_id)
    write_walk(models, own="0 + tries[seed]")  # which loads it afresh
    here = tailrace.run(job)
    assert (here.probability, here.curve) == (result.probability, result.curve)
    assert result.redrawn_paths == fatal_draws(models, job) > 0


def test_a_path_that_failed_its_job_counts_after_a_resume(database, store, models):
    write_walk(models, fails="tries[seed] <= 3")
    job_id = store.submit(vary(ONE_STEP, method__replicas=1, stop={"repeats": 1})).id
    work(database)
    assert store.get(job_id).status == "failed"
    store.resume(job_id)
    work(database)
    assert store.result(job_id).redrawn_paths == 1


def test_the_retries_of_a_program_that_repeats_itself_change_nothing(models):
    job = vary(ONE_STEP, event__horizon=3, event__above=2, method={"name": "ams", "replicas": 20})
    write_walk(models, own="0", fails="False")
    plain = tailrace.run(job)
    write_walk(models, own="0")
    retried = tailrace.run(job)
    assert retried.probability.estimate > 0  # so some paths passed the fatal level
    assert (retried.probability, retried.warnings) == (plain.probability, plain.warnings)
    assert retried.curve == plain.curve
