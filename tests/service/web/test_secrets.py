"""The home folder is private, and no secret reaches a proxy or an error."""

import stat
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest

import tailrace
from tailrace.util.credentials import keep_a_token, without_secrets
from tailrace.util.errors import ServiceError, SetupError
from tailrace.util.folders import cache_folder
from tailrace_service.cli.coupling import write_scaffold
from tailrace_workers.db.database import Database
from tailrace_workers.settings import check_storage
from tests.support.processes import free_port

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


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost", "[::1]"])
def test_the_stored_token_goes_straight_to_loopback(home, proxy, direct, host):
    stored = keep_a_token()
    for token in (None, "given\n"):
        with tailrace.Client(f"http://{host}:{free_port()}", token) as client:
            client.delete("abc")
    assert (proxy, direct) == ([], [f"Bearer {stored}", "Bearer given"])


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


@pytest.mark.parametrize("secret", ["hunter2", "a/hunter2"])
def test_keys_in_a_buckets_url_are_refused_and_not_quoted(monkeypatch, secret):
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{free_port()}")
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.setenv(name, "unused")
    monkeypatch.setenv("TAILRACE_STORAGE_URL", f"s3://key:{secret}@bucket/prefix")
    with pytest.raises(SetupError, match="AWS_SECRET_ACCESS_KEY") as error:
        check_storage()
    assert "hunter2" not in str(error.value)


def test_another_stores_errors_lose_the_password_and_the_query():
    url = "sftp://me:p%40ss@host/jobs?key=k"
    assert without_secrets(f"{url} refused p@ss", url) == "sftp://me:***@host/jobs?*** refused ***"
