"""The socket that the API listens on, and the token that guards it."""

import contextlib
import socket
from urllib.parse import urlencode

from pydantic import SecretStr

from tailrace.util.credentials import is_loopback, keep_a_token, stored_token
from tailrace.util.errors import SetupError
from tailrace.util.listeners import record_this_process
from tailrace_workers.db import tokens
from tailrace_workers.db.database import Database
from tailrace_workers.settings import Settings


def with_operators_token(settings: Settings, host: str, no_token: bool) -> Settings:
    """Give the service TAILRACE_TOKEN, or else the home folder's token, unless it is to be open."""
    if not no_token:
        return settings.model_copy(update={"token": settings.token or SecretStr(keep_a_token())})
    if not is_loopback(host):
        raise SetupError(
            f"Listening on {host} with no token would let anyone on the network run jobs. "
            "Leave out --no-token."
        )
    with contextlib.closing(Database(settings.database_url)) as database:
        if tokens.listed(database):
            raise SetupError(
                "This service has given out tokens, and its users' jobs must stay private. "
                "Leave out --no-token."
            )
    return settings.model_copy(update={"token": None})


def invitation(settings: Settings, url: str) -> str:
    """Say how to reach the pages. A token that the operator chose is kept out of the log."""
    if settings.token is None:
        return "Open that address in a browser. Every user of this machine can do the same."
    if (token := settings.token.get_secret_value()) != stored_token():
        return "Open that address in a browser, and sign in with TAILRACE_TOKEN."
    link = f"{url}/sign-in?{urlencode({'token': token})}"
    return f"This link signs you in, so keep it to yourself: {link}"


def listen(host: str, port: int) -> socket.socket:
    record_this_process()  # so that its owner's commands send it the token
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
