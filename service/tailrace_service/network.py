"""The socket that the API listens on."""

import contextlib
import ipaddress
import socket

from tailrace.util.errors import SetupError
from tailrace_workers.db import tokens
from tailrace_workers.db.database import Database
from tailrace_workers.settings import Settings


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _has_tokens(settings: Settings) -> bool:
    with contextlib.closing(Database(settings.database_url)) as database:
        return bool(tokens.listed(database))


def listen(settings: Settings, host: str, port: int) -> socket.socket:
    if not is_loopback(host) and settings.token is None and not _has_tokens(settings):
        raise SetupError(
            f"Listening on {host} would let anyone on the network run jobs. Set TAILRACE_TOKEN to "
            "a long random secret first, or give out tokens with `tailrace token add NAME`."
        )
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
        cause = str(error.strerror or error).split(" (")[0]
        raise SetupError(
            f"Cannot listen on {host} port {port}: {cause}. Choose another with --port."
        ) from None
    # Connections inherit this. Without it each response waits 40 ms for a delayed acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
