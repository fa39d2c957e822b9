"""The service's latency, and what a second worker gains. Run: python -m benchmarks.service"""

import statistics
import tempfile
import time
from datetime import datetime

import psutil

from tests.support.processes import Serve

EVENT = {"kind": "maximum", "observable": "x", "above": 3, "horizon": 5}
SPLITTING = {
    "seed": 1,
    "model": {"name": "ou"},
    "event": EVENT,
    "method": {"name": "ams", "replicas": 100},
}
TRIVIAL = {
    "mc, one repeat": SPLITTING | {"method": {"name": "mc"}, "stop": {"repeats": 1}},
    "ams to 10%": SPLITTING | {"stop": {"relative_error": 0.1}},
}
LONG_JOB_SECONDS = 30
ROUNDS = 3


def seconds_on_service(api, job):
    """By the service's own clock, polling as `submit --wait` does."""
    status = api.ended(api.submit(job), pause=0.5)
    assert status["status"] == "succeeded"
    created, finished = (
        datetime.fromisoformat(status[key]) for key in ("created_at", "finished_at")
    )
    return (finished - created).total_seconds()


def stolen_seconds():
    """A virtual machine's cores can be lent to others, which spoils the comparison."""
    return getattr(psutil.cpu_times(), "steal", 0.0)


def speed_up(home):
    """The two services take turns, so that a machine whose speed drifts favours neither."""
    with Serve(1, home=f"{home}/one") as one, Serve(2, home=f"{home}/two") as two:
        trial = SPLITTING | {"stop": {"repeats": 5000}}
        seconds = [seconds_on_service(service.api, trial) for service in (two, one, one)][-1]
        job = SPLITTING | {"stop": {"repeats": round(5000 * LONG_JOB_SECONDS / seconds)}}
        ratios = []
        for _ in range(ROUNDS):
            stolen = stolen_seconds()
            slow, fast = (seconds_on_service(service.api, job) for service in (one, two))
            print(f"one worker {slow:.1f} s, two {fast:.1f} s: {slow / fast:.2f}", end=" ")
            print(f"({stolen_seconds() - stolen:.1f} s stolen by the host)")
            ratios.append(slow / fast)
    print(f"  median speed-up {statistics.median(ratios):.2f} (target: at least 1.8)")


def latency(home):
    with Serve(2, home=f"{home}/two") as service:
        for name, job in TRIVIAL.items():
            service.api.run(job | {"stop": {"repeats": 200}})
            times = []
            for seed in range(30):
                began = time.perf_counter()
                service.api.run(job | {"seed": seed}, pause=0.005)
                times.append(time.perf_counter() - began)
            middle, worst = statistics.median(times), max(times)
            print(f"POST to result, {name}: median {middle:.3f} s, slowest of 30 {worst:.3f} s")
            print(f"  slowest / 0.5 s = {worst / 0.5:.2f} (target: under 1)")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        speed_up(folder)
        latency(folder)
