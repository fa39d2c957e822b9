"""The Compose file's commands and settings, on real PostgreSQL and Redis but with no containers."""

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from tailrace.schema.documents import read_file
from tests.support.jobs import OU, digits, undisturbed, vary
from tests.support.processes import JOBS, TAILRACE, Api, Background, command, free_port, wait_for
from tests.support.programs import copy_example, needs
from tests.support.servers import redis_server

pytestmark = pytest.mark.servers

ROOT = Path(__file__).parents[1]
SECRETS = {"POSTGRES_PASSWORD": "p@ss/word", "TAILRACE_TOKEN": "a-token"}


def compose_config(*files, **variables):
    plugin = shutil.which("docker") and subprocess.run(["docker", "compose"], capture_output=True)
    program = ["docker", "compose"] if plugin and plugin.returncode == 0 else ["docker-compose"]
    if not shutil.which(program[0]):
        pytest.skip("needs Compose, though no engine: apt-get install docker-compose")
    env = {key: value for key, value in os.environ.items() if key not in SECRETS} | variables
    with tempfile.NamedTemporaryFile() as no_secrets:
        arguments = [
            *program,
            "--env-file",
            no_secrets.name,
            *(f"--file={each}" for each in files),
            "config",
        ]
        return subprocess.run(arguments, cwd=ROOT, env=env, capture_output=True, text=True)


@pytest.fixture(scope="module")
def services():
    config = compose_config(**SECRETS)
    assert config.returncode == 0, config.stderr
    return YAML(typ="safe").load(config.stdout)["services"]


@pytest.mark.parametrize("missing", SECRETS)
def test_there_is_no_built_in_secret(missing):
    config = compose_config(**{key: value for key, value in SECRETS.items() if key != missing})
    assert config.returncode != 0
    assert f"set {missing}" in config.stderr


def test_every_service_is_checked_and_none_runs_as_root(services):
    assert "\nUSER tailrace\n" in (ROOT / "Dockerfile").read_text()
    for service in services.values():
        assert service["healthcheck"]["test"]
        assert "build" in service or service["user"] not in ("root", "0")


def test_with_a_bucket_the_workers_can_write_to_no_shared_folder():
    files = "docker-compose.yml", "docker-compose.s3.yml"
    assert "set STORAGE_PASSWORD" in compose_config(*files, **SECRETS).stderr
    config = compose_config(*files, **SECRETS, STORAGE_PASSWORD="a password")
    services = YAML(typ="safe").load(config.stdout)["services"]
    for name in ("api", "worker"):
        settings = services[name]["environment"]
        assert {"TAILRACE_STORAGE_URL", "TAILRACE_DATABASE_URL"} <= settings.keys()
        assert (
            settings["AWS_SECRET_ACCESS_KEY"]
            == services["storage"]["environment"]["MINIO_ROOT_PASSWORD"]
        )
    [shared] = [str(each) for each in services["worker"]["volumes"] if "home" in str(each)]
    assert shared.endswith(":ro") or "'read_only': True" in shared
    assert services["storage"]["user"] not in ("root", "0")


def test_its_commands_and_settings_run_a_job(services, postgres_url, tmp_path):
    port = str(free_port())
    with redis_server() as redis_url, contextlib.ExitStack() as running:
        on_loopback = {
            "postgresql://tailrace@postgres:5432/tailrace": postgres_url,
            "redis://redis:6379/0": redis_url,
            "0.0.0.0": "127.0.0.1",
            "8000": port,
        }

        def local(text):
            return on_loopback.get(text) or text.replace(":8000", f":{port}")

        def launch(name, arguments):
            env = {key: local(value) for key, value in services[name]["environment"].items()}
            path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
            env = os.environ | env | {"PATH": path, "TAILRACE_HOME": str(tmp_path)}
            return running.enter_context(Background([*map(local, arguments)], env))

        def healthy(name):
            return launch(name, services[name]["healthcheck"]["test"][1:]).popen.wait() == 0

        assert not healthy("api")
        assert not healthy("worker")
        launch("api", services["api"]["command"])
        wait_for(lambda: healthy("api"))

        url, token = f"http://127.0.0.1:{port}", SECRETS["TAILRACE_TOKEN"]
        for headers in ({}, {"Authorization": "Bearer wrong"}):
            assert Api(url, headers=headers).http.get(JOBS).status_code == 401
        api = Api(url, headers={"Authorization": f"Bearer {token}"})
        job = vary(OU, stop={"repeats": 500})
        job_id = api.submit(job)
        assert api.status(job_id)["status"] == "queued"

        for _ in range(2):
            launch("worker", services["worker"]["command"])
        wait_for(lambda: api.http.get("/healthz").json()["workers"] == 2)
        assert healthy("worker")
        assert digits(api.result(job_id)) == undisturbed(job)
        example = ROOT / "examples/double_well.yaml"
        assert command("submit", example, "--wait", url=url, token=token).returncode == 0
        assert not list(tmp_path.glob("*.db"))


def test_a_program_and_a_class_that_are_built_into_the_image_run_jobs(tmp_path):
    """The stage's own command builds them, in folders that stand for the image's."""
    files = "docker-compose.yml", "docker-compose.s3.yml", "docker-compose.models.yml"
    config = compose_config(*files, **SECRETS, STORAGE_PASSWORD="a password")
    services = YAML(typ="safe").load(config.stdout)["services"]
    for name in ("api", "worker"):
        assert services[name]["build"]["target"] == "with-models"
        assert services[name]["environment"]["TAILRACE_MODELS"] == "/models"
        assert "TAILRACE_STORAGE_URL" in services[name]["environment"]
    stage = (ROOT / "Dockerfile").read_text().partition(" AS with-models\n")[2].replace("\\\n", "")
    assert "\nCOPY my-models /models\n" in stage
    assert "!my-models" in (ROOT / ".dockerignore").read_text().split()
    assert re.findall(r"^USER (.*)", stage, re.MULTILINE)[-1] == "tailrace"

    needs("gfortran", "make", package=services["worker"]["build"]["args"]["PACKAGES"])
    models, python = tmp_path / "models", tmp_path / "python"
    program, own = (copy_example(models, each) for each in ("ou_fortran", "pendulum"))
    with zipfile.ZipFile(own / "mine-1-py3-none-any.whl", "w") as wheel:
        wheel.writestr("mine.py", "")
        wheel.writestr("mine-1.dist-info/METADATA", "Metadata-Version: 2.1\nName: mine\nVersion: 1")
        wheel.writestr("mine-1.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true")
        wheel.writestr("mine-1.dist-info/RECORD", "")
    (own / "requirements.txt").write_text("./mine-1-py3-none-any.whl")
    (source := next(own.glob("*.py"))).write_text(f"import mine\n{source.read_text()}")
    venv.create(python)
    building = re.findall(r"^RUN (.*)", stage, re.MULTILINE)[-1]
    building = building.replace("/models", str(models)).replace("/opt/tailrace", str(python))
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    subprocess.run(building, shell=True, check=True, env=env | {"UV_OFFLINE": "1"})

    env |= {"PYTHONPATH": str(next(python.glob("lib/*/site-packages")))}
    env |= {"TAILRACE_MODELS": str(models), "TAILRACE_HOME": str(tmp_path / "home")}
    for folder in (program, own):
        job = vary(read_file(folder / "job.yaml"), method={"name": "mc", "replicas": 2}, stop=None)
        (file := tmp_path / "job.json").write_text(json.dumps(job))
        done = subprocess.run([TAILRACE, "run", file, "--json"], env=env, capture_output=True)
        assert json.loads(done.stdout)["cost"]["steps"] > 0, done.stderr
