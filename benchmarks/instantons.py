"""The time and memory of each example, on one core. Run: python -m benchmarks.instantons"""

import json
import os
import subprocess
import tempfile
from pathlib import Path

from tests.support.processes import TAILRACE

EXAMPLES = Path(__file__).parents[1] / "examples" / "instantons"

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ["TAILRACE_HOME"] = home
        for file in sorted(EXAMPLES.glob("*.yaml")):
            command = [TAILRACE, "run", file, "--json", "--workers=1"]
            with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
                result, usage = json.load(process.stdout), os.wait4(process.pid, 0)[2]
            seconds, megabytes = usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
            print(f"{file.stem}: {seconds:.0f} s = {seconds / 180:.2f} of 3 minutes;", end=" ")
            print(f"{megabytes:.0f} MB; action {result.get('action')}; {result['warnings']}")
