"""The service's latency, and what a second worker gains. Run: python -m benchmarks.service"""

import statistics
import tempfile
import time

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


def timed(api, job, pause):
    began = time.perf_counter()
    result = api.run(job, pause)
    return time.perf_counter() - began, result


def main():
    with tempfile.TemporaryDirectory() as home:
        with Serve(1, home=home) as service:
            service.api.run(SPLITTING | {"stop": {"repeats": 10}})
            seconds, _ = timed(service.api, SPLITTING | {"stop": {"repeats": 15_000}}, 0.1)
            long_job = SPLITTING | {"stop": {"repeats": round(15_000 * LONG_JOB_SECONDS / seconds)}}
            one, by_one = timed(service.api, long_job, 0.1)
        with Serve(2, home=home) as service:
            for job in TRIVIAL.values():
                service.api.run(job | {"stop": {"repeats": 200}})
            two, by_two = timed(service.api, long_job, 0.1)
            assert by_one["curve"] == by_two["curve"]
            print(f"{by_two['repeats']:,} repeats: one worker {one:.1f} s, two {two:.1f} s")
            print(f"  speed-up {one / two:.2f} (target: at least 1.8)")

            for name, job in TRIVIAL.items():
                times = [timed(service.api, job | {"seed": seed}, 0.005)[0] for seed in range(30)]
                middle, worst = statistics.median(times), max(times)
                print(f"POST to result, {name}: median {middle:.3f} s, slowest of 30 {worst:.3f} s")
                print(f"  slowest / 0.5 s = {worst / 0.5:.2f} (target: under 1)")


if __name__ == "__main__":
    main()
