"""Telling the home folder's own service from any other program on a loopback port.

On a shared machine, anyone can listen on a free port. So a service leaves its process id in the
home folder, and a client asks the operating system where that process listens now.
"""

import contextlib
import os
import socket
from collections.abc import Iterator
from pathlib import Path

import psutil

from tailrace.util.folders import home_folder, private_home

_FOLDER = "listeners"
_REACHED_AT = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def record_this_process() -> None:
    """Name this process as a service of the home folder, and forget those that have ended."""
    folder, host = private_home() / _FOLDER, socket.gethostname()
    folder.mkdir(exist_ok=True)
    for file, pid in _recorded():
        if file.name == f"{pid}@{host}" and not psutil.pid_exists(pid):
            file.unlink(missing_ok=True)
    (folder / f"{os.getpid()}@{host}").touch()


def own_address(host: str, port: int) -> str | None:
    """Return the IP address at which the home folder's service has this port, if it does.

    `localhost` stands for two addresses, and another program may have the other.
    """
    wanted = ("127.0.0.1", "::1") if host.lower() == "localhost" else (host,)
    for file, pid in _recorded():
        with contextlib.suppress(psutil.Error, OSError):
            process = psutil.Process(pid)
            if process.uids().effective != file.stat().st_uid:  # the id has been used again
                continue
            for each in process.net_connections("tcp"):
                ip, bound = each.laddr or ("", None)
                address = _REACHED_AT.get(ip, ip)
                if each.status == psutil.CONN_LISTEN and bound == port and address in wanted:
                    return address
    return None


def _recorded() -> Iterator[tuple[Path, int]]:
    with contextlib.suppress(OSError):
        for file in (home_folder() / _FOLDER).iterdir():
            if (pid := file.name.partition("@")[0]).isdecimal():
                yield file, int(pid)
