"""A costly model's rows and files under hand-driven workers, on SQLite and PostgreSQL."""

import json
import random
from pathlib import Path

import pytest
from sqlalchemy import func, select

from tailrace.running.status import Extension
from tailrace.schema.job import Stop
from tailrace.simulation.segments.runner import Ran, Runner
from tailrace.util.folders import job_folder
from tailrace_workers.db.schema import segments, units
from tailrace_workers.execution.worker import Worker
from tailrace_workers.execution.worker_pool import notify_nobody
from tailrace_workers.jobs import paces, presence
from tailrace_workers.scheduling import segment_leases
from tests.support import chaos
from tests.support.jobs import digits, undisturbed, vary
from tests.support.programs import MAP_JOB, copy_example, write_map, write_model

CLONING = {
    "seed": 1,
    "model": {"name": "pendulum"},
    "event": {"kind": "average", "observable": "angle", "above": 0.1, "horizon": 4},
    "method": {"name": "gktl", "replicas": 6, "tilt": 1},
}
SPLITTING = vary(
    CLONING,
    event={"kind": "maximum", "observable": "angle", "above": 0.9, "horizon": 3},
    method={"name": "ams", "replicas": 6},
)
_SHORT_WAVE = {"kind": "average", "observable": "wave", "above": 0.5, "horizon": 24}


@pytest.fixture(autouse=True)
def _pendulum(models):
    copy_example(models, "pendulum")


@pytest.fixture
def ran(monkeypatch):
    """The segments that have been run."""
    seen, run = [], Runner.run_together

    def noting(runner, batch, *rest):
        outcomes = run(runner, batch, *rest)
        for work, outcome in zip(batch, outcomes, strict=True):
            # Not those of `undisturbed`.
            if isinstance(outcome, Ran) and work.target.is_relative_to(job_folder("")):
                seen.append(work.segment.id)
        return outcomes

    monkeypatch.setattr(Runner, "run_together", noting)
    return seen


@pytest.fixture(autouse=True)
def _as_if_segments_were_slow(monkeypatch):
    """Each then has a unit to itself, so a test can stop at a known point."""
    monkeypatch.setattr(paces, "GROUP_SECONDS", 0)


@pytest.fixture(params=[0, 0.004, 0.5], ids=["singly", "in short turns", "in long turns"])
def _at_any_pace(request, monkeypatch, _as_if_segments_were_slow):
    monkeypatch.setattr(paces, "GROUP_SECONDS", request.param)


def work(database, units=10**6):
    hand = Worker(database, 600, notify_nobody)
    while units and hand.work_once():
        units -= 1


def outcome(store, job_id):
    return store.get(job_id).error or digits(json.loads(store.result_json(job_id)))


def files(job_id):
    """Beside those of its ensemble."""
    found = job_folder(job_id).rglob("*")
    return [file for file in found if file.is_file() and file.parent.name != "ensemble"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "job",
    [
        vary(CLONING, stop={"repeats": 3}),
        vary(SPLITTING, stop={"repeats": 2}),
        vary(SPLITTING, stop={"steps": 1500}),
        vary(CLONING, method={"name": "mc", "replicas": 30}),
    ],
    ids=["gktl", "ams", "steps", "mc"],
)
@pytest.mark.usefixtures("_at_any_pace")
def test_any_workers_replaying_in_any_order_give_the_same_digits_and_redo_nothing(
    database, store, ran, job
):
    chance, workers = random.Random(1), [Worker(database, 600, notify_nobody) for _ in range(3)]
    for name in "abc":
        presence.announce(database, name, None, 600)
    job_id = store.submit(job).id
    while chance.choice(workers).work_once():
        if chance.random() < 0.05:  # one is replaced by another, which knows nothing
            workers[0] = Worker(database, 600, notify_nobody)
    assert outcome(store, job_id) == undisturbed(job)
    assert len(ran) == len(set(ran))
    assert "steps" in job.get("stop", {}) or not files(job_id)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("database_url", "made", "job"),
    [
        ("sqlite", "CatMap", vary(chaos.CAT_JOB, event=_SHORT_WAVE, stop={"steps": 2000})),
        pytest.param(
            "postgresql",
            "Rain",
            vary(chaos.RAIN, event__above=2.4, method__replicas=30, paths={"keep": 2}),
            marks=pytest.mark.servers,
        ),
    ],
    indirect=["database_url"],
    ids=["without noise", "scored by a field"],
)
def test_branches_off_a_control_run_give_the_same_digits_on_workers_that_crash(
    database, store, models, ran, made, job
):
    declared = {"adapter": "python", "source": f"model.py:{made}"}
    write_model(models / "own", declared, **{"model.py": Path(chaos.__file__).read_text()})
    length = 2400 if made == "CatMap" else 300
    control = {"kind": "control", "seed": 1, "model": {"name": "own"}, "length": length, "runs": 1}
    control_id = store.submit(control | {"keep_every": 24}).id
    work(database)
    job = vary(job, model={"name": "own", "control": control_id})
    chance, workers = random.Random(1), [Worker(database, 600, notify_nobody) for _ in range(3)]
    job_id, before = store.submit(job).id, len(ran)
    while chance.choice(workers).work_once():
        if chance.random() < 0.01:
            workers[0] = Worker(database, 600, notify_nobody)
    result = outcome(store, job_id)
    assert result == undisturbed(job)
    assert result["choice"]["method"]["statistics"]["control_repeats"]
    branches = result["cost"]["steps"] - result["choice"]["steps"]
    assert branches - (result["ordinary"]["length"] - length) > 100
    assert len(ran[before:]) == len(set(ran[before:]))


def test_progress_shows_the_level_and_the_time_left_within_one_repeat(database, store):
    job_id = store.submit(CLONING).id
    work(database, 28)
    progress = store.get(job_id).progress
    assert (progress.repeats, progress.fraction) == (0, pytest.approx(progress.steps / 480))
    assert 0.3 < progress.fraction < 0.8
    assert abs(progress.level) < 2
    assert progress.seconds_left == pytest.approx(
        progress.seconds * (1 / progress.fraction - 1), abs=0.1
    )
    assert len(files(job_id)) <= 2 * 6


def test_progress_moves_with_every_slow_segment(database, store, monkeypatch):
    monkeypatch.setattr(segment_leases, "_SLOW_SECONDS", 0)
    job_id = store.submit(CLONING).id
    work(database, 1 + 2 * 7)  # the sampler, then six starts and one segment, each followed by it
    assert store.get(job_id).progress.steps == 20


@pytest.mark.slow
@pytest.mark.parametrize(
    "damage", [lambda file: file.unlink(), lambda file: file.write_text("rot")]
)
def test_damaged_checkpoints_are_made_again(database, store, damage):
    job_id = store.submit(SPLITTING).id
    work(database, 30)
    assert len([damage(file) for file in files(job_id)]) > 3
    work(database)
    assert outcome(store, job_id) == undisturbed(SPLITTING)


def test_a_checkpoint_that_cannot_be_made_again_fails_the_job(database, store, models):
    write_map(models, "rows[0] = str(time.time() % 1)")
    job_id = store.submit(MAP_JOB).id
    work(database, 9)
    for file in files(job_id):
        file.unlink()
    work(database)
    assert "gave other values when it was run again" in store.get(job_id).error


@pytest.mark.slow
def test_a_failed_job_resumes_once_the_program_is_fixed(database, store, models, ran):
    expired = models.parent / "expired"
    write_map(models, f"if os.path.exists({str(expired)!r}): sys.exit('no licence')")
    expected, job_id = undisturbed(MAP_JOB), store.submit(MAP_JOB).id
    work(database, 9)
    expired.touch()
    work(database)
    assert "tried 3 times" in store.get(job_id).error
    assert "no licence" in store.get(job_id).error
    write_map(models)
    store.resume(job_id)
    work(database)
    assert outcome(store, job_id) == expected
    assert len(ran) == len(set(ran)) == 3 * 4 + 1  # the one that failed is run twice


@pytest.mark.slow
@pytest.mark.usefixtures("_at_any_pace")
def test_a_repeat_that_a_budget_cut_is_extended_from_its_checkpoints(database, store, ran):
    job_id = store.submit(vary(CLONING, stop={"steps": 300})).id
    work(database)
    assert (store.get(job_id).progress.repeats, len(ran)) == (0, 6 * 3)
    store.carry_on(job_id, Extension(stop=Stop(repeats=1)))
    work(database)
    assert outcome(store, job_id) == undisturbed(CLONING)
    assert len(ran) == 6 * 5


@pytest.mark.slow
def test_a_job_over_its_disk_limit_fails_and_can_be_resumed(database, store, monkeypatch):
    monkeypatch.setenv("TAILRACE_JOB_DISK_GB", "2e-6")
    job_id = store.submit(CLONING).id
    work(database)
    assert "raise TAILRACE_JOB_DISK_GB" in store.get(job_id).error
    assert "raise TAILRACE_JOB_DISK_GB" in undisturbed(CLONING)
    monkeypatch.delenv("TAILRACE_JOB_DISK_GB")
    store.resume(job_id)
    work(database)
    assert outcome(store, job_id) == undisturbed(CLONING)


@pytest.mark.slow
def test_records_are_kept_only_for_kept_paths_and_deleting_leaves_nothing(database, store):
    def count(table):
        with database.reading() as connection:
            return connection.scalar(select(func.count()).select_from(table))

    done = store.submit(vary(CLONING, stop={"repeats": 6}, paths={"keep": 1})).id
    work(database)
    assert 0 < count(segments) <= 2 * 30
    unfinished = store.submit(CLONING).id
    work(database, 10)
    assert files(unfinished)
    for job_id in (done, unfinished):
        store.delete(job_id)
        assert not job_folder(job_id).exists()
    assert count(segments) == count(units) == 0


@pytest.mark.slow
@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_a_pilot_is_shared_among_workers_that_come_and_go_and_is_never_redone(
    database, store, models, ran
):
    copy_example(models, "pendulum", segment_steps=10)
    job = vary(CLONING, method=None, event__horizon=1, event__above=0.5, stop={"steps": 13_000})
    job_id = store.submit(job).id
    while store.get(job_id).status in ("queued", "running"):
        work(database, 60)
    result = outcome(store, job_id)
    assert len(ran) == len(set(ran))
    assert 0 < result["choice"]["steps"] <= 13_000 / 5
    assert result == undisturbed(job)


@pytest.mark.slow
def test_a_pilots_test_that_breaks_the_model_does_not_fail_the_job(store, database, models):
    source = Path(chaos.__file__).read_text()
    write_model(
        models / "cat", {"adapter": "python", "source": "cat.py:Fragile"}, **{"cat.py": source}
    )
    method = {"name": "cloning", "replicas": 6}
    job = vary(chaos.CAT_JOB, model={"name": "cat"}, event__horizon=12, method=method)
    job_id = store.submit(job).id
    work(database)
    assert outcome(store, job_id) == undisturbed(job)
    assert 1e-4 < outcome(store, job_id)["perturbation"]["amplitude"] < 0.005


@pytest.mark.usefixtures("_at_any_pace")
def test_idle_workers_begin_no_repeat_that_the_whole_budget_cannot_hold(database, store, ran):
    for name in "abcd":
        presence.announce(database, name, None, 600)
    job = vary(CLONING, method={"name": "mc", "replicas": 2}, stop={"total_steps": 400})
    job_id = store.submit(job).id
    work(database)
    result = outcome(store, job_id)
    assert result == undisturbed(job)
    assert len(ran) == result["repeats"] * 2 * 5  # a start and four segments for each path


def test_a_path_of_one_segment_is_plainly_counted_and_the_advice_agrees():
    job = vary(CLONING, method=None, event__horizon=1, event__above=9, stop={"steps": 4000})
    result = undisturbed(job)
    assert result["choice"]["sentence"].startswith("Ran direct paths: a copy could not diverge")
    assert result["probability"]["high"] == pytest.approx(1 - 0.025 ** (1 / 200))
    assert result["warnings"][0]["message"].endswith("ask for a commoner level.")
