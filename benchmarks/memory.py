"""Memory against repeats, and the states that splitting holds. Run: python -m benchmarks.memory"""

import json
import os
import subprocess
import tempfile
from pathlib import Path

from benchmarks.service import SPLITTING
from tailrace.running.preparing.preparation import prepare
from tailrace.util.randomness import repeat_keys
from tests.support.processes import TAILRACE, environment
from tests.support.simulators import Audited


def peak_megabytes(job, home):
    path = Path(home, "job.json")
    path.write_text(json.dumps(job))
    arguments = [TAILRACE, "run", path, "--json", "--workers=1"]
    process = subprocess.Popen(arguments, env=environment(home=home), stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return usage.ru_maxrss / 1024


def main():
    with tempfile.TemporaryDirectory() as home:
        for method in ("ams", "mc"):
            job = SPLITTING | {"method": {"name": method, "replicas": 100}}
            counts = (10, 2000, 20_000) if method == "ams" else (10, 20_000, 200_000)
            _, few, many = (peak_megabytes(job | {"stop": {"repeats": n}}, home) for n in counts)
            print(f"{method}: {counts[1]:,} repeats {few:.0f} MB, ten times as many {many:.0f} MB")
            print(f"  ratio {many / few:.2f} (target: flat)")

    for level in (3, 5, 7):
        event = SPLITTING["event"] | {"above": level}
        study = prepare(SPLITTING | {"event": event, "method": {"name": "ams", "replicas": 1000}})
        audited = Audited(study.model.simulator(lambda steps: None))
        study.method.sample(audited, study.compiled, repeat_keys(1, 0, 1))
        print(
            f"ams to level {level}: {audited.made:,} states made, at most {audited.peak:,} held, "
            f"{audited.most_useless} of them below the level when paths branch (target: 0)"
        )


if __name__ == "__main__":
    main()
