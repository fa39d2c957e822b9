"""Start the service, send it a job over HTTP, print the answer, and stop the service."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

TAILRACE = [sys.executable, "-m", "tailrace_service"]
MODELS = Path(__file__).with_name("models")
JOB = MODELS / "toy_climate" / "job.yaml"


def main() -> int:
    with tempfile.TemporaryDirectory() as home:
        # A throw-away service, whatever database or broker the shell is set up for.
        environment = {k: v for k, v in os.environ.items() if not k.startswith("TAILRACE_")}
        environment |= {"TAILRACE_HOME": home, "TAILRACE_LOG_LEVEL": "warning"}
        environment |= {"TAILRACE_MODELS": str(MODELS)}
        print("Starting the API, the broker and two workers...", flush=True)
        serve = [*TAILRACE, "serve", "--port=0", "--workers=2"]
        with subprocess.Popen(serve, env=environment, stdout=subprocess.PIPE, text=True) as service:
            try:
                ready = re.search(r"http://\S+", service.stdout.readline())
                if ready is None:
                    return 1
                print(f"Sending {JOB.relative_to(MODELS)} to {ready[0]}", flush=True)
                submit = [*TAILRACE, "submit", str(JOB), "--url", ready[0], "--wait"]
                return subprocess.run(submit, env=environment).returncode
            finally:
                service.terminate()
                service.communicate()


if __name__ == "__main__":
    sys.exit(main())
