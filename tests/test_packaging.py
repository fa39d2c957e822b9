"""Fresh installs, used from another folder. These tests download the dependencies."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.jobs import OU, digits, undisturbed
from tests.support.processes import Serve, command

ROOT = Path(__file__).parents[1]
UV = Path(sys.executable).with_name("uv")
FOLDERS = ["core", "models", "workers", "service", "examples"]
SHIPPED = [*FOLDERS, "pyproject.toml", "README.md", "LICENSE"]


def run(*arguments, cwd=ROOT):
    done = subprocess.run(arguments, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def wheel(folder):
    run(UV, "build", "--out-dir", folder)  # by way of the source distribution
    [built] = folder.glob("*.whl")
    return built


def git_url(folder):
    if not shutil.which("git"):
        pytest.skip("needs git: apt-get install git")
    run("git", "init", folder)
    git = ["git", f"--git-dir={folder}/.git", "--work-tree=.", "-c", "commit.gpgsign=false"]
    run(*git, "add", *SHIPPED)
    run(*git, "-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "Test")
    return f"git+{folder.as_uri()}"


@pytest.mark.servers
@pytest.mark.timeout(600)
@pytest.mark.parametrize("source", [wheel, git_url])
def test_an_install_serves_a_job_from_another_folder(source, tmp_path):
    locked, python = tmp_path / "locked.txt", tmp_path / "venv/bin/python"
    locked.write_text(run(UV, "export", "--frozen", "--no-hashes", "--no-emit-project"))
    run(UV, "venv", "--python", sys.executable, tmp_path / "venv")
    options = ["--python", python, "--no-compile-bytecode", "-c", locked]
    run(UV, "pip", "install", *options, source(tmp_path / "source"))

    elsewhere = tmp_path / "elsewhere"
    elsewhere.mkdir()
    (elsewhere / "job.json").write_text(json.dumps(OU))
    (elsewhere / "random.py").write_text("raise SystemExit('a user file shadowed a module')")
    where = {"program": python.with_name("tailrace"), "cwd": elsewhere, "home": tmp_path / "home"}
    with Serve(1, closed=True, **where) as service:
        done = command("submit", "job.json", "--wait", "--json", url=service.api.url, **where)
        assert "Seven sigma" in service.api.http.get("/new").text
        assert service.api.http.get("/static/style.css").is_success
    assert digits(json.loads(done.stdout)) == undisturbed(OU)
    [record] = tmp_path.glob("venv/lib/*/site-packages/tailrace-*/RECORD")
    installed = {line.split("/")[0] for line in record.read_text().splitlines()}
    packages = {"tailrace", "tailrace_models", "tailrace_workers", "tailrace_service"}
    assert installed - {"..", record.parent.name} == packages
