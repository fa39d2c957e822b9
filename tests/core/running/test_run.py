"""`tailrace.run`, and the ways that a job ends."""

import json
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tailrace
from tailrace.running import local
from tailrace.running.preparing import preparation
from tailrace.running.sampling import stopping
from tests.support.jobs import (
    AVERAGE,
    BLOW_UP,
    OU,
    SOMETIMES_BLOWS_UP,
    WALK,
    codes,
    digits,
    undisturbed,
    vary,
)
from tests.support.processes import environment

# Drifts away from both conditions, so some paths never end.
ENDLESS = vary(WALK, event__avoid="x > 5")


def test_a_dict_a_file_and_a_job_object_give_the_same_digits(tmp_path):
    path = tmp_path / "job.json"
    path.write_text(json.dumps(OU))
    results = [digits(tailrace.run(job)) for job in (OU, path, str(path), tailrace.Job(**OU))]
    assert all(result == results[0] for result in results)
    assert digits(tailrace.run(vary(OU, seed=2)))["probability"] != results[0]["probability"]


def test_the_job_in_a_result_reproduces_it():
    result = tailrace.run(vary(OU, seed=None))
    assert digits(tailrace.run(result.job)) == digits(result)


@pytest.mark.slow
def test_it_needs_no_server_or_database(tmp_path):
    script = f"import sys, tailrace; tailrace.run({OU}); print(*sys.modules)"
    env = environment(home=tmp_path, database_url="postgresql://nowhere")
    loaded = subprocess.check_output([sys.executable, "-c", script], env=env, text=True).split()
    assert "numba" in loaded
    assert not {"sqlalchemy", "celery", "fastapi"} & set(loaded)
    assert not list(tmp_path.iterdir())


def outcome(job, sizes):
    def next_span(preparation, pool, pace, taken, workers):
        return range(pool.repeats, pool.repeats + sizes[pool.repeats % len(sizes)])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(local, "next_span", next_span)
        return undisturbed(job)


@pytest.mark.slow
@settings(max_examples=5)
@given(st.lists(st.integers(1, 150), min_size=1, max_size=4))
@pytest.mark.parametrize(
    "job",
    [
        vary(WALK, method__replicas=50, method__kill=7, stop={"relative_error": 0.2}),
        vary(WALK, stop={"steps": 30_000}),
        vary(OU, model__start="stationary", model__dt=0.1, event__window=1, event__above=2),
        vary(
            OU, method={"name": "mc", "replicas": 7}, event__above=1, stop={"relative_error": 0.1}
        ),
        vary(AVERAGE, method__tilt=[0.5, 1], method__replicas=20),
        vary(SOMETIMES_BLOWS_UP, stop={"repeats": 10}),
        vary(SOMETIMES_BLOWS_UP, stop={"repeats": 5000}),
    ],
    ids=["precision", "steps", "window", "mc", "cloning", "ends before a blow-up", "blows up"],
)
def test_the_outcome_does_not_depend_on_batching(job, sizes):
    assert outcome(job, sizes) == outcome(job, [1])


def test_the_first_rule_met_ends_the_job():
    precise = tailrace.run(vary(OU, stop={"relative_error": 0.04, "repeats": 1000}))
    assert precise.stopped_by == "relative_error"
    assert precise.probability.std_error <= 0.04 * precise.probability.estimate
    sooner = tailrace.run(vary(OU, stop={"relative_error": 0.04, "repeats": precise.repeats - 1}))
    assert sooner.stopped_by == "repeats"
    assert sooner.probability.std_error > 0.04 * sooner.probability.estimate


def test_a_loose_precision_still_needs_enough_repeats():
    assert tailrace.run(vary(OU, stop={"relative_error": 0.9})).repeats >= 30


def test_a_budget_of_steps_is_never_passed():
    result = tailrace.run(vary(OU, stop={"steps": 3_000_000, "relative_error": 0.001}))
    assert (result.stopped_by, result.cost.steps) == ("steps", 3_000_000)
    assert "cut_short" in codes(result)
    fits, passes = (tailrace.run(vary(OU, stop={"repeats": result.repeats + n})) for n in (0, 1))
    assert fits.cost.steps <= 3_000_000 < passes.cost.steps
    assert fits.probability == result.probability


def test_spending_the_only_budget_given_is_not_being_cut_short():
    result = tailrace.run(vary(OU, method={"name": "ams"}, stop={"steps": 1e6}))
    assert "cut_short" not in codes(result)
    assert result.repeats >= 5


def test_the_clock_ends_a_job():
    result = tailrace.run(vary(OU, stop={"seconds": 1, "relative_error": 1e-6}))
    assert result.stopped_by == "seconds"
    assert result.cost.seconds >= 1
    assert "cut_short" in codes(result)


@pytest.mark.parametrize("stop", [{"steps": 10**6}, {"seconds": 0.3}, {"repeats": 50}, None])
def test_a_path_that_never_ends_gives_no_estimate_rather_than_zero(stop, monkeypatch):
    monkeypatch.setattr(preparation, "DEFAULT_STEPS", 10**6)
    monkeypatch.setattr(stopping, "DEFAULT_STEPS", 10**6)
    result = tailrace.run(vary(ENDLESS, stop=stop))
    assert (result.repeats, result.probability.estimate, result.curve) == (0, None, [])
    assert "cut_short" in codes(result)


@pytest.mark.slow
def test_the_default_budget_ends_the_hunt_for_an_impossible_event(monkeypatch):
    monkeypatch.setattr(preparation, "DEFAULT_STEPS", 10**7)
    result = tailrace.run(vary(OU, event__above=1000, stop=None))
    assert result.stopped_by == "steps"
    assert {"cut_short", "no_hits"} <= codes(result)


@pytest.mark.parametrize("method", ["mc", "ams"])
def test_a_blow_up_fails_the_job_even_after_it_has_crossed_the_level(method):
    with pytest.raises(
        tailrace.JobFailed, match=r"blew up at t = 0\.8 \(step 8\).*model.dt: 0\.01"
    ):
        tailrace.run(vary(BLOW_UP, method={"name": method}))


@pytest.mark.parametrize(
    "job",
    [
        vary(OU, event__observable="sqrt(x)"),
        vary(OU, method__score="sqrt(x)"),
        vary(WALK, event__target="log(x - 0.5) > 1"),
        vary(WALK, event__avoid="log(x - 0.5) > 1"),
    ],
)
def test_a_formula_that_is_not_a_number_fails_the_job(job):
    with pytest.raises(tailrace.JobFailed, match="was not a number at t = "):
        tailrace.run(job)


@pytest.mark.slow
def test_a_client_and_a_refusal_load_nothing_that_only_simulation_needs():
    script = f"""
import sys, tailrace.client
from tailrace.running.kinds import filled, parse_job
try:
    filled(parse_job({vary(OU, event__observable="y")}))
except tailrace.JobRefused:
    print(*sys.modules)
"""
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "tailrace_models" in loaded
    assert not {"numba", "scipy.linalg", "scipy.ndimage"} & loaded
