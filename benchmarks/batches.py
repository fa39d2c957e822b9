"""How full a batched class's batches are, and what a job adds to the class's own time.

Run: python -m benchmarks.batches [CASE...]

The class is the example in JAX. As on a GPU, each call takes the same time whatever its size: it
waits until CALL_SECONDS have passed. The job is all of `tailrace run`, with its start-up.
"""

import json
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.support.jobs import vary
from tests.support.processes import TAILRACE, Background
from tests.support.programs import copy_example
from validation.markdown import table

CALL_SECONDS = 0.1
TIMED = """
import os, time
from ring import Ring

class Timed(Ring):
    def advance(self, states, rngs, steps):
        began = time.perf_counter()
        states, seen = super().advance(states, rngs, steps)
        states.block_until_ready()
        time.sleep(max(began + SECONDS - time.perf_counter(), 0))
        with open(os.environ["CALLS"], "a") as calls:
            members = {rng.bit_generator.seed_seq.entropy for rng in rngs}  # without the padding
            print(len(members), time.perf_counter() - began, file=calls)
        return states, seen
"""
EVENT = {"kind": "average", "observable": "energy", "above": 12.3, "horizon": 2.4}
JOB = {"seed": 1, "model": {"name": "jax_ring", "spinup": 4}, "event": EVENT}
CONTROL = {"kind": "control", "seed": 1, "model": JOB["model"], "length": 6400}
CASES = {
    "control run": CONTROL | {"keep_every": 20, "fields": []},
    "`mc`": JOB | {"method": {"name": "mc", "replicas": 1000}},
    "`gktl`": JOB | {"method": {"name": "gktl", "tilt": 2}, "stop": {"repeats": 8}},
    "`ams`": vary(JOB, event__above=11, method={"name": "ams", "replicas": 512}),
    "`auto`, 2,500 paths": JOB | {"stop": {"total_steps": 120_000}},
    "`auto`, 12,500 paths": JOB | {"stop": {"total_steps": 600_000}},
}


def measured(job, home):
    (calls := home / "calls").write_text("")
    (file := home / "job.json").write_text(json.dumps(job))
    began = time.perf_counter()
    with Background([TAILRACE, "run", file, "--workers=1"], os.environ | {"CALLS": calls}) as run:
        assert run.popen.wait() == 0
    whole, (sizes, seconds) = time.perf_counter() - began, np.loadtxt(calls, ndmin=2).T
    return [f"{sizes.size:,}", f"{sizes.mean() / 64:.0%}", f"{whole / seconds.sum():.2f}"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        os.environ |= {"TAILRACE_HOME": name, "TAILRACE_MODELS": f"{name}/models"}
        folder = copy_example(Path(name, "models"), "jax_ring", source="timed.py:Timed")
        (folder / "timed.py").write_text(TIMED.replace("SECONDS", str(CALL_SECONDS)))
        measured(vary(CASES["`mc`"], method__replicas=2), Path(name))  # checks and compiles
        rows = []
        for case in sys.argv[1:] or CASES:
            rows.append([case, *measured(CASES[case], Path(name))])
            print(*rows[-1], file=sys.stderr)
        print(table(["Job", "Calls", "Batches are full to", "Whole job / class's own time"], rows))
