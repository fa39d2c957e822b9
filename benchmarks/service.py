"""The service's latency, and what a second worker gains. Run: python -m benchmarks.service"""

import statistics
import tempfile
import time
from datetime import datetime

from tests.support.processes import Serve

EVENT = {"kind": "maximum", "observable": "x", "above": 3, "horizon": 5}
SPLITTING = {
    "seed": 1,
    "model": {"name": "ou", "dt": 0.01},
    "event": EVENT,
    "method": {"name": "ams", "replicas": 100},
}
TRIVIAL = {
    "mc, one repeat": SPLITTING | {"method": {"name": "mc"}, "stop": {"repeats": 1}},
    "ams to 10%": SPLITTING | {"stop": {"relative_error": 0.1}},
}
LONG_JOB_SECONDS = 30
ROUNDS = 5


def seconds_on_service(api, job):
    """By the service's own clock, polling as `submit --wait` does."""
    status = api.ended(api.submit(job), pause=0.5)
    assert status["status"] == "succeeded"
    created, finished = (
        datetime.fromisoformat(status[key]) for key in ("created_at", "finished_at")
    )
    return (finished - created).total_seconds()


def timed(service, job):
    """Seconds on the clock, and seconds of the workers' processor time."""

    def spent():
        return sum(sum(child.cpu_times()[:2]) for child in service.pool_children())

    before = spent()
    return seconds_on_service(service.api, job), spent() - before


def speed_up(home):
    """The services take turns, since a shared machine's speed drifts.

    Both do the same repeats, so the ratio of their processor times shows how far it did.
    """
    with (
        Serve(1, closed=True, home=f"{home}/one") as one,
        Serve(2, closed=True, home=f"{home}/two") as two,
    ):
        trial = SPLITTING | {"stop": {"repeats": 5000}}
        seconds = [seconds_on_service(service.api, trial) for service in (two, one, one)][-1]
        job = SPLITTING | {"stop": {"repeats": round(5000 * LONG_JOB_SECONDS / seconds)}}
        ratios = []
        for _ in range(ROUNDS):
            (slow, slow_cpu), (fast, fast_cpu) = timed(one, job), timed(two, job)
            ratios.append(slow / fast)
            print(f"one worker {slow:.1f} s, two {fast:.1f} s: {ratios[-1]:.2f}", end=" ")
            print(f"({ratios[-1] * fast_cpu / slow_cpu:.2f} at equal processor time)")
    print(f"  median speed-up {statistics.median(ratios):.2f} (target: at least 1.8)")


def latency(home):
    with Serve(2, closed=True, home=f"{home}/two") as service:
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
