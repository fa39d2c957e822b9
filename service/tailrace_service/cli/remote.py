"""`tailrace submit`."""

import json
import sys
from pathlib import Path

from tailrace.client import Client
from tailrace.documents import read_file
from tailrace.job import Job
from tailrace.validation import validate
from tailrace_service.cli.display import print_result, progress_bar
from tailrace_workers.settings import read_settings


def submit_to(path: Path, url: str | None, wait: bool, as_json: bool) -> None:
    # The model is left for the service to check: it may have ones that are not installed here.
    job, settings = validate(Job, read_file(path)), read_settings()
    token = settings.token.get_secret_value() if settings.token else None
    client = Client(url or settings.url, token)
    accepted = client.submit(job)
    if not wait:
        print(json.dumps(accepted) if as_json else accepted["id"])
        return
    if not as_json:
        print(
            f"Job {accepted['id']} was accepted. It goes on if you stop waiting.", file=sys.stderr
        )
    with progress_bar(hidden=as_json) as show:
        result = client.wait(accepted["id"], show)
    print_result(result, as_json)
