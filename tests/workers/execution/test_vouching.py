"""Stored work and an edited model, under hand-driven workers, on SQLite and PostgreSQL."""

import json

import pytest
from sqlalchemy import update

import tailrace
from tailrace.controls.identity import PROVENANCE
from tailrace.running.status import extension_of
from tailrace.simulation.segments.runner import Runner
from tailrace.util.folders import control_folder
from tailrace_workers.db.schema import jobs
from tailrace_workers.execution.worker import Worker
from tailrace_workers.execution.worker_pool import notify_nobody
from tailrace_workers.jobs import paces
from tailrace_workers.jobs.comparisons import compare_stored
from tests.support.jobs import codes, digits, vary
from tests.support.programs import write_model

SOURCE = """
import physics
class Model:
    dt, observables, segment_steps, stationary = 1, ["x"], 2, True
    def __init__(self, shift): self.shift = shift
    def start(self, rng): return rng.normal()
    def step(self, x, rng): return physics.step(x, rng)
    def observe(self, x): return [x + self.shift]
"""
PHYSICS = "def step(x, rng): return 0 + 0.6 * x + 0.8 * rng.normal()\n"
JOB = {
    "seed": 1,
    "model": {"name": "m"},
    "event": {"kind": "final", "observable": "x", "above": 0.5, "horizon": 4},
    "method": {"name": "mc", "replicas": 5},
    "stop": {"repeats": 2},
}
CONTROL = {"kind": "control", "seed": 1, "model": {"name": "m"}, "length": 16, "runs": 2}
MORE = {"repeats": 3}
KINDS = {
    "probability": (JOB, MORE),
    "no hit": (vary(JOB, event__above=99), MORE),
    "control": (CONTROL, {"length": 24}),
    "attribution": (vary(JOB, change={"shift": 0.5}), MORE),
}
on_sqlite = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


@pytest.fixture(autouse=True)
def folder(models):
    declared = {"adapter": "python", "source": "m.py:Model", "params": {"shift": 0.0}}
    return write_model(models / "m", declared, **{"m.py": SOURCE, "physics.py": PHYSICS})


def edit(folder, old, new):
    (folder / "physics.py").write_text(PHYSICS.replace(old, new))


def work(store, job, units=10**6):
    hand = Worker(store.database, 600, notify_nobody)
    while units and hand.work_once():
        units -= 1
    return store.get(job.id)


def extended(store, job, more, **keys):
    return work(store, store.carry_on(job.id, extension_of(more | keys)))


def forget_fingerprints(store, job):
    """Make it as a release without them stored it."""
    with store.database.writing() as connection:
        connection.execute(update(jobs).values(provenance=None, model_fingerprint=None))
    (control_folder(job.id) / PROVENANCE).unlink(missing_ok=True)


@pytest.mark.parametrize("kind", ["probability", "control", "attribution"])
def test_an_edit_that_changes_the_digits_is_refused_until_it_is_accepted(store, folder, kind):
    asked, more = KINDS[kind]
    job = work(store, store.submit(asked))
    before = store.result(job.id)
    assert before.model_fingerprint == job.model_fingerprint is not None
    edit(folder, "0 +", "5 +")
    refused = extended(store, job, more)
    assert refused.status == "failed"
    assert "has changed since this work began, in physics.py." in refused.error
    assert digits(store.result(job.id)) == digits(before)
    assert "physics.py" in work(store, store.resume(job.id)).error

    accepted = work(store, store.resume(job.id, accept_changed_model=True))
    after = store.result(job.id)
    assert (accepted.status, "model_changed" in codes(after)) == ("succeeded", True)
    assert before.model_fingerprint != after.model_fingerprint == accepted.model_fingerprint
    edit(folder, "0 +", "9 +")  # which nobody has accepted
    assert extended(store, job, {key: 2 * each for key, each in more.items()}).status == "failed"


@on_sqlite
@pytest.mark.parametrize(
    ("kind", "is_old"), [("probability", False), *((kind, True) for kind in KINDS)]
)
def test_work_goes_on_once_its_segments_repeat(store, folder, kind, is_old):
    asked, more = KINDS[kind]
    job, untouched = (work(store, store.submit(asked)) for _ in range(2))
    extended(store, untouched, more)
    if is_old:
        forget_fingerprints(store, job)
    edit(folder, "0 +", "5 +")
    assert "physics.py" in extended(store, job, more).error
    edit(folder, "\n", "  # mended\n")
    assert work(store, store.resume(job.id)).status == "succeeded"
    found, expected = (digits(store.result(each.id)) | {"id": 0} for each in (job, untouched))
    assert found == expected


@on_sqlite
@pytest.mark.parametrize("is_old", [False, True])
def test_a_control_run_of_another_model_is_refused_until_it_is_accepted(store, folder, is_old):
    control = work(store, store.submit(CONTROL))
    if is_old:
        forget_fingerprints(store, control)
    asked = vary(JOB, model__control=control.id)
    edit(folder, "\n", "  # a comment\n")
    doubts = {"control_outdated", "model_changed"}
    assert not doubts & codes(store.result(work(store, store.submit(asked)).id))
    edit(folder, "0.8", "0.9")
    for each in (asked, vary(asked, change={"shift": 0.0}))[: 1 + is_old]:
        job = work(store, store.submit(each))
        assert "since the control run was made, in " in job.error
        assert "physics.py" in job.error
        work(store, store.resume(job.id, accept_changed_model=True))
        assert doubts <= codes(store.result(job.id))
        job = work(store, store.submit(each | {"accept_changed_model": True}))
        assert doubts <= codes(store.result(job.id))


def test_a_control_run_is_tested_with_no_database(folder):
    asked = vary(JOB, model__control=tailrace.run(CONTROL).id)
    edit(folder, "0.8", "0.9")
    with pytest.raises(tailrace.JobFailed, match=r"in physics\.py"):
        tailrace.run(asked)
    assert "control_outdated" in codes(tailrace.run(asked, accept_changed_model=True))


@on_sqlite
def test_an_edit_while_a_job_runs_is_never_pooled(store, folder, monkeypatch):
    monkeypatch.setattr(paces, "GROUP_SECONDS", 0)
    expected, run, count = digits(tailrace.run(JOB)), Runner.run_together, []

    def editing(*arguments):
        if len(count) == 10:  # within the first repeat
            edit(folder, "0 +", "5 +")
        count.append(1)
        return run(*arguments)

    monkeypatch.setattr(Runner, "run_together", editing)
    job = work(store, store.submit(JOB))
    assert (job.status, "physics.py" in job.error, len(count)) == ("failed", True, 11)
    edit(folder, "", "")
    work(store, store.resume(job.id))
    assert digits(json.loads(store.result_json(job.id))) == expected


@on_sqlite
def test_an_edit_that_only_the_extremes_show_is_found(store, folder):
    job = work(store, store.submit(vary(JOB, event__above=1.5, method__replicas=40)))
    edit(folder, "0 + 0.6 * x + 0.8 * rng.normal()", "min(0.6 * x + 0.8 * rng.normal(), 1.5)")
    assert "physics.py" in extended(store, job, MORE).error


@on_sqlite
def test_one_edited_start_among_many_is_found(store, models):
    declared = {"adapter": "command", "dt": 1, "segment_steps": 1, "observables": ["x"]}
    declared |= {"start_from": "starts", "state": ["s"], "output": "s"}
    declared |= {"advance": ["sh", "-c", "echo $(($(cat s) + {seed} % 3)) > s"]}
    (starts := write_model(models / "m", declared) / "starts").mkdir()
    for number in range(9):
        (starts / str(number)).write_text(f"{10 * number}\n")
    job = work(store, store.submit(vary(JOB, event__horizon=1, method__replicas=40, stop=None)))
    for number in (3, 4, 5):
        (starts / str(number)).write_text(f"{10 * number + 1}\n")
        assert f"in starts/{number}." in extended(store, job, MORE).error
        (starts / str(number)).write_text(f"{10 * number}\n")


@on_sqlite
def test_an_edit_that_breaks_the_model_fails_the_job_with_its_log(store, folder):
    job = work(store, store.submit(JOB))
    edit(folder, "0 +", "1 / 0 +")
    error = extended(store, job, MORE).error
    assert "in physics.py. A stored segment now fails" in error
    assert "ZeroDivisionError" in error


@on_sqlite
def test_a_program_that_never_repeats_is_refused_after_any_edit_and_told_why(store, folder):
    own = "import random\nOWN = random.Random(1)\n" + PHYSICS.replace("rng.normal()", "OWN.gauss()")
    (folder / "physics.py").write_text(own)
    job = work(store, store.submit(JOB))
    (folder / "physics.py").write_text(f"{own}# a comment")
    assert "in physics.py. Its runs never repeat" in extended(store, job, MORE).error


@on_sqlite
def test_a_comparison_says_that_the_model_was_edited_between_its_jobs(store, folder):
    first = work(store, store.submit(JOB))
    edit(folder, "0.8", "0.9")
    second, third = (work(store, store.submit(JOB)) for _ in range(2))
    assert "model was edited" in compare_stored(store, [first.id, second.id]).verdict
    assert "model was edited" not in compare_stored(store, [second.id, third.id]).verdict
