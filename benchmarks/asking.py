"""How the time of a question to an ensemble grows with the ensemble: python -m benchmarks.asking"""

import os
import tempfile
import time

import tailrace
from validation.markdown import table

_MODEL = {"name": "ou", "dt": 0.1, "start": "stationary"}
_FIRST = {"kind": "average", "observable": "x", "horizon": 10, "above": 1}
_SECOND = {"kind": "maximum", "observable": "x", "window": 2, "horizon": 10, "above": 1.8}


def _job(name, replicas, repeats=1):
    method = {"name": name, "replicas": replicas}
    more = {"stop": {"repeats": repeats}, "paths": {"keep": 0, "ensemble": True}}
    return {"seed": 1, "model": _MODEL, "event": _FIRST, "method": method, **more}


SOURCES = {
    "A larger repeat of `cloning`": lambda n: _job("cloning", 2000 * n),
    "More repeats of `ams`": lambda n: _job("ams", 300, 2 * n),
    "A longer control run": lambda n: {"kind": "control", "model": _MODEL, "length": 50_000 * n},
}


def seconds(job):
    source, times = tailrace.run(job), []
    for _ in range(3):
        began = time.process_time()
        tailrace.run({"ensemble": source.id, "event": _SECOND})
        times.append(time.process_time() - began)
    return min(times)


def main():
    with tempfile.TemporaryDirectory() as os.environ["TAILRACE_HOME"]:
        rows = [
            [name, f"{seconds(job(10)) / seconds(job(1)):.1f}"] for name, job in SOURCES.items()
        ]
    print(table(["Ten times the rows, by", "Takes so many times as long"], rows))


if __name__ == "__main__":
    main()
