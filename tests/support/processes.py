"""Real Tailrace processes, started as a user would start them."""

import contextlib
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
import psutil

TAILRACE = str(Path(sys.executable).with_name("tailrace"))
JOBS = "/api/v1/jobs"


def wait_for(condition, seconds=90, pause=0.02):
    """The condition's first true value."""
    give_up_at = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < give_up_at, f"waited {seconds} s in vain"
        time.sleep(pause)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def environment(**settings):
    """This process's environment with `TAILRACE_` settings added."""
    return os.environ | {f"TAILRACE_{key.upper()}": str(value) for key, value in settings.items()}


def command(*arguments, program=TAILRACE, cwd=None, **settings):
    return subprocess.run(
        [program, *map(str, arguments)],
        env=environment(**settings),
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=240,
    )


class Background:
    """A process in a session of its own, ended with all that it started."""

    def __init__(self, arguments, env=None, cwd=None):
        self._log = tempfile.NamedTemporaryFile(suffix=".log")  # noqa: SIM115
        self.popen = subprocess.Popen(
            arguments,
            env=env,
            cwd=cwd,
            stdout=self._log,
            stderr=subprocess.STDOUT,
            start_new_session=True,
            # A shell makes its background jobs deaf to Ctrl-C, and children inherit that.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    @property
    def output(self):
        return Path(self._log.name).read_text()

    def said(self, pattern):
        def found():
            match = re.search(pattern, self.output)
            assert match or self.popen.poll() is None, self.output
            return match

        return wait_for(found)

    def descendants(self, containing=""):
        found = []
        with contextlib.suppress(psutil.NoSuchProcess):
            for process in psutil.Process(self.popen.pid).children(recursive=True):
                with contextlib.suppress(psutil.Error):
                    if alive(process) and containing in " ".join(process.cmdline()):
                        found.append(process)
        return found

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.popen.poll() is None:
            descendants = self.descendants()
            self.popen.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.popen.wait(20)
            self.popen.kill()
            self.popen.wait()
            for process in filter(alive, descendants):
                process.kill()
        self._log.close()


class Api:
    def __init__(self, url, token=None, **options):
        self.url, self.token = url, token
        self.http = httpx.Client(base_url=url, timeout=60, trust_env=False, **options)
        if token:
            self.http.headers["Authorization"] = f"Bearer {token}"

    def submit(self, job):
        response = self.http.post(JOBS, json=job)
        assert response.status_code == 202, response.text
        return response.json()["id"]

    def status(self, job_id):
        return self.http.get(f"{JOBS}/{job_id}").raise_for_status().json()

    def ended(self, job_id, pause=0.02):
        def last_status():
            job = self.status(job_id)
            return job["status"] not in ("queued", "running") and job

        return wait_for(last_status, seconds=200, pause=pause)

    def result(self, job_id, pause=0.02):
        job = self.ended(job_id, pause)
        assert job["status"] == "succeeded", job
        return self.http.get(f"{JOBS}/{job_id}/result").raise_for_status().json()

    def run(self, job, pause=0.02):
        return self.result(self.submit(job), pause)

    def under_way(self, job_id):
        """Wait until some repeats are pooled and more are to come."""
        wait_for(lambda: self.status(job_id)["progress"]["repeats"])
        job = self.status(job_id)
        assert job["status"] == "running", "the job was too short to be caught running"
        return job


class Serve(Background):
    """`tailrace serve` on a free port, with --no-token unless it is `closed` or given a token.

    If it is `closed`, its `api` sends the token that it made.
    """

    def __init__(self, workers, program=TAILRACE, cwd=None, closed=False, **settings):
        arguments = [program, "serve", "--port=0", f"--workers={workers}"]
        arguments += ["--no-token"] * (not closed and "token" not in settings)
        super().__init__(arguments, environment(**settings), cwd)
        self.home = settings.get("home")
        self._closed = closed

    def __enter__(self):
        try:
            url = self.said(r"Ready at (\S+)")[1]
            link = self.said(r"\S+token=(\S+)\n") if self._closed else (None, None)
            self.link, self.api = link[0] and link[0].strip(), Api(url, link[1])
        except BaseException:
            self.__exit__()
            raise
        return self

    def pool_children(self):
        return self.descendants("spawn_main")
