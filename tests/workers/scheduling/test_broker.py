"""On real Redis servers and sentinels."""

import pytest
import redis
from kombu.exceptions import OperationalError

from tailrace.util.errors import SetupError
from tailrace_workers.scheduling.broker import Notifier, celery_app, checked_url
from tests.support.jobs import OU
from tests.support.processes import TAILRACE, Background, Serve, environment, free_port, wait_for
from tests.support.servers import redis_server, self_signed, start_redis, start_sentinel


def connect(url):
    with celery_app(url, set_as_current=False) as app, app.connection_for_write() as connection:
        return connection.ensure_connection(max_retries=0).default_channel.client.ping()


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    return self_signed(tmp_path_factory.mktemp("tls"))


@pytest.mark.servers
def test_another_applications_celery_settings_are_ignored(monkeypatch):
    with redis_server() as ours:
        theirs = ours.replace("/0", "/1")
        for name in ("CELERY_BROKER_URL", "CELERY_BROKER_WRITE_URL"):
            monkeypatch.setenv(name, theirs)
        Notifier(ours).notify(2)
        with redis.Redis.from_url(ours) as client:
            wait_for(lambda: client.llen("tailrace") == 2, seconds=10)
            assert list(client.info("keyspace")) == ["db0"]


@pytest.mark.servers
def test_a_job_runs_through_sentinels_amid_other_celery_settings(tmp_path, monkeypatch):
    master, dead, sentinel = free_port(), free_port(), free_port()
    for name in ("BROKER_URL", "RESULT_BACKEND", "BROKER_READ_URL", "BROKER_WRITE_URL"):
        for prefix in ("", "CELERY_"):
            monkeypatch.setenv(prefix + name, f"redis://:a%40b@127.0.0.1:{master}/1")
    for name in ("APP", "LOADER", "CONFIG_MODULE"):
        for prefix in ("", "CELERY_"):
            monkeypatch.setenv(prefix + name, "shop.celery")
    monkeypatch.setenv("DJANGO_SETTINGS_MODULE", "shop.settings")
    url = f"sentinel://:a%40b@127.0.0.1:{dead};sentinel://127.0.0.1:{sentinel}/3"
    url += "?master_name=main&sentinel_password=watch"
    with (
        start_redis(master, "--requirepass", "a@b"),
        start_sentinel(tmp_path, sentinel, master, "a@b", "--requirepass", "watch"),
        Serve(1, broker_url=url, home=tmp_path / "home") as service,
        redis.Redis("127.0.0.1", master, password="a@b") as client,
    ):
        assert service.api.ended(service.api.submit(OU))["status"] == "succeeded"
        assert list(client.info("keyspace")) == ["db3"]
        assert "did not answer" not in service.output


@pytest.mark.servers
def test_tls_checks_the_certificate_and_the_host_unless_told_not_to(tls):
    (certificate, options), port = tls, free_port()
    url = f"rediss://127.0.0.1:{port}/0"
    trusting = f"{url}?ssl_ca_certs={certificate}"
    misnamed = trusting.replace("127.0.0.1", "localhost")
    with start_redis(0, "--tls-port", port, *options):
        with pytest.raises(OperationalError, match=r"certificate verify failed: self.signed"):
            connect(url)
        with pytest.raises(OperationalError, match="Hostname mismatch"):
            connect(misnamed)
        assert connect(trusting)
        assert connect(f"{misnamed}&ssl_check_hostname=false")
        assert connect(f"{url}?ssl_cert_reqs=none")
        assert connect(f"{url}?ssl_cert_reqs=CERT_NONE")


@pytest.mark.servers
def test_each_server_of_a_list_is_verified(tls):
    port = free_port()
    url = f"rediss://127.0.0.1:{free_port()}/0;rediss://127.0.0.1:{port}/0"
    with (
        start_redis(0, "--tls-port", port, *tls[1]),
        celery_app(url, set_as_current=False) as app,
        app.connection_for_write() as connection,
    ):
        connection.maybe_switch_next()
        with pytest.raises(OperationalError, match="certificate verify failed"):
            connection.ensure_connection(max_retries=0)


@pytest.mark.servers
def test_sentinels_and_their_master_can_use_tls(tls, tmp_path):
    (certificate, options), master, sentinel = tls, free_port(), free_port()
    url = f"sentinel://:word@127.0.0.1:{sentinel}/0?master_name=main"
    with (
        start_redis(0, "--tls-port", master, "--requirepass", "word", *options),
        start_sentinel(tmp_path, 0, master, "word", "--tls-port", sentinel, *options),
    ):
        assert connect(f"{url}&ssl_ca_certs={certificate}")
        with pytest.raises(OperationalError, match="certificate verify failed"):
            connect(f"{url}&ssl_cert_reqs=required")


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("sentinel://127.0.0.1", "name the master"),
        ("sentinel://127.0.0.1?mastername=a", "did you mean 'master_name'"),
        ("sentinel://127.0.0.1/1;sentinel://127.0.0.1:1/2?master_name=a", "cannot differ"),
        ("sentinel://127.0.0.1?master_name=a;redis://127.0.0.1", "must begin with sentinel://"),
        ("redis://127.0.0.1?master_name=a", "only for a URL that begins with sentinel://"),
        ("redis://127.0.0.1;amqp://127.0.0.1", "must begin with one of"),
        ("redis://:secret/word@127.0.0.1", "Percent-encode"),
        ("redis://:12/secret@127.0.0.1", "Percent-encode"),
        ("redis://:12?secret=x@127.0.0.1", "Percent-encode"),
        ("redis://:?secret@127.0.0.1", "Percent-encode"),
        ("redis://:12#secret@127.0.0.1", "Percent-encode"),
        ("redis://127.0.0.1?password=secret", "unknown option 'password'"),
        ("rediss://:secret@127.0.0.1?ssl_cert_reqs=yes", "required, optional or none"),
        ("rediss://127.0.0.1?ssl_ca_certs=/no/ca.pem", "/no/ca.pem, which does not exist"),
    ],
)
def test_a_url_that_cannot_work_is_refused_with_the_cause(url, cause):
    with pytest.raises(SetupError, match=f"TAILRACE_BROKER_URL.*{cause}") as error:
        checked_url(url)
    assert "secret" not in str(error.value)


@pytest.mark.servers
@pytest.mark.parametrize(
    "url",
    [
        "redis://:hunter2@127.0.0.1:{}/0",
        "sentinel://:hunter2@127.0.0.1:{}/0?master_name=main&sentinel_password=hunter2",
    ],
)
def test_a_password_that_is_refused_reaches_no_log(url, caplog):
    url = url.format(port := free_port())
    settings = environment(broker_url=url, log_level="debug")
    with (
        start_redis(port, "--requirepass", "another"),
        Background([TAILRACE, "worker", "--workers=1"], settings) as worker,
    ):
        Notifier(url).notify(1)
        wait_for(lambda: "did not answer" in caplog.text)
        worker.said("(?s)Cannot connect to.*Trying again")
        assert "hunter2" not in worker.output + caplog.text
        for process in [*worker.descendants(), worker.popen]:  # it would be slow to stop
            process.kill()
