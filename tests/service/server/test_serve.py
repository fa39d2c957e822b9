"""`tailrace serve` as a whole: the same digits in any set-up, and parts that are kept running."""

import json
import os
import signal

import httpx
import psutil
import pytest

from tests.support.jobs import OU, digits, undisturbed, vary
from tests.support.processes import Api, Serve, alive, command, wait_for

PRECISE = vary(OU, model__start="stationary", stop={"relative_error": 0.025})
LONG = vary(OU, stop={"repeats": 1500})


@pytest.fixture(scope="module")
def long_digits():
    return undisturbed(LONG)


@pytest.mark.servers
@pytest.mark.parametrize(
    ("workers", "database_url"),
    [(1, "sqlite"), (2, "postgresql")],
    indirect=["database_url"],
)
def test_one_seed_gives_the_same_digits_everywhere(workers, database_url, job_file):
    expected = undisturbed(PRECISE)
    with Serve(workers, database_url=database_url) as service:
        assert digits(service.api.run(PRECISE)) == expected
    run = command(
        "run", job_file(PRECISE), "--json", f"--workers={workers}", database_url=database_url
    )
    assert digits(json.loads(run.stdout)) == expected


@pytest.mark.servers
def test_parts_that_die_are_restarted_and_the_job_goes_on(tmp_path, long_digits):
    with Serve(2, home=tmp_path, lease_seconds=2) as service:
        job_id = service.api.submit(LONG)
        service.api.under_way(job_id)
        parts = ["tailrace_service worker", "tailrace_service api", "unixsocket"]
        victims = [victim for part in parts for victim in service.descendants(part)]
        doomed = [each for victim in victims for each in (victim, *victim.children(recursive=True))]
        for victim in victims:
            victim.kill()
        wait_for(lambda: not any(map(alive, doomed)))
        assert digits(Api(service.api.url).result(job_id)) == long_digits
        assert [len(service.descendants(part)) for part in parts] == [1, 1, 1]


@pytest.mark.servers
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_stopping_leaves_no_process_and_the_job_resumes_at_the_next_start(
    stop, tmp_path, long_digits
):
    with Serve(2, home=tmp_path / "home", lease_seconds=3) as service:
        job_id = service.api.submit(LONG)
        service.api.under_way(job_id)
        parts = service.descendants()
        assert len(parts) >= 5
        os.killpg(service.popen.pid, stop)  # as a terminal does
        assert service.popen.wait(30) == (-stop if stop == signal.SIGKILL else 0)
        wait_for(lambda: not any(map(alive, parts)), seconds=5)
        assert "Traceback" not in service.output
    moved = (tmp_path / "home").rename(tmp_path / "moved")
    with Serve(1, home=moved) as service:
        assert digits(service.api.result(job_id)) == long_digits
        assert stop == signal.SIGKILL or "lease ran out" not in service.output


@pytest.mark.servers
def test_it_listens_on_loopback_alone_even_from_a_deep_home(tmp_path):
    with Serve(1, home=tmp_path / ("deep " * 40) / "100% é?") as service:
        assert service.api.run(OU)["repeats"] == 20
        processes = [psutil.Process(service.popen.pid), *service.descendants()]
        listening = [c for p in processes for c in p.net_connections() if c.status == "LISTEN"]
        assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}

        taken = command("serve", "--port", httpx.URL(service.api.url).port, home=tmp_path)
        assert taken.returncode == 2
        assert "Choose another with --port" in taken.stderr


@pytest.mark.servers
@pytest.mark.parametrize(
    ("arguments", "settings", "advice"),
    [
        (["serve", "--host=0.0.0.0", "--no-token"], {}, "anyone on the network"),
        (["serve", "--port=0"], {"broker_url": "amqp://"}, "must begin with one of redis://"),
        (["serve", "--port=0"], {"database_url": "nonsense"}, "TAILRACE_DATABASE_URL"),
        (["serve", "--port=0"], {"lease_seconds": "soon"}, "TAILRACE_LEASE_SECONDS"),
        (["worker"], {"worker_models": "ou, oo"}, "unknown model 'oo'"),
        (["api"], {}, "Set TAILRACE_BROKER_URL"),
        (["worker"], {}, "Set TAILRACE_BROKER_URL"),
    ],
)
def test_a_bad_set_up_is_refused_with_advice(arguments, settings, advice):
    done = command(*arguments, **settings)
    assert done.returncode == 2
    assert advice in done.stderr
    assert "Traceback" not in done.stderr
