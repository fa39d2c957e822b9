"""Starting from a kept path's state or from a file, and replaying a kept path."""

import csv
import io
import json
import os
import pickle
import tarfile
import zipfile

import numpy as np
import pytest
from scipy.stats import norm
from sqlalchemy import func, update

import tailrace
from tailrace.output.renderers import charts_of
from tailrace.running.kept.replaying import replay
from tailrace.running.kinds import parse_job
from tailrace.simulation.segments import state_files
from tailrace.util.folders import cache_folder, uploads_folder
from tailrace_workers.db.database import Database
from tailrace_workers.db.schema import jobs
from tailrace_workers.db.tokens import OPERATOR, Caller
from tailrace_workers.execution.worker import Worker
from tailrace_workers.execution.worker_pool import notify_nobody
from tailrace_workers.jobs.inputs import stored_path
from tailrace_workers.jobs.store import Store
from tailrace_workers.storage.cleaning import clean
from tests.support.chaos import LORENZ96
from tests.support.jobs import OU, codes, digits, errors_from, ou_spread, vary
from tests.support.programs import write_model

WALKER = """
import numpy as np

class Walker:
    dt, segment_steps, observables, params = 1, 4, ("x",), {"drift": 0.0}

    def __init__(self, drift):
        self.drift = drift

    def start(self, rng):
        return np.zeros(1)

    def step(self, state, rng):
        return state + self.drift + rng.normal()

    def observe(self, state):
        return state
"""
# It reports every fifth step, and leaves a log.
COUNTER = """
n=$(cat count); echo "from $n" > log; : > out
for i in $(seq 5 5 $1); do echo $((n + i)) >> out; done
echo $((n + $1)) > count
"""
WALK = {
    "seed": 1,
    "model": {"name": "walker"},
    "event": {"kind": "maximum", "observable": "x", "above": 6, "horizon": 16},
    "method": {"name": "ams", "replicas": 8},
}


@pytest.fixture
def store(tmp_path):
    database = Database(f"sqlite:///{tmp_path}/jobs.db")
    yield Store(database, notify_nobody)
    database.close()


@pytest.fixture
def walker(models):
    declared = {"adapter": "python", "source": "walker.py:Walker", "accepts_states": True}
    write_model(models / "walker", declared, **{"walker.py": WALKER})


def run(store, job):
    job_id = store.submit_all([parse_job(job)])[0].id
    worker = Worker(store.database, 600, notify_nobody)
    while worker.work_once():
        pass
    return job_id, store.result(job_id)


def value_at(result, lag, name="x", place=0):
    return result.paths.sample[place].values[name][result.paths.time.index(lag)]


def test_the_chance_and_the_outcomes_from_a_paths_state_are_the_exact_ones(store):
    source, first = run(store, vary(OU, model__params={"alpha": 1, "sigma": 1.1}))
    lag = first.paths.time[first.paths.time.index(0) - 10]
    start = {"job": source, "path": 2, "before": -lag}
    event = {"kind": "final", "observable": "x", "above": 3.2, "horizon": 1}
    _, result = run(store, {"seed": 1, "model": {"name": "ou", "start": start}, "event": event})
    x = result.job.model.start.origin.values["x"]
    assert x == pytest.approx(value_at(first, lag, place=2), abs=1e-4)
    law = norm(x * 0.99**100, ou_spread(1.1, 100))
    assert errors_from(result, law.sf(3.2)) < 3
    assert result.outcomes.levels == pytest.approx(law.ppf(result.outcomes.shares), abs=0.2)
    assert [row[0] for row in result.outcomes.values] == pytest.approx([x] * 5)
    assert "outcomes" in charts_of(result)
    assert result.to_xarray().outcome.shape == (5, 101)
    store.delete(source)
    assert digits(tailrace.run(result.job)) == digits(result)


def test_a_chaotic_state_is_perturbed_and_has_no_return_time(store):
    source, first = run(store, vary(LORENZ96, paths=None, stop={"steps": 300_000}))
    event = {"kind": "maximum", "observable": "energy", "window": 10, "above": 10, "horizon": 12}
    model = {"name": "lorenz96", "start": {"job": source, "before": 10, "perturbation": 1e-4}}
    job = {"seed": 1, "model": model, "event": event, "method": {"name": "mc", "replicas": 50}}
    _, result = run(store, vary(job, stop={"repeats": 2}))
    assert (result.return_time, result.curve[0].return_time, result.job.model.dt) == (
        None,
        None,
        0.05,
    )
    assert "short_horizon" not in codes(result)
    least, *_, most = np.array(result.outcomes.values)
    assert least[0] == pytest.approx(value_at(first, -10, "energy"), abs=1e-3)
    assert 0 < most[1] - least[1] < 1e-3 < 1 < most[-1] - least[-1]


def test_a_programs_state_is_made_again_whatever_became_of_its_job(
    store, walker, tmp_path, monkeypatch
):
    source, first = run(store, WALK)
    job = vary(WALK, model__start={"job": source, "before": 1}, model__params={"drift": 100})
    job = vary(job, event={"kind": "final", "observable": "x", "above": 0, "horizon": 1})
    job_id, result = run(store, vary(job, method={"name": "mc", "replicas": 30}))
    start = result.job.model.start
    assert 1 <= start.before <= 4
    assert (first.paths.sample[0].event_time - start.before) % 4 == 0
    assert result.outcomes.levels[2] - 100 == pytest.approx(value_at(first, -start.before), abs=0.7)
    assert start.origin.values["x"] == pytest.approx(value_at(first, -start.before), abs=1e-3)

    again = vary(
        job, model__start={"job": job_id, "before": 0}, method={"name": "mc", "replicas": 5}
    )
    second = run(store, again)[1]
    store.delete(source)
    monkeypatch.setenv("TAILRACE_CACHE", str(tmp_path / "empty"))  # other tests share the usual one
    assert digits(tailrace.run(second.job)) == digits(second)
    assert [*cache_folder().glob("prepared/*/*.npz")]


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"job": "abc"}, "no job with this id"),
        ({"path": 500}, "kept 100 paths, numbered from 0"),
        ({"before": 99}, "the path begins .* before its event"),
        ({"perturbation": 0.1}, "own noise separates paths"),
        ({"file": "x"}, "give one of job, file and upload"),
    ],
)
def test_a_start_that_makes_no_sense_is_refused(store, start, message):
    source, _ = run(store, OU)
    with pytest.raises(tailrace.JobRefused, match=message):
        store.submit(vary(OU, model__start={"job": source} | start))


def test_another_owners_path_and_the_services_own_files_are_out_of_reach(store, walker):
    source, _ = run(store, OU)
    guest = Store(store.database, notify_nobody, Caller("guest", False))
    for job, message in [
        (vary(OU, model__start={"job": source}), "no job with this id"),
        (vary(WALK, model__start={"file": "state.npy"}), "a service reads no path"),
        (vary(WALK, model__start={"upload": "ab" * 16}), "no such upload"),
    ]:
        with pytest.raises(tailrace.JobRefused, match=message):
            guest.submit(job)


def test_variables_named_like_the_keys_of_a_state_still_take_values():
    model = {"name": "equations", "drift": {"job": "-job", "file": "0"}, "noise": {"job": 1}}
    job = vary(OU, model=model | {"start": {"job": 0, "file": 1e3}}, event__observable="job")
    assert tailrace.run(vary(job, stop__repeats=1)).job.model.start == {"job": 0, "file": 1000}


def archived(kind, target, name, content):
    if kind == "zip":
        with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(name, content)
    else:
        with tarfile.open(target, "w:gz") as archive:
            (entry := tarfile.TarInfo(name)).size = len(content)
            archive.addfile(entry, io.BytesIO(content))


@pytest.mark.parametrize("form", ["npy", "npz", "folder", "zip", "tar"])
def test_a_file_gives_the_same_result_however_it_was_saved(store, walker, tmp_path, form):
    def from_a_file(file):
        job = vary(WALK, model__start={"file": str(file)}, event__above=56)
        return run(store, job)[1]

    (folder := tmp_path / "my state").mkdir()
    np.savez(folder / "state.npz", **{"(state)": [50.0]})
    np.save(tmp_path / "a.npy", [50.0])
    if form in ("zip", "tar"):
        archived(form, tmp_path / form, "run/state.npz", (folder / "state.npz").read_bytes())
    file = {"npy": tmp_path / "a.npy", "npz": folder / "state.npz", "folder": folder}.get(
        form, tmp_path / form
    )
    result, plain = from_a_file(file), from_a_file(tmp_path / "a.npy")
    assert (result.probability, result.outcomes) == (plain.probability, plain.outcomes)
    assert 50 < result.outcomes.levels[2] < 56
    assert (result.start.file, result.start.values, result.start.time) == (file.name, {"x": 50}, 0)
    os.utime(kept := uploads_folder() / result.job.model.start.upload, (0, 0))
    clean(store.database, None)
    assert kept.exists()


def test_a_file_is_only_data_of_limited_size_for_a_model_that_allows_it(
    store, walker, models, tmp_path, monkeypatch
):
    def refused(name, message):
        with pytest.raises(tailrace.JobRefused, match=message):
            run(store, vary(WALK, model__start={"file": str(tmp_path / name)}))

    (tmp_path / "pickle").write_bytes(pickle.dumps([1.0]))
    np.save(tmp_path / "objects.npy", np.array([{}], object))
    np.savez(tmp_path / "objects.npz", x=np.array([{}], object))
    np.savez(tmp_path / "text.npz", x="one")
    archived("tar", tmp_path / "climbing", "../../state.npz", b"0")
    (tmp_path / "empty").touch()
    for name in ("pickle", "objects.npy", "objects.npz", "text.npz", "empty"):
        refused(name, "holds only numbers")
    refused("climbing", "lacks state.npz; it holds no file")
    refused("absent", "there is no")
    np.savez_compressed(tmp_path / "large.npz", x=np.zeros(10**5))
    monkeypatch.setattr(state_files, "MAX_BYTES", 10**5)
    refused("large.npz", "a state can have")
    write_model(models / "walker", {"adapter": "python", "source": "walker.py:Walker"})
    refused("large.npz", "accepts_states: true")
    assert store.page(1, 0).total == 0


def replayed(store, job_id, folder):
    folder.mkdir()
    index = replay(*stored_path(store.database, OPERATOR, job_id, 0, "ID"), folder)
    assert index == json.loads((folder / "path.json").read_text())
    with (folder / "observables.csv").open() as file:
        return index, {float(row["t"]): row for row in csv.DictReader(file)}


@pytest.mark.parametrize(
    "event",
    [
        {"kind": "maximum", "observable": "n", "above": 21, "horizon": 60},
        {"kind": "transition", "target": "n > 21", "horizon": 60},
    ],
)
def test_the_event_is_timed_where_it_was_observed_and_replayed_to_there(
    store, models, tmp_path, event
):
    declared = {"adapter": "command", "dt": 1, "segment_steps": 20, "output_every": 5}
    declared |= {"state": ["count"], "start": ["sh", "-c", "echo 0 > count"]}
    declared |= {
        "advance": ["sh", "-c", COUNTER, "sim", "{steps}"],
        "output": "out",
        "observables": {"n": "1"},
    }
    write_model(models / "counter", declared)
    job = vary(WALK, model__name="counter", event=event, method={"name": "mc", "replicas": 1})
    job_id, result = run(store, job)
    assert result.paths.sample[0].event_time == 25
    index, rows = replayed(store, job_id, folder := tmp_path / "path")
    assert (index["event_time"], float(rows[25]["n"])) == (25, 25)
    assert (folder / "event" / "count").read_text() == "25\n"
    assert (folder / "segment-0002" / "log").read_text() == "from 20\n"
    assert [each["folder"] for each in index["segments"]][:3] == [
        "start",
        "segment-0001",
        "segment-0002",
    ]


def test_a_replay_of_a_branched_path_ends_on_the_state_that_passed_the_level(
    store, walker, tmp_path
):
    job_id, result = run(store, WALK)
    index, rows = replayed(store, job_id, tmp_path / "path")
    assert (
        index["level"] == result.paths.sample[0].level == max(float(r["x"]) for r in rows.values())
    )
    with np.load(tmp_path / "path" / "event" / "state.npz") as state:
        assert state["(state)"].item() == float(rows[index["event_time"]]["x"]) > 6


def test_a_replay_of_equations_has_every_step_of_the_window(store, tmp_path):
    job_id, result = run(store, vary(LORENZ96, paths=None, stop={"steps": 300_000}))
    index, rows = replayed(store, job_id, tmp_path / "path")
    end = result.paths.sample[0].event_time
    assert (index["event_time"], min(rows), len(rows)) == (end, 0, round(end / 0.05) + 1)
    mean = np.mean([float(row["energy"]) for row in rows.values()][-200:])
    assert mean == pytest.approx(result.paths.sample[0].level, abs=0.01)
    assert f"x40: {rows[end]['x40']}" in (tmp_path / "path" / "event" / "start.yaml").read_text()


@pytest.mark.parametrize("method", [OU["method"], {"name": "ergodic", "separation": 3}])
def test_a_path_of_equations_that_takes_another_course_is_not_given_out(store, tmp_path, method):
    job = vary(OU, model__start="stationary", event__above=2, method=method, stop={"repeats": 2})
    job_id, _ = run(store, job)
    replayed(store, job_id, tmp_path / "before")
    with store.database.writing() as connection:  # as if the model's code had changed a little
        changed = func.replace(jobs.c.result, '"sigma":1.0', '"sigma":1.001')
        connection.execute(update(jobs).values(result=changed))
    with pytest.raises(tailrace.JobFailed, match="took another course"):
        replayed(store, job_id, tmp_path / "after")
    assert not [*(tmp_path / "after").iterdir()]
    with pytest.raises(tailrace.JobRefused, match="took another course"):
        store.submit(vary(OU, model__start={"job": job_id, "before": 0.5}))
