"""Workers that share nothing but a database and a bucket, on a real S3 server."""

import contextlib
import json
import random
import secrets
import tarfile
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import numpy as np
import pytest
from s3fs import S3FileSystem

import tailrace
from tailrace.running.preparing import preparation
from tailrace.util.errors import SetupError
from tailrace.util.folders import home_folder
from tailrace.util.storage import storage
from tailrace_workers.admin.backup import back_up, restore
from tailrace_workers.db.database import Database
from tailrace_workers.execution.worker import Worker
from tailrace_workers.execution.worker_pool import notify_nobody
from tailrace_workers.jobs import paces
from tailrace_workers.jobs.store import Store
from tailrace_workers.settings import check_storage
from tailrace_workers.storage import uploads
from tailrace_workers.storage.cleaning import clean
from tests.support.gridded import HEAT_WAVE, WEATHER
from tests.support.jobs import digits, undisturbed, vary
from tests.support.programs import MAP_JOB, write_map, write_model

pytestmark = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)

CONTROL = {"kind": "control", "seed": 1, "model": {"name": "weather"}, "length": 48, "runs": 2}


@pytest.fixture(params=[pytest.param("s3", marks=pytest.mark.servers), "file"])
def move(request, models, tmp_path, monkeypatch):
    """Takes this process to another machine: by default one that has nothing yet."""
    write_map(models)
    write_model(models / "weather", WEATHER)
    url = f"file://{tmp_path}/bucket"
    if request.param == "s3":
        request.getfixturevalue("s3")
        url = f"s3://bucket/{secrets.token_hex(4)}/a prefix"
    monkeypatch.setenv("TAILRACE_STORAGE_URL", url)
    monkeypatch.setattr(paces, "GROUP_SECONDS", 0.02)

    def moved(name=None):
        monkeypatch.setenv(
            "TAILRACE_HOME", str(tmp_path / "homes" / (name or secrets.token_hex(4)))
        )
        preparation._reopened.cache_clear()  # a process's home never changes in earnest

    return moved


@contextlib.contextmanager
def no_bucket():
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("TAILRACE_STORAGE_URL")
        yield


def work(database, move, units=10**6):
    chance, workers = random.Random(1), {n: Worker(database, 600, notify_nobody) for n in "abc"}
    for _ in range(units):
        move(name := chance.choice("abc"))
        if not workers[name].work_once():
            break
    move()


def stored(folder):
    return sorted(
        file.relative_to(home_folder()) for file in storage().files(home_folder() / folder)
    )


def test_checkpoints_and_restart_files_pass_between_machines(
    database, store, move, tmp_path, caplog
):
    job = vary(MAP_JOB, paths={"restarts": 1})
    job_id = store.submit(job).id
    work(database, move, 6)
    assert stored("jobs")
    assert not [file for file in (tmp_path / "homes").rglob("*") if file.is_file()]
    work(database, move)
    assert "remade" not in caplog.text
    assert store.result(job_id).probability == tailrace.run(MAP_JOB).probability
    assert len([*store.restarts(job_id).glob("path-1/*/state")]) == 3
    assert {file.parts[2] for file in stored("jobs")} == {"ensemble", "restarts-1"}
    store.delete(job_id)
    assert stored("jobs") == []


def test_a_lost_object_is_made_again(database, store, move, caplog):
    job_id = store.submit(MAP_JOB).id
    work(database, move, 6)
    storage().remove([home_folder() / "jobs" / job_id])
    work(database, move)
    assert "remade" in caplog.text
    assert digits(store.result(job_id)) == undisturbed(MAP_JOB)


def test_so_do_controls_fields_and_maps_and_a_back_up_has_them(database, store, move, tmp_path):
    def mapped(store, work):
        control = store.submit(CONTROL).id
        work()
        job = vary(HEAT_WAVE, method__replicas=6, event__above=0, model__control=control)
        job_id = store.submit(job).id
        work()
        return control, job_id, store.result(job_id).to_xarray()

    control, job_id, found = mapped(store, lambda: work(database, move))
    with no_bucket(), contextlib.closing(Database(f"sqlite:///{tmp_path}/alone.db")) as alone:
        worker = Worker(alone, 600, notify_nobody)
        expected = mapped(Store(alone, notify_nobody), lambda: [*iter(worker.work_once, False)])[2]
    assert any(each.ndim > 2 for each in expected.data_vars.values())
    assert found.equals(expected)

    move()
    back_up(database, saved := tmp_path / "saved.tar")
    with tarfile.open(saved) as archive:
        assert {*archive.getnames()} == {
            "tailrace.db",
            *map(str, stored("jobs") + stored("controls")),
        }
    for each in (job_id, control):
        store.delete(each)
    assert stored("jobs") == stored("controls") == []
    for place, where in enumerate((no_bucket, contextlib.nullcontext)):
        with where(), contextlib.closing(Database(f"sqlite:///{tmp_path}/{place}.db")) as new:
            move()
            restore(new, saved)
            assert Store(new, notify_nobody).result(job_id).to_xarray().equals(found)
            assert tailrace.run(vary(HEAT_WAVE, method__replicas=2, model__control=control)).repeats


def test_an_upload_reaches_any_worker_and_counts_until_it_is_removed(
    database, store, move, monkeypatch
):
    content = "\n".join(["x", *map(str, np.random.default_rng(1).gumbel(size=400))]).encode()
    with uploads.IncomingFile("ocean") as incoming:
        incoming.write(content)
        upload = incoming.keep().id
    move()
    assert uploads.MAX_BYTES_OF_AN_OWNER - uploads.room_for("ocean") == len(content)
    job = {"kind": "series", "data": {"upload": upload}, "fit": {"block": 10}}
    job_id = store.submit(job).id
    work(database, move)
    assert json.loads(store.result_json(job_id))["fit"]
    monkeypatch.setattr(uploads, "UNUSED_SECONDS", -5)
    clean(database, None)
    assert stored("uploads")
    store.delete(job_id)
    clean(database, None)
    assert stored("uploads") == []


def test_a_job_from_before_the_bucket_goes_on(database, store, move, caplog):
    worker = Worker(database, 600, notify_nobody)
    with no_bucket():
        job_id = store.submit(MAP_JOB).id
        assert all(worker.work_once() for _ in range(6))
    assert all(iter(worker.work_once, False))
    assert "remade" not in caplog.text
    assert digits(store.result(job_id)) == undisturbed(MAP_JOB)
    assert {file.name for file in stored("jobs")} == {"0.npz", "about.json"}  # its ensemble
    assert store.result(job_id).ensemble().sizes["member"] == 3


@pytest.mark.parametrize(
    ("url", "message"),
    [("s3://nothing/here", "bucket"), ("a/folder", "must be a URL"), ("none://x", "not known")],
)
def test_a_wrong_address_is_refused_with_its_cause(database_url, s3, url, message, monkeypatch):
    monkeypatch.setenv("TAILRACE_STORAGE_URL", url)
    with pytest.raises(SetupError, match=f"TAILRACE_STORAGE_URL.*{message}"):
        check_storage()


@pytest.fixture
def gateway(database_url, s3, models, monkeypatch):
    """Stands before the store. Its `refuse` gives the status with which to refuse a request."""

    class Handler(BaseHTTPRequestHandler):
        refuse, log_message, protocol_version = None, lambda *_: None, "HTTP/1.1"

        def answer(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if status := Handler.refuse(self):
                code = "AccessDenied" if status == 403 else "InternalError"
                headers, body = {}, f"<Error><Code>{code}</Code></Error>".encode()
            else:
                url = s3.variables["AWS_ENDPOINT_URL"] + self.path
                given = httpx.request(self.command, url, headers=dict(self.headers), content=body)
                status, headers, body = given.status_code, dict(given.headers), given.content
            self.send_response(status)
            for name, value in ({"content-length": len(body)} | headers).items():
                self.send_header(name, value) if name != "transfer-encoding" else None
            self.end_headers()
            self.wfile.write(body * (self.command != "HEAD"))

        do_GET = do_PUT = do_HEAD = do_DELETE = answer

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("TAILRACE_STORAGE_URL", f"s3://bucket/{secrets.token_hex(4)}")
        S3FileSystem.clear_instance_cache()
        yield Handler
        server.shutdown()
    S3FileSystem.clear_instance_cache()


def test_one_error_at_the_start_is_waited_out_and_more_do_not_blame_the_keys(gateway):
    statuses = [500]
    gateway.refuse = lambda request: statuses and statuses.pop()
    check_storage()
    gateway.refuse = lambda request: 500
    with pytest.raises(SetupError, match="that the store is running") as raised:
        check_storage()
    assert "keys" not in str(raised.value)


def test_a_store_that_knows_no_optional_checksums_is_written_to(gateway):
    gateway.refuse = lambda request: 403 * ("checksum" in str(request.headers.keys()).lower())
    storage().write(file := home_folder() / "jobs" / "file", b"content")
    assert storage().read(file) == b"content"


def test_a_bucket_that_cannot_be_read_is_refused_at_the_start(gateway):
    gateway.refuse = lambda request: 403 * (request.command == "GET" and "?" not in request.path)
    with pytest.raises(SetupError, match="keys may write, list and read"):
        check_storage()


def test_a_job_whose_files_cannot_be_read_fails_with_the_cause(
    gateway, database, store, models, monkeypatch
):
    monkeypatch.setattr(paces, "GROUP_SECONDS", 0)
    gateway.refuse = lambda request: 403 * (request.command == "GET" and "/state" in request.path)
    write_map(models)
    job_id, worker = store.submit(MAP_JOB).id, Worker(database, 600, notify_nobody)
    assert not all(worker.work_once() for _ in range(50))
    assert "The bucket of TAILRACE_STORAGE_URL gave an error" in store.get(job_id).error
