"""`tailrace serve`: the broker, the API and the workers as processes that are kept running."""

import contextlib
import ctypes
import logging
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy.exc import DBAPIError

from tailrace_workers.db.database import Database
from tailrace_workers.jobs.presence import count_workers
from tailrace_workers.scheduling.broker import checked_url, embedded_broker
from tailrace_workers.settings import Settings
from tailrace_workers.storage import homes

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.05
_GRACE_SECONDS = 5.0
_LONGEST_PAUSE_SECONDS = 30.0
_LONGEST_SOCKET_FOLDER = 60  # a socket's whole path must fit in about 100 bytes
_PR_SET_PDEATHSIG = 1


@dataclass
class _Child:
    """A process and all its descendants, which share a process group."""

    name: str
    command: list[str]
    environment: dict[str, str]
    inherits: tuple[int, ...] = ()
    process: subprocess.Popen[bytes] | None = None
    start_at: float = 0.0
    pause: float = 0.0

    def keep_running(self) -> None:
        moment = time.monotonic()
        if self.process is not None and (status := self.process.poll()) is not None:
            self._kill_group(self.process)
            # One that keeps dying at once is restarted ever more slowly.
            briefly = moment - self.start_at < 10
            self.pause = min(2 * self.pause + 0.1, _LONGEST_PAUSE_SECONDS) if briefly else 0.0
            self.start_at = moment + self.pause
            log.warning("The %s ended with status %s; starting it again", self.name, status)
        if self.process is None and moment >= self.start_at:
            self.start_at = moment
            self.process = subprocess.Popen(
                self.command,
                env=self.environment,
                stdin=subprocess.DEVNULL,
                pass_fds=self.inherits,
                start_new_session=True,
                preexec_fn=_die_with_parent if sys.platform == "linux" else None,
            )

    def stop(self, drain_seconds: float) -> None:
        if self.process is not None:
            self.process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(drain_seconds + _GRACE_SECONDS)
            self._kill_group(self.process)

    def _kill_group(self, process: subprocess.Popen[bytes]) -> None:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        self.process = None


def _die_with_parent() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def supervise(
    settings: Settings, listener: socket.socket, workers: int, on_ready: Callable[[], None]
) -> None:
    """Run them all until interrupted. The listener is held here, so it outlives an API crash."""
    stop_signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # under nohup
            signal.signal(number, lambda number, frame: stop_signals.append(number))

    database = Database(settings.database_url)  # a bad setting is reported once, here
    homes.tie(database)
    short_enough = len(tempfile.gettempdir()) <= _LONGEST_SOCKET_FOLDER
    with tempfile.TemporaryDirectory(
        prefix="tailrace-", dir=None if short_enough else "/tmp"
    ) as folder:
        children = _children(settings, listener, workers, Path(folder, "broker"))
        try:
            ready = False
            while not stop_signals:
                for child in children:
                    child.keep_running()
                if not ready and (ready := _workers_present(database) >= workers):
                    on_ready()
                    database.close()
                time.sleep(_POLL_SECONDS)
        finally:
            for child in reversed(children):
                child.stop(settings.drain_seconds)


def _workers_present(database: Database) -> int:
    try:
        return count_workers(database)
    except DBAPIError:
        return 0


def _children(
    settings: Settings, listener: socket.socket, workers: int, unix: Path
) -> list[_Child]:
    environment, children = dict(os.environ), []
    if settings.broker_url is None:
        command, environment["TAILRACE_BROKER_URL"] = embedded_broker(unix)
        children.append(_Child("broker", command, environment))
    checked_url(environment["TAILRACE_BROKER_URL"])
    # -P: a file in the current folder must not shadow a module.
    tailrace, descriptor = [sys.executable, "-P", "-m", "tailrace_service"], listener.fileno()
    api = [*tailrace, "api", f"--fd={descriptor}", *["--no-token"] * (settings.token is None)]
    return [
        *children,
        _Child("API", api, environment, (descriptor,)),
        _Child("worker", [*tailrace, "worker", f"--workers={workers}"], environment),
    ]
