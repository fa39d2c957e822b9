"""Real PostgreSQL and Redis servers of the tests' own, on loopback."""

import contextlib
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.support.processes import Background, free_port


class Postgres:
    def __init__(self, programs, folder):
        self._programs, self._folder, self._port = programs, folder, free_port()
        # PostgreSQL will not run as root.
        self._user = "postgres" if os.geteuid() == 0 else None
        if self._user:
            shutil.chown(folder, self._user)
        self._run("initdb", "--auth=trust", "--username=tailrace", "--encoding=UTF8", "--no-sync")

    def url(self, name="postgres"):
        return f"postgresql://tailrace@127.0.0.1:{self._port}/{name}"

    def start(self):
        options = f"-h 127.0.0.1 -p {self._port} -k {self._folder}"
        self._run("pg_ctl", "start", "--wait", f"--log={self._folder}/log", "-o", options)

    def crash(self):
        self._run("pg_ctl", "stop", "--wait", "--mode=immediate")

    def _run(self, program, *arguments):
        command = [self._programs / program, "-D", f"{self._folder}/data", *arguments]
        subprocess.run(command, user=self._user, cwd=self._folder, check=True, capture_output=True)


@contextlib.contextmanager
def postgres_server():
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    initdb = shutil.which("initdb") or (debian and debian[-1])
    if not initdb:
        pytest.skip("needs PostgreSQL: apt-get install postgresql, or brew install postgresql")
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        server = Postgres(Path(initdb).resolve().parent, folder)
        server.start()
        try:
            yield server
        finally:
            server.crash()


@contextlib.contextmanager
def redis_server():
    """Yields its URL."""
    if not shutil.which("redis-server"):
        pytest.skip("needs Redis: apt-get install redis-server, or brew install redis")
    port = free_port()
    command = ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""]
    with Background(command) as server:
        server.said("Ready to accept")
        yield f"redis://127.0.0.1:{port}/0"
