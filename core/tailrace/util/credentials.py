"""The operator's token in the home folder, and where a secret may be sent or shown."""

import ipaddress
import re
import secrets
from pathlib import Path
from urllib.parse import unquote

from tailrace.util.files import write_whole
from tailrace.util.folders import home_folder, private_home


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def token_file() -> Path:
    return home_folder() / "token"


def stored_token() -> str | None:
    """Read the operator's token, if there is one and this user may read it."""
    try:
        return token_file().read_text(errors="replace").strip() or None
    except OSError:
        return None


def keep_a_token() -> str:
    """Return the operator's token, which is made if the home folder has none."""
    private_home()
    if (token := stored_token()) is None:
        token = f"tailrace_{secrets.token_hex(24)}"
        write_whole(token_file(), [f"{token}\n".encode()], durable=True)
    token_file().chmod(0o600)
    return token


def without_secrets(text: str, url: str) -> str:
    """Hide a URL's password and query wherever a library's message quotes them."""
    found = [*re.findall(r"://[^:/@]*:(.+)@", url), *re.findall(r"\?(.+)", url)]
    for secret in found:
        text = text.replace(secret, "***").replace(unquote(secret), "***")
    return text
