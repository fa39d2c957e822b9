import json
import os
import secrets

import psycopg
import pytest
from hypothesis import HealthCheck, settings

from tailrace.simulation.checking import first_job
from tests.support.servers import postgres_server, s3_server

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


# Begun first, so that no core is left idle at the end.
SLOW_FILES = (
    "plasim",
    "slurm",
    "external",
    "faults",
    "examples",
    "serve",
    "intervals",
    "validation",
)


# A test that uses one of these fixtures, directly or through another, gets the marker.
MARKERS_BY_FIXTURE = {
    "service": "servers",
    "postgres": "servers",
    "slurm_conf": "servers",
    "s3": "servers",
    "browser": "browser",
}


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    for item in items:
        for fixture in MARKERS_BY_FIXTURE.keys() & set(item.fixturenames):
            item.add_marker(MARKERS_BY_FIXTURE[fixture])
    items.sort(key=lambda item: item.path.stem.removeprefix("test_") not in SLOW_FILES)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"Skipped, which CI does not allow: {report.longrepr}"
    return report


@pytest.fixture(scope="session", autouse=True)
def _own_folders(tmp_path_factory):
    """Keep the tests away from the user's jobs, database and broker."""
    shared = tmp_path_factory.getbasetemp()
    if os.environ.get("PYTEST_XDIST_WORKER"):  # so that no kernel is compiled twice
        shared = shared.parent
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("TAILRACE_")]:
            patch.delenv(name)
        patch.setenv("TAILRACE_HOME", str(tmp_path_factory.mktemp("home")))
        patch.setenv("TAILRACE_CACHE", str(shared / "cache"))
        yield


@pytest.fixture(scope="session")
def postgres():
    with postgres_server() as server:
        yield server


@pytest.fixture(scope="session")
def s3():
    with s3_server() as server:
        yield server


@pytest.fixture
def postgres_url(postgres):
    name = f"test_{secrets.token_hex(4)}"
    with psycopg.connect(postgres.url(), autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    return postgres.url(name)


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.servers)])
def database_url(request, tmp_path, monkeypatch):
    """A new database, with a home folder of its own, since a home folder serves only one."""
    monkeypatch.setenv("TAILRACE_HOME", str(tmp_path / "home"))
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/tailrace.db"
    return request.getfixturevalue("postgres_url")


@pytest.fixture
def no_first_check(monkeypatch):
    """For a slow simulator that each test changes. Commands and services still make the check."""
    unmade = first_job.Checked(checks=[], steps=0, is_whole=False)
    monkeypatch.setattr(first_job, "_checked", lambda *_: unmade)


@pytest.fixture
def models(tmp_path, monkeypatch):
    """An empty models folder, beside a home folder of this test's own."""
    monkeypatch.setenv("TAILRACE_MODELS", str(tmp_path / "my models"))
    monkeypatch.setenv("TAILRACE_HOME", str(tmp_path / "home"))
    return tmp_path / "my models"


@pytest.fixture
def job_file(tmp_path):
    def write(job):
        path = tmp_path / "job.json"
        path.write_text(json.dumps(job))
        return path

    return write
