"""Steps a second on one core, against NumPy and the peers.

Run: python -m benchmarks.kernels [--stochrare PYTHON] [--pyrevs PYTHON]
"""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import tailrace
from benchmarks.service import SPLITTING
from tailrace.formulas import number
from tailrace.schema.job import ModelSpec
from tailrace.simulation.catalog import find_family
from tailrace.simulation.simulator import Monitor, ignore_progress
from tailrace.util.randomness import repeat_keys
from tailrace_models.diffusions.charney_devore import charney_devore

PATHS = 4096
OU = {"name": "ou", "dt": 0.01}
LORENZ96 = {
    "name": "lorenz96",
    "params": {"sites": 32, "forcing": 64},
    "dt": 0.002,
    "spinup": 0.002,
}
_ZONAL = charney_devore.configure(ModelSpec(name="charney_devore", dt=0.05))


def typed_charney_devore():
    """As a user would give it: its formulas in a job."""
    params = _ZONAL.spec.params
    written = charney_devore.equations
    written = written(params) if callable(written) else written
    formulas = {"drift": written.drift, "noise": written.noise, "start": _ZONAL.first_values}
    return {"name": "equations", "params": params, "dt": 0.05, "scheme": "heun", **formulas}


def kernel(spec, steps):
    spec = ModelSpec(**spec)
    simulator = find_family(spec.name).configure(spec).simulator(ignore_progress)
    keys, monitor = repeat_keys(1, 0, PATHS), Monitor(score=number(0))
    states = simulator.start(keys).states
    return lambda: simulator.advance(states, keys, monitor, steps).steps.sum()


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


def numpy_charney_devore(steps=200, dt=0.05):
    system, generator = _ZONAL.system, np.random.default_rng(1)
    x, size = np.repeat(_ZONAL.law.point[:, None], PATHS, 1), (0.02 * dt) ** 0.5
    for _ in range(steps):
        kick, first = size * generator.standard_normal(x.shape), dt * system.drift_at(x)
        x += (first + dt * system.drift_at(x + first + kick)) / 2 + kick
    return steps * PATHS


def nanoseconds_a_step(*works):
    """For each, the best of five. They take turns, since a shared machine's speed drifts."""
    times = []
    for work in works * 5:
        began = time.perf_counter()
        steps = work()
        times.append((time.perf_counter() - began) / steps)
    return 1e9 * np.reshape(times, (5, -1)).min(axis=0)


def report(name, ours, theirs, target):
    print(f"{name}: {ours:.2f} ns a step against {theirs:,.1f}:", end=" ")
    print(f"{theirs / ours:,.1f} times (target: {target:,})")


def peer_nanoseconds(name, python):
    script = Path(__file__).resolve().with_name("peers") / f"with_{name}.py"
    with tempfile.TemporaryDirectory() as folder:
        return 1e9 / float(subprocess.check_output([python, script], cwd=folder).split()[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    targets = {"stochrare": 100, "pyrevs": 1000}
    for peer in targets:
        parser.add_argument(f"--{peer}", metavar="PYTHON", help="an interpreter that has it")
    pythons = vars(parser.parse_args())
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])

    for name, work, reference, target in (
        ("ou", kernel(OU, 20_000), numpy_ou, 8),
        ("lorenz96", kernel(LORENZ96, 1000), numpy_lorenz96, 5),
        (
            "charney_devore as equations",
            kernel(typed_charney_devore(), 2000),
            numpy_charney_devore,
            5,
        ),
    ):
        report(f"{name}, kernel and NumPy", *nanoseconds_a_step(work, reference), target)
    job = SPLITTING | {"stop": {"repeats": 2000}}
    ours, theirs = nanoseconds_a_step(lambda: tailrace.run(job).cost.steps, numpy_ou)
    report("a whole ams job and NumPy", ours, theirs, 1)
    for peer, target in targets.items():
        if pythons[peer]:
            report(f"that job and {peer}", ours, peer_nanoseconds(peer, pythons[peer]), target)


if __name__ == "__main__":
    main()
