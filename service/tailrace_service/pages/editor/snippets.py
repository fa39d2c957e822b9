"""The same job, sent from a shell or from Python."""

import json
import shlex
from pprint import pformat
from typing import Any
from urllib.parse import urlsplit

from tailrace.util.credentials import is_loopback
from tailrace_workers.db.tokens import OPERATOR, Caller

_GIVEN_OR_STORED = '${TAILRACE_TOKEN:-$(cat "${TAILRACE_HOME:-$HOME/.tailrace}/token")}'


def curl(data: Any, url: str, caller: Caller | None) -> str:
    lines = [f"curl {shlex.quote(f'{url}/api/v1/jobs')}", "-H 'Content-Type: application/json'"]
    if caller:
        has_the_file = caller == OPERATOR and is_loopback(urlsplit(url).hostname or "")
        token = _GIVEN_OR_STORED if has_the_file else "$TAILRACE_TOKEN"
        # Through a pipe, since every user of the machine can read a command's arguments.
        lines = [f'echo "Authorization: Bearer {token}" |', *lines, "-H @-"]
        lines += ["--noproxy '*'"] * url.startswith("http:")
    return " \\\n  ".join([*lines, f"--data-raw {shlex.quote(json.dumps(data))}"])


def python(data: Any, url: str) -> str:
    return (
        f"import tailrace\n\njob = {pformat(data, width=70, sort_dicts=False)}\n"
        f"client = tailrace.Client({url!r})\nresult = client.wait(client.submit(job))\n"
        "print(result)"
    )
