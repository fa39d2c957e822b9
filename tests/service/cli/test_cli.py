import contextlib
import json
import os
import pty
import signal
import subprocess

import pytest

from tailrace_workers.db.database import Database
from tailrace_workers.execution.worker_pool import notify_nobody
from tailrace_workers.jobs.store import Store
from tests.support.jobs import BLOW_UP, OU, digits, undisturbed, vary
from tests.support.processes import (
    TAILRACE,
    Background,
    alive,
    command,
    environment,
    free_port,
    wait_for,
)


@pytest.fixture(params=["run", pytest.param("submit", marks=pytest.mark.servers)])
def verb(request):
    """The two ways to wait for an answer."""
    if request.param == "run":
        return ["run"]
    return ["submit", "--wait", "--url", request.getfixturevalue("api").url]


@pytest.mark.slow
def test_json_prints_only_the_result(verb, job_file):
    done = command(*verb, job_file(OU), "--json")
    assert (done.returncode, done.stderr) == (0, "")
    assert digits(json.loads(done.stdout)) == undisturbed(OU)


@pytest.mark.slow
def test_a_terminal_shows_a_progress_bar_and_then_a_readable_answer(verb, job_file):
    job = vary(OU, name="[bold]as typed[/bold]", model__start="stationary", stop={"repeats": 3000})
    terminal, inside = pty.openpty()
    arguments, env = [TAILRACE, *verb, job_file(job)], environment() | {"TERM": "xterm"}
    with subprocess.Popen(arguments, stdout=inside, stderr=inside, env=env):
        os.close(inside)
        shown = b""
        with contextlib.suppress(OSError):
            while chunk := os.read(terminal, 4096):
                shown += chunk
    os.close(terminal)
    bar, _, answer = shown.decode().partition("[bold]as typed[/bold]")
    assert "━" in bar
    assert " repeats" in bar
    assert "Return time  about once in 6," in answer


@pytest.mark.slow
@pytest.mark.parametrize(
    ("job", "status", "said"),
    [
        (vary(OU, event__horizon=-1), 2, "event.horizon: must be greater than 0"),
        (vary(OU, model__name="uo"), 2, "model.name: unknown model 'uo'"),
        (BLOW_UP, 1, "blew up at t = 0.8"),
    ],
)
def test_the_exit_status_tells_a_refusal_from_a_failure(verb, job_file, job, status, said):
    done = command(*verb, job_file(job), "--json")
    assert (done.returncode, done.stdout) == (status, "")
    assert said in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("options", [[], ["--json"]])
def test_a_name_that_the_locale_cannot_show_does_not_lose_the_answer(options, job_file):
    arguments = [TAILRACE, "run", job_file(vary(OU, name="Été\n")), *options]
    shown = subprocess.check_output(arguments, env=environment() | {"PYTHONIOENCODING": "ascii"})
    assert json.loads(shown)["job"]["name"] == "Été\n" if options else b"Probability" in shown


def test_submit_without_waiting_prints_the_id(api, job_file):
    job_id = command("submit", job_file(OU), url=api.url).stdout.strip()
    assert api.result(job_id)["repeats"] == 20


@pytest.mark.slow
def test_submit_says_when_no_service_answers(job_file):
    done = command("submit", job_file(OU), url=f"127.0.0.1:{free_port()}")
    assert done.returncode == 1
    assert "tailrace serve" in done.stderr


@pytest.mark.servers
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_leaves_no_helper_and_keeps_its_work(stop, job_file, tmp_path):
    arguments = [TAILRACE, "run", job_file(vary(OU, stop={"repeats": 10**9})), "--workers=2"]
    with Background(arguments, environment(home=tmp_path)) as run:
        [helper] = wait_for(run.descendants)
        store = Store(Database(f"sqlite:///{tmp_path}/tailrace.db"), notify_nobody)
        pooled = wait_for(lambda: store.page(1, 0).items[0].progress.repeats)
        os.killpg(run.popen.pid, stop)
        assert run.popen.wait(30) == (130 if stop == signal.SIGINT else -stop)
        wait_for(lambda: not alive(helper))
        assert "Traceback" not in run.output
    [job] = store.page(10, 0).items
    assert job.status == ("cancelled" if stop == signal.SIGINT else "running")
    assert job.progress.repeats >= pooled


@pytest.mark.slow
def test_models_are_listed():
    assert "alpha=1, sigma=1" in command("models").stdout
    names = [model["name"] for model in json.loads(command("models", "--json").stdout)]
    assert {"brownian", "charney_devore", "equations", "lorenz63", "lorenz96", "ou"} <= set(names)


@pytest.mark.slow
def test_a_pipe_that_closes_early_is_no_error_to_report(job_file):
    reading, writing = os.pipe()
    os.close(reading)
    arguments = [TAILRACE, "run", job_file(OU), "--json"]
    done = subprocess.run(arguments, env=environment(), stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert b"pipe" not in done.stderr.lower()
    assert done.returncode == 1
