"""The home folder is private, and no secret reaches a proxy or an error."""

import os
import socket
import stat
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest

import tailrace
from tailrace.util.credentials import keep_a_token, without_secrets
from tailrace.util.errors import ServiceError, SetupError
from tailrace.util.folders import cache_folder
from tailrace.util.storage import storage
from tailrace_service.cli.coupling import write_scaffold
from tailrace_service.network import listen
from tailrace_workers.db.database import Database
from tailrace_workers.settings import check_storage
from tests.support.processes import Background, free_port

WRITERS = {
    "a database elsewhere": lambda folder: Database(f"sqlite:///{folder}/jobs.db").close(),
    "the cache": lambda folder: cache_folder(),
    "a new model": lambda folder: write_scaffold("mine", "command"),
    "the token": lambda folder: keep_a_token(),
}


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("TAILRACE_HOME", str(tmp_path / "home"))
    monkeypatch.delenv("TAILRACE_CACHE")
    return tmp_path / "home"


@pytest.fixture
def proxy(monkeypatch):
    """The tokens that were sent to the proxy which the environment names."""
    seen = []

    class Handler(BaseHTTPRequestHandler):
        def do_DELETE(self):
            seen.append(self.headers["Authorization"])
            self.send_response_only(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        for name in ("http_proxy", "all_proxy"):
            monkeypatch.setenv(name, f"http://127.0.0.1:{server.server_port}")
        yield seen
        server.shutdown()


@pytest.fixture
def direct(monkeypatch):
    """The tokens that were sent with no proxy. These requests go nowhere."""
    seen = []

    def answer(request):
        seen.append(request.headers.get("Authorization"))
        return httpx.Response(204)

    monkeypatch.setattr(httpx, "HTTPTransport", lambda: httpx.MockTransport(answer))
    return seen


@pytest.mark.parametrize("existed", [False, True])
@pytest.mark.parametrize("writer", WRITERS)
def test_whatever_writes_first_the_home_folder_is_private(home, writer, existed):
    if existed:
        home.mkdir()
        home.chmod(0o775)
    WRITERS[writer](home.parent)
    assert stat.S_IMODE(home.stat().st_mode) == 0o700


def test_a_folder_that_all_users_share_is_refused_and_left_open(home):
    home.mkdir()
    home.chmod(0o1777)
    with pytest.raises(SetupError, match="a folder of your own"):
        Database(None)
    assert (stat.S_IMODE(home.stat().st_mode), [*home.iterdir()]) == (0o1777, [])


@pytest.mark.parametrize(
    ("listening", "host"),
    [("127.0.0.1", "127.0.0.1"), ("127.0.0.1", "localhost"), ("::1", "[::1]")],
)
def test_the_stored_token_goes_straight_to_its_own_service(home, proxy, direct, listening, host):
    stored = keep_a_token()
    with listen(listening, 0) as service:
        for token in (None, "given\n"):
            with tailrace.Client(f"http://{host}:{service.getsockname()[1]}", token) as client:
                client.delete("abc")
    assert (proxy, direct) == ([], [f"Bearer {stored}", "Bearer given"])


def test_another_program_on_loopback_gets_no_stored_token(home, direct):
    keep_a_token()
    with listen("127.0.0.1", 0) as service:
        port = service.getsockname()[1]
        for elsewhere in (f"127.0.0.1:{free_port()}", f"127.0.0.2:{port}", f"[::1]:{port}"):
            with tailrace.Client(elsewhere) as client:
                client.delete("abc")
    code = (
        f"import socket; s = socket.create_server(('127.0.0.1', {port})); print('up'); s.accept()"
    )
    with Background([sys.executable, "-uS", "-c", code]) as successor:
        successor.said("up")
        with tailrace.Client(f"127.0.0.1:{port}") as client:
            client.delete("abc")
    assert direct == [None] * 4


def test_each_try_asks_again_who_has_the_port(home, monkeypatch):
    stored, port, seen, open_now = keep_a_token(), free_port(), [], []

    def answer(request):
        seen.append((request.url.host, request.headers.get("Authorization")))
        if len(seen) == 1:  # the service starts as the request is on its way
            open_now.append(listen("127.0.0.1", port))
            return httpx.Response(401)
        open_now[0].close()
        return httpx.Response(503 if len(seen) == 2 else 204)

    monkeypatch.setattr(httpx, "HTTPTransport", lambda: httpx.MockTransport(answer))
    with tailrace.Client(f"localhost:{port}") as client:
        client.delete("abc")
    assert seen == [("localhost", None), ("127.0.0.1", f"Bearer {stored}"), ("localhost", None)]


def test_a_service_forgets_those_that_ended_on_its_own_machine(home):
    (folder := home / "listeners").mkdir(parents=True)
    for host in (socket.gethostname(), "another"):
        (folder / f"{2**22 + 1}@{host}").touch()
    listen("127.0.0.1", 0).close()
    left = {f"{2**22 + 1}@another", f"{os.getpid()}@{socket.gethostname()}"}
    assert {each.name for each in folder.iterdir()} == left


def test_another_host_gets_no_stored_token_and_a_proxy_gets_none_at_all(home, proxy, direct):
    keep_a_token()
    for token in (None, "given"):
        with tailrace.Client("http://localhost.invalid", token) as client:
            client.delete("abc")
    assert (proxy, direct) == ([None], ["Bearer given"])


@pytest.mark.parametrize(
    ("url", "token"),
    [
        ("http://me:hunter2@127.0.0.1:port", None),
        ("http://me:hunter2/x@127.0.0.1", None),
        ("http://127.0.0.1/sign-in?token=hunter2", None),
        ("http://127.0.0.1", "hunter2\nhunter2"),
    ],
)
def test_the_clients_errors_hold_no_secret(url, token):
    with pytest.raises(ServiceError) as error:
        tailrace.Client(url, token)
    assert "hunter2" not in str(error.value)


@pytest.mark.parametrize(
    "place",
    [
        "me@127.0.0.1:{}/jobs?password=hunter2",
        "me@127.0.0.1:{}/jobs?sslpassword=hunter2",
        "me@127.0.0.1:{0}/jobs?password=hunter2@127.0.0.1:{0}",
        "me:p@hunter2@127.0.0.1:{}/jobs",
    ],
)
def test_the_databases_errors_hold_no_password(place):
    with pytest.raises(SetupError, match="TAILRACE_DATABASE_URL") as error:
        Database(f"postgresql://{place.format(free_port())}")
    assert "hunter2" not in str(error.value)


@pytest.fixture
def no_bucket(monkeypatch):
    """The address of an S3 server that is not there."""
    monkeypatch.setenv("AWS_ENDPOINT_URL", address := f"http://127.0.0.1:{free_port()}")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.setenv(name, "unused")
    return address


@pytest.mark.parametrize(
    "url",
    [
        "s3://key:hunter2@bucket/prefix",
        "s3://key:a/hunter2@bucket/prefix",
        "s3://bucket?secret=hunter2/a",
        "simplecache::s3://key:hunter2/a@bucket",
    ],
)
def test_keys_in_a_buckets_url_are_refused_and_not_quoted(monkeypatch, no_bucket, url):
    monkeypatch.setenv("TAILRACE_STORAGE_URL", url)
    with pytest.raises(SetupError, match="AWS_SECRET_ACCESS_KEY") as error:
        check_storage()
    assert "hunter2" not in str(error.value)


@pytest.mark.parametrize("name", ["AWS_ENDPOINT_URL", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN"])
def test_a_buckets_errors_hold_no_secret_of_the_environment(monkeypatch, no_bucket, name):
    secret = no_bucket.replace("//", "//key:hunter2@") if "URL" in name else "hunter2\n"
    monkeypatch.setenv(name, secret)
    monkeypatch.setenv("TAILRACE_STORAGE_URL", f"s3://bucket/{name}")

    def refuse(*_):
        raise ValueError(f"Invalid value {secret!r}")

    monkeypatch.setattr(storage()._fs, "pipe_file", refuse)
    with pytest.raises(SetupError, match=r"Invalid value .*\*\*\*") as error:
        check_storage()
    assert "hunter2" not in str(error.value)


def test_another_stores_errors_lose_the_password_and_the_query():
    url = "sftp://me:p%40ss@host/jobs?key=k"
    assert without_secrets(f"{url} refused p@ss", url) == "sftp://me:***@host/jobs?*** refused ***"
