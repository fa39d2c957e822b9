"""Real PostgreSQL, Redis, S3 and Slurm servers of the tests' own, on loopback."""

import contextlib
import getpass
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import psutil
import pytest

from tests.support.processes import Background, alive, free_port, wait_for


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

    def kill(self):
        lock = Path(self._folder, "data", "postmaster.pid")
        server = psutil.Process(int(lock.read_text().split()[0]))
        server.suspend()  # so that it starts no more
        doomed = [*server.children(), server]
        for process in doomed:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        wait_for(lambda: not any(map(alive, doomed)))
        for stale in (lock, *Path(self._folder).glob(".s.PGSQL*")):  # a zombie would hold them
            stale.unlink()

    def _run(self, program, *arguments):
        command = [self._programs / program, "-D", f"{self._folder}/data", *arguments]
        subprocess.run(command, user=self._user, cwd=self._folder, check=True, capture_output=True)


def _short_folder():
    """A socket's path has a limit on its length, and another user must be able to get there."""
    usual = Path(tempfile.gettempdir())
    return usual if len(str(usual)) < 20 and usual.stat().st_mode & 1 else "/tmp"


@contextlib.contextmanager
def postgres_server():
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    initdb = shutil.which("initdb") or (debian and debian[-1])
    if not initdb:
        pytest.skip("needs PostgreSQL: apt-get install postgresql, or brew install postgresql")
    with tempfile.TemporaryDirectory(dir=_short_folder()) as folder:
        server = Postgres(Path(initdb).resolve().parent, folder)
        server.start()
        try:
            yield server
        finally:
            server.crash()


def _redis(*arguments):
    if not shutil.which("redis-server"):
        pytest.skip("needs Redis: apt-get install redis-server, or brew install redis")
    return Background(["redis-server", *map(str, arguments), "--bind", "127.0.0.1"])


def start_redis(port, *options):
    server = _redis("--port", port, "--save", "", *options)
    server.said("Ready to accept")
    return server


def start_sentinel(folder, port, master_port, master_password, *options):
    """It watches a master named `main`."""
    conf = folder / f"sentinel-{port}.conf"
    conf.write_text(
        f"sentinel monitor main 127.0.0.1 {master_port} 1\n"
        f"sentinel auth-pass main {master_password}\n"
    )
    server = _redis(conf, "--sentinel", "--port", port, *options)
    server.said("monitor master")
    return server


def self_signed(folder):
    """A certificate for 127.0.0.1 alone, and the options by which Redis serves TLS with it."""
    if not shutil.which("openssl"):
        pytest.skip("needs OpenSSL: apt-get install openssl")
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test"]
    request += ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run(request, check=True, capture_output=True)
    options = ["--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no"]
    return certificate, [*options, "--tls-ca-cert-file", certificate, "--tls-replication", "yes"]


@contextlib.contextmanager
def redis_server():
    """Yields its URL."""
    with start_redis(port := free_port()):
        yield f"redis://127.0.0.1:{port}/0"


class S3:
    """MinIO, with one bucket."""

    def __init__(self, folder):
        self._folder, self._address = folder, f"127.0.0.1:{free_port()}"
        self.variables = {
            "AWS_ENDPOINT_URL": f"http://{self._address}",
            "AWS_ACCESS_KEY_ID": "tailrace",
            "AWS_SECRET_ACCESS_KEY": "a password",
            "AWS_EC2_METADATA_DISABLED": "true",
        }
        (folder / "data" / "bucket").mkdir(parents=True)

    def start(self):
        own = {"MINIO_ROOT_USER": "tailrace", "MINIO_ROOT_PASSWORD": "a password"}
        own |= {"MINIO_BROWSER": "off", "MINIO_UPDATE": "off", "HOME": str(self._folder)}
        arguments = [minio(), "server", "--address", self._address, self._folder / "data"]
        self._server = Background(arguments, os.environ | own)
        self._server.said("API: ")

    def kill(self):
        self._server.popen.kill()
        self._server.__exit__()


def minio():
    installed = Path(__file__).parents[2] / ".minio" / "bin" / "minio"
    if not (found := shutil.which("minio") or shutil.which(installed)):
        pytest.skip("needs MinIO: micromamba create -p ./.minio -c conda-forge minio-server")
    return found


@contextlib.contextmanager
def s3_server():
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        server = S3(Path(folder))
        for name, value in server.variables.items():
            patch.setenv(name, value)
        server.start()
        try:
            yield server
        finally:
            server.kill()


_SLURM_CONF = """
ClusterName=local
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge/socket,cred_expire=5
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/node.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0
ReturnToService=2
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=8 RealMemory=1000
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
PartitionName=debug Nodes=ALL Default=YES State=UP
PartitionName=short Nodes=ALL MaxTime=10
PartitionName=urgent Nodes=ALL PriorityTier=2
PartitionName=closed Nodes=ALL State=DOWN
PartitionName=graceful Nodes=ALL GraceTime=30
PartitionName=nodeless Nodes=ALL MinNodes=2
Prolog={folder}/prolog
"""


@contextlib.contextmanager
def slurm_cluster():
    """One node. Yields the path to give as SLURM_CONF.

    The next job's prolog fails if there is a file `fail-once` beside that.
    """
    if not all(map(shutil.which, ("slurmctld", "slurmd", "munged", "sbatch"))):
        pytest.skip("needs Slurm: apt-get install slurm-wlm munge")
    with tempfile.TemporaryDirectory(dir="/tmp") as name, contextlib.ExitStack() as stack:
        folder, host = Path(name), socket.gethostname().partition(".")[0]
        folder.chmod(0o755)
        for part in ("munge", "state", "spool"):
            (folder / part).mkdir()
        subprocess.run(["mungekey", "--create", f"--keyfile={folder}/key"], check=True)
        files = {
            "key-file": "key",
            "socket": "munge/socket",
            "pid-file": "pid",
            "seed-file": "seed",
        }
        options = [f"--{option}={folder}/{file}" for option, file in files.items()]
        stack.enter_context(Background(["munged", "--foreground", "--force", *options]))
        wait_for((folder / "munge" / "socket").exists)

        ports, conf = (free_port(), free_port()), folder / "slurm.conf"
        conf.write_text(
            _SLURM_CONF.format(host=host, ports=ports, user=getpass.getuser(), folder=folder)
        )
        # Under version 2, slurmd would need systemd.
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        (folder / "prolog").write_text(f"#!/bin/sh\n! rm {folder}/fail-once 2>/dev/null\n")
        (folder / "prolog").chmod(0o755)
        env = os.environ | {"SLURM_CONF": str(conf)}
        for daemon in ("slurmctld", "slurmd"):
            stack.enter_context(Background([daemon, "-D"], env))
        wait_for(lambda: b"idle" in subprocess.run(["sinfo"], env=env, capture_output=True).stdout)
        yield conf
