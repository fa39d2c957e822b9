"""Steps a second against a bare NumPy loop, on one core. Run: python -m benchmarks.kernels"""

import time

import numpy as np

import tailrace
from benchmarks.service import SPLITTING

PATHS = 4096
LORENZ96 = {
    "model": {
        "name": "lorenz96",
        "params": {"sites": 32, "forcing": 64},
        "dt": 0.002,
        "spinup": 0.002,
    },
    "event": {"kind": "final", "observable": "energy", "above": 230, "horizon": 1.28},
}


def numpy_ou(steps=2000):
    generator, x = np.random.default_rng(1), np.zeros(PATHS)
    for _ in range(steps):
        x += -0.01 * x + 0.1 * generator.standard_normal(PATHS)
    return steps * PATHS


def numpy_lorenz96(steps=200, dt=0.002):
    def rate(x):
        return np.roll(x, 1, 0) * (np.roll(x, -1, 0) - np.roll(x, 2, 0)) + 64 - x

    x = np.random.default_rng(1).standard_normal((32, 512))
    for _ in range(steps):
        a = rate(x)
        b = rate(x + dt / 2 * a)
        c = rate(x + dt / 2 * b)
        x += dt / 6 * (a + 2 * b + 2 * c + rate(x + dt * c))
    return steps * x.shape[1]


def nanoseconds_a_step(work):
    """The best of three."""
    times = []
    for _ in range(3):
        began = time.perf_counter()
        steps = work()
        times.append((time.perf_counter() - began) / steps)
    return 1e9 * min(times)


def main():
    direct = {"method": {"name": "mc"}}
    for name, job, reference in (
        ("ou, mc", SPLITTING | direct | {"stop": {"repeats": 1000}}, numpy_ou),
        ("ou, ams", SPLITTING | {"stop": {"repeats": 2000}}, numpy_ou),
        ("lorenz96, mc", LORENZ96 | direct | {"stop": {"repeats": 50}}, numpy_lorenz96),
    ):
        ours = nanoseconds_a_step(lambda job=job: tailrace.run(job).cost.steps)
        theirs = nanoseconds_a_step(reference)
        print(
            f"{name}: whole job {ours:.1f} ns a step, NumPy {theirs:.1f}: {theirs / ours:.1f} times"
        )


if __name__ == "__main__":
    main()
