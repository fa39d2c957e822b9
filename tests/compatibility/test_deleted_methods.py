"""A released home, in a Tailrace whose methods and options have changed or gone."""

import json

import pytest
from fastapi.testclient import TestClient
from sqlalchemy import func, update

import tailrace
from tailrace.methods.registry import METHODS
from tailrace.output.files import export
from tailrace_service.server.app import create_app
from tailrace_workers.db.database import Database
from tailrace_workers.db.schema import jobs as rows
from tailrace_workers.execution.worker import Worker
from tailrace_workers.execution.worker_pool import notify_nobody
from tailrace_workers.jobs.store import Store
from tailrace_workers.settings import Settings
from tests.compatibility.homes import HOMES, OUTDATED, check_replays, differences, recorded, unpack
from tests.support.processes import JOBS
from tests.support.servers import free_port

# Today's code cannot tell these from names that a release knew and that have been deleted.
RETIRED = {
    '"name":"gpa"': '"name":"retired"',
    '"name":"steer"': '"name":"steer","old_option":3',
    '"variant":"classic"': '"variant":"old_variant"',
    '"name":"guided"': '"name":"guided","old_option":3',
    '"name":"lorenz96"': '"name":"lorenz96","old_option":3',
    '"decluster":"3 days"': '"decluster":"3 days","old_option":3',
}


def retired(text, replace=str.replace):
    for old, new in RETIRED.items():
        text = replace(text, old, new)
    return text


@pytest.fixture
def changed(tmp_path, monkeypatch):
    """The store, and the release's record of its jobs."""
    unpack(release := HOMES / "4128050", home := tmp_path / "home")
    monkeypatch.setenv("TAILRACE_HOME", str(home))
    for method in METHODS:
        monkeypatch.setattr(method, "version", method.version + 1)
    database = Database(None)
    with database.writing() as connection:
        texts = {key: retired(rows.c[key], func.replace) for key in ("spec", "result")}
        connection.execute(update(rows).values(**texts))
        connection.execute(update(rows).where(rows.c.method == "gpa").values(method="retired"))
        # A new version may have a pool of another form.
        other = func.replace(rows.c.pool, '"total":', '"repeats":"many","total":')
        connection.execute(update(rows).where(rows.c.kind == "probability").values(pool=other))
    text = json.dumps(recorded(release), separators=(",", ":"))
    assert all(old in text for old in RETIRED)
    yield Store(database, notify_nobody), json.loads(retired(text))
    database.close()


@pytest.fixture
def web(changed):
    signed_in = {"Authorization": "Bearer " + "t" * 32}
    app = create_app(Settings(token="t" * 32, broker_url=f"redis://127.0.0.1:{free_port()}"))
    with TestClient(app, "http://localhost", headers=signed_in) as client:
        yield client


@pytest.mark.slow
def test_every_job_opens_as_it_was_and_none_that_samples_goes_on(changed, web):
    store, jobs = changed
    so_far = {name: store.get(job["id"]).progress.estimate for name, job in jobs.items()}
    assert so_far["ams unfinished"].estimate > 0
    sampled = {
        n: j for n, j in jobs.items() if j["status"]["kind"] in ("probability", "attribution")
    }
    for name, job in sampled.items():
        worker = Worker(store.database, 600, notify_nobody, job["id"])
        while worker.work_once():
            pass
        if job["left"]["status"] in ("queued", "running"):
            words = "unknown method 'retired'" if name.startswith("attribution") else OUTDATED
            assert words in store.get(job["id"]).error, name
        for action in ("extend", "resume")[: 1 if "result" in job else 2]:
            body = {"repeats": 99} if action == "extend" else None
            refused = web.post(f"{JOBS}/{job['id']}/{action}", json=body)
            assert (refused.status_code, OUTDATED in refused.text) == (409, True), name
    assert "retired no longer exists" in store.get(jobs["gpa unfinished"]["id"]).error

    assert web.get("/jobs").status_code == 200
    assert web.get(JOBS).json()["total"] == len(jobs)
    for name, job in jobs.items():
        assert not differences(web.get(f"{JOBS}/{job['id']}").json()["job"], job["status"]["job"])
        assert store.get(job["id"]).progress.estimate == so_far[name]
        for page in (f"/jobs/{job['id']}", f"/new?copy={job['id']}"):
            assert web.get(page).status_code == 200, name
        if "result" in job:
            result = store.result(job["id"])
            assert not differences(json.loads(export(result, "json")), job["result"], where=name)
            assert all(export(result, suffix) for suffix in ("csv", "nc"))
    assert "retired, 4 repeats of 100" in str(store.result(jobs["gpa finished"]["id"]))
    assert "So far: probability" in web.get(f"/jobs/{jobs['gpa unfinished']['id']}").text
    for name in ("attribution unfinished", "gpa finished"):
        assert web.delete(f"{JOBS}/{jobs[name]['id']}").status_code == 204


@pytest.mark.slow
def test_kept_paths_and_control_runs_outlive_their_methods(changed, tmp_path):
    store, jobs = changed
    check_replays(store, jobs, tmp_path)
    job = jobs["storyline finished"]["status"]["job"]
    origin = job["model"]["start"].pop("origin")
    assert store.submit(job).job.model.start.origin.values == origin["values"]
    on_control = jobs["class-control finished"]["status"]["job"]
    assert tailrace.run(on_control).cost.control_steps == 96


@pytest.mark.parametrize(
    ("name", "words"),
    [("gpa", "retired"), ("steer", "old_option"), ("ams", "old_variant")],
)
def test_a_stored_job_is_checked_when_it_is_to_run_again(changed, name, words):
    store, jobs = changed
    with pytest.raises(tailrace.JobRefused, match=words):
        tailrace.run(store.result(jobs[f"{name} finished"]["id"]).job)
