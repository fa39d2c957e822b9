"""Requests made up from the API's own description must never get a server error."""

import os
import subprocess
from pathlib import Path

import pytest

from tests.support.jobs import OU
from tests.support.processes import JOBS, TAILRACE, Api, Background, environment, free_port
from tests.support.servers import redis_server

pytestmark = pytest.mark.servers

EXAMPLES = 15 * int(os.environ.get("FUZZ", 1))


@pytest.mark.timeout(20 * EXAMPLES)
def test_it_finds_no_server_error(tmp_path):
    """With no workers, since a made-up job can be of any size."""
    with (
        redis_server() as broker,
        Background(
            [TAILRACE, "api", "--no-token", f"--port={free_port()}"],
            environment(home=tmp_path, broker_url=broker),
        ) as service,
    ):
        api = Api(service.said(r"Listening at (\S+)")[1])
        api.submit(OU)
        assert "No worker" in api.http.get("/readyz").text
        options = ["--checks=not_a_server_error", f"--max-examples={EXAMPLES}", "--seed=1"]
        options += [
            "--phases=examples,fuzzing",
            "--exclude-path=/readyz",
            "--exclude-path=/api/v1/plans",  # which waits for a worker
            f"--exclude-path={JOBS}/{{id}}/events",
        ]
        done = subprocess.run(
            [Path(TAILRACE).with_name("schemathesis"), "run", f"{api.url}/openapi.json", *options],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout[-4000:] + service.output[-4000:]
        assert "Traceback" not in service.output
