import json
import socket
import socketserver
import threading

import pytest
import xarray
from rich.console import Console

import tailrace
from tests.support.jobs import BLOW_UP, OU, digits, undisturbed, vary
from tests.support.processes import command

ENDLESS = vary(OU, stop={"repeats": 10**9})


@pytest.fixture
def client(api):
    with tailrace.Client(api.url) as opened:
        yield opened


def test_a_job_goes_from_a_file_to_a_typed_result_and_a_download(client, job_file, tmp_path):
    job = client.submit(job_file(OU))
    result = client.wait(job)
    assert digits(result) == undisturbed(OU)
    with xarray.open_dataset(client.download(job.id, tmp_path / "a.NC")) as saved:
        assert saved.probability == result.probability.estimate
    client.delete(job)
    with pytest.raises(tailrace.ServiceError, match="no job with this id"):
        client.get(job)


def test_a_job_is_streamed_cancelled_resumed_and_extended(client):
    job = client.submit(ENDLESS)
    with pytest.raises(TimeoutError, match="goes on"):
        client.wait(job, timeout=0.1)
    seen = []
    for status in client.stream(job):
        seen.append(status.status)
        if status.progress.repeats and status.status == "running":
            client.cancel(job)
    assert seen[-2:] == ["running", "cancelled"]
    with pytest.raises(tailrace.JobFailed, match="cancelled"):
        client.wait(job)
    assert client.resume(job).status in ("queued", "running")
    repeats = client.cancel(job).progress.repeats + 10
    result = client.wait(client.extend(job, repeats=repeats))
    assert digits(result) == undisturbed(vary(OU, stop={"repeats": repeats}))


def test_refusals_and_failures_are_those_of_a_local_run(client):
    with pytest.raises(tailrace.JobRefused) as refused:
        client.submit(vary(OU, model__name="uo"))
    assert refused.value.problems[0].field == "model.name"
    with pytest.raises(tailrace.JobFailed, match="blew up"):
        client.wait(client.submit(BLOW_UP))
    with pytest.raises(tailrace.ServiceError, match="not a job's id"):
        client.delete("../jobs")


def test_a_list_goes_through_the_pages(client, monkeypatch):
    monkeypatch.setattr("tailrace.client._PAGE", 2)
    ids = [client.submit(vary(OU, name=f"paged {each}")).id for each in range(5)]
    assert [job.id for job in client.list(search="paged", limit=None)] == ids[::-1]
    assert [job.id for job in client.list(search="paged", limit=3)] == ids[:1:-1]


def test_a_notebook_gets_a_plain_bar(client, monkeypatch, capsys):
    monkeypatch.setattr(
        "tailrace.output.progress_bar.Console", lambda **_: Console(force_jupyter=True)
    )
    client.wait(client.submit(OU))
    assert "[####################] 100% p " in capsys.readouterr().out


@pytest.fixture
def lossy_url(api):
    """A relay to the service that loses every other answer."""
    losing = False

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            nonlocal losing
            losing = not losing
            with socket.create_connection(("127.0.0.1", api.http.base_url.port)) as onward:
                request = self.request.recv(65536)
                while request.startswith(b"POST") and not request.endswith(b"}"):
                    request += self.request.recv(65536)
                onward.sendall(request.replace(b"keep-alive", b"close"))
                answer = onward.makefile("rb").read()
            self.request.sendall(b"" if losing else answer)

    with socketserver.TCPServer(("127.0.0.1", 0), Relay) as relay:
        threading.Thread(target=relay.serve_forever).start()
        yield f"127.0.0.1:{relay.server_address[1]}"
        relay.shutdown()


def test_a_call_whose_answer_is_lost_is_carried_out_once(client, lossy_url):
    lossy = tailrace.Client(lossy_url)
    job = lossy.submit(vary(OU, name="sent twice"))
    assert [each.id for each in client.list(search="sent twice")] == [job.id]
    lossy.delete(job)
    assert client.list(search="sent twice") == []


def test_a_script_that_is_run_again_gets_its_job_back(client):
    first, again = (client.submit(OU, idempotency_key="figure 3") for _ in range(2))
    assert first.id == again.id != client.submit(OU).id


@pytest.mark.parametrize("place", ["here", "on a service"])
def test_the_commands_manage_a_job(place, api, job_file, tmp_path):
    where = {"home": tmp_path} if place == "here" else {"url": api.url}
    begin = ["run"] if place == "here" else ["submit", "--wait"]

    def says(*arguments):
        done = command(*arguments, cwd=tmp_path, **where)
        assert done.returncode == 0, done.stderr
        return done.stdout

    job_id = says(*begin, job_file(vary(OU, name="../Été 1"))).split()[-1]
    assert job_id in says("list", "--status=succeeded", "--search=Été").splitlines()[1]
    longer = says("extend", job_id, "--repeats=30", "--wait", "--json")
    assert digits(json.loads(longer)) == undisturbed(vary(OU, name="../Été 1", stop__repeats=30))
    assert "30 repeats" in says("show", job_id)
    assert says("plot", job_id, "--plot=paths").strip() == f"ete-1-{job_id}-paths.png"
    says("export", job_id, "out.json")
    assert json.loads((tmp_path / "out.json").read_text()) == json.loads(longer)
    assert "already succeeded" in command("cancel", job_id, **where).stderr
    says("delete", job_id)
    gone = command("show", job_id, **where)
    assert (gone.returncode, "no job with this id" in gone.stderr) == (1, True)
