"""Accepting a changed model on a page, over REST, with the client and with the command."""

import json

import pytest
from fastapi.testclient import TestClient
from typer.testing import CliRunner

import tailrace
from tailrace_service.cli import app
from tailrace_service.server.app import create_app
from tailrace_workers.execution.worker import Worker
from tailrace_workers.execution.worker_pool import notify_nobody
from tailrace_workers.settings import Settings
from tests.support.jobs import codes
from tests.support.processes import JOBS, free_port
from tests.support.programs import MAP_JOB, write_map

ACCEPTED = {"accept_changed_model": True}


@pytest.fixture
def site(models):
    settings = Settings(broker_url=f"redis://127.0.0.1:{free_port()}")
    with TestClient(create_app(settings), "http://localhost") as client:
        yield client


def client_of(site):
    def request(method, path, **options):
        return site.request(method, path, **options).raise_for_status().content

    client = tailrace.Client("http://localhost")
    client._transport.request = request
    return client


def by_command(*words):
    assert CliRunner().invoke(app, [*words, "--accept-changed-model", "--workers=1"]).exit_code == 0


WAYS = {
    "page": lambda site, job: site.post(f"/jobs/{job}/resume", data={"accept_changed_model": "y"}),
    "rest": lambda site, job: site.post(f"{JOBS}/{job}/extend", json={"repeats": 2} | ACCEPTED),
    "resume": lambda site, job: client_of(site).resume(job, **ACCEPTED),
    "extend": lambda site, job: client_of(site).extend(job, repeats=2, **ACCEPTED),
    "command": lambda site, job: by_command("resume", job),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_refused_extension_goes_on_once_the_change_is_accepted(site, models, way):
    def work():
        worker = Worker(store.database, 600, notify_nobody)
        while worker.work_once():
            pass
        return site.get(f"/jobs/{job}").text

    store = site.app.state.context.store
    write_map(models)
    job = store.submit(MAP_JOB | {"method": {"name": "mc", "replicas": 1}}).id
    assert 'id="accept"' not in work()
    write_map(models, "rows[0] = '0.5'")
    site.post(f"{JOBS}/{job}/extend", content=json.dumps({"repeats": 2})).raise_for_status()
    assert 'id="accept"' in work()
    WAYS[way](site, job)
    assert store.get(job).status != "failed"
    page = work()
    assert store.get(job).model_fingerprint in page
    assert "model_changed" in codes(store.result(job))
