"""What running a model in segments costs. Run: python -m benchmarks.segments"""

import inspect
import json
import os
import statistics
import subprocess
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.service import seconds_on_service
from tailrace.util.folders import job_folder
from tailrace_workers.db.database import Database
from tailrace_workers.execution.worker import Worker
from tailrace_workers.execution.worker_pool import notify_nobody
from tailrace_workers.jobs import paces
from tailrace_workers.jobs.store import Store
from tailrace_workers.scheduling.segment_leases import SegmentLeases
from tests.support.jobs import vary
from tests.support.processes import Serve, command
from tests.support.programs import MAP_JOB, build_fortran, copy_example, write_map, write_model

CLONING = {
    "seed": 1,
    "model": {"name": "ou_fortran"},
    "event": {"kind": "average", "observable": "x", "above": 1, "horizon": 5},
    "method": {"name": "gktl", "replicas": 50, "tilt": 1, "interval": 0.5},
}
SPLITTING = vary(
    CLONING,
    event={"kind": "maximum", "observable": "x", "above": 2.5, "horizon": 5},
    method={"name": "ams", "replicas": 20, "kill": 1},
)
ROUNDS = 3
PATH_SECONDS = 0.013


def plain_launches(folder, count=300):
    began = time.perf_counter()
    for _ in range(count):
        subprocess.run(["./sim", "run", "5", "1", "1"], cwd=folder, check=True)
    return (time.perf_counter() - began) / count


def overhead(models):
    """A whole job, from its submission to its result, beside a loop that only launches."""
    folder = build_fortran(models)
    subprocess.run(["./sim", "init"], cwd=folder, check=True)
    with Serve(1, closed=True) as service:
        for job in (vary(CLONING, stop={"repeats": 4}), vary(SPLITTING, method__replicas=60)):
            result = service.api.run(job)
            starts = result["repeats"] * job["method"]["replicas"]
            segments = result["cost"]["steps"] / 5 + starts
            rounds = [
                (plain_launches(folder), seconds_on_service(service.api, job) / segments)
                for _ in range(ROUNDS)
            ]
            bare, ours = map(min, zip(*rounds, strict=True))
            print(
                f"overhead, {job['method']['name']}: {1000 * (ours - bare):.1f} ms a segment",
                end=" ",
            )
            print(
                f"beyond {1000 * bare:.1f} ms to launch: {ours / bare:.1f} times (target: 1.5 ms)"
            )


class Orbit:
    """A path has 200 steps. `substeps` sets what each costs."""

    dt, segment_steps, observables, substeps = 0.1, 40, ("x",), 20

    def start(self, rng):
        return rng.normal(size=6)

    def step(self, state, rng):
        for _ in range(self.substeps):
            state = state - 0.005 * np.sin(state)
        return state + 0.3 * rng.normal(size=6)

    def observe(self, state):
        return {"x": state[0]}


def plain_paths(count):
    model, rng, began = Orbit(), np.random.default_rng(1), time.perf_counter()
    for _ in range(count):
        state = model.start(rng)
        for _ in range(200):
            model.observe(state := model.step(state, rng))
    return time.perf_counter() - began


def a_class(models, home, paths=2000):
    """The whole of `tailrace run` on one worker, with its start-up."""
    for _ in range(2):  # so that a path takes as long on any machine
        Orbit.substeps = round(Orbit.substeps * PATH_SECONDS / (plain_paths(100) / 100))
    source = f"import numpy as np\n{inspect.getsource(Orbit)}Orbit.substeps = {Orbit.substeps}\n"
    write_model(
        models / "orbit",
        {"adapter": "python", "source": "sim.py:Orbit"},
        **{"sim.py": source},
    )
    event = {"kind": "average", "observable": "x", "above": 0.5, "horizon": 20}
    job = {"seed": 1, "model": {"name": "orbit"}, "event": event}

    def seconds(method, repeats):
        (file := home / "job.json").write_text(
            json.dumps(job | {"method": method, "stop": {"repeats": repeats}})
        )
        began = time.perf_counter()
        command("run", file, "--workers=1").check_returncode()
        return time.perf_counter() - began

    for method in ({"name": "mc"}, {"name": "gktl", "tilt": 0.2, "interval": 4}):
        seconds(method | {"replicas": 4}, 1)  # compiles
        before, ours = plain_paths(paths // 2), seconds(method | {"replicas": 250}, paths // 250)
        plain = before + plain_paths(paths // 2)
        print(
            f"a class, {method['name']}: {1000 * plain / paths:.1f} ms a path in a loop;", end=" "
        )
        print(f"{paths:,} take {ours / plain:.2f} times as long (target: 1.15)")


def speed_up(models, home):
    """Each segment keeps a core busy for the same processor time, however fast that is today."""
    write_map(models, "while time.process_time() < 0.5: pass")
    job, ratios = vary(MAP_JOB, method__replicas=16), []
    with (
        Serve(1, closed=True, home=home / "one") as one,
        Serve(2, closed=True, home=home / "two") as two,
    ):
        for service in (one, two):
            service.api.run(vary(job, method__replicas=2))
        for _ in range(ROUNDS):
            slow, fast = (seconds_on_service(each.api, job) for each in (one, two))
            ratios.append(slow / fast)
            print(f"one repeat: one worker {slow:.1f} s, two {fast:.1f} s: {ratios[-1]:.2f}")
    print(f"  median speed-up {statistics.median(ratios):.2f} (target: at least 1.8)")


def work_through(database, job, forget_every=10**9):
    """Two workers in turn. Returns counts, seconds by kind of unit, and the most checkpoints."""
    job_id, leases = Store(database, notify_nobody).submit(job).id, SegmentLeases(database, 600)
    workers, totals = [Worker(database, 600, notify_nobody) for _ in "ab"], Counter()
    began = time.perf_counter()
    while lease := leases.claim():
        workers[totals["passes"] % 2].attempt(lease).run()
        spent = time.perf_counter() - began
        if lease.segments:
            totals["segments"] += 1
            if totals["segments"] % forget_every == 0:
                workers = [Worker(database, 600, notify_nobody) for _ in "ab"]
        else:
            totals.update(passes=1, replay=spent)
            totals["longest"] = max(totals["longest"], spent)
        if totals["segments"] % 5 == 0 and job_folder(job_id).exists():
            totals["peak"] = max(totals["peak"], len(list(job_folder(job_id).iterdir())))
        began = time.perf_counter()
    return totals


def disk_and_replay(models):
    paces.GROUP_SECONDS = 0  # as for slow segments
    copy_example(models, "pendulum", segment_steps=5)
    database, model = Database(None), {"name": "pendulum"}
    cloning = vary(CLONING, model=model, event__observable="angle", method__replicas=20)
    splitting = vary(SPLITTING, model=model, event__observable="angle")
    jobs = [vary(cloning, event__horizon=each) for each in (2.5, 25)]
    jobs += [vary(splitting, event__above=each) for each in (0.8, 2.5)]
    for job in jobs:
        totals = work_through(database, job)
        print(f"disk, {job['method']['name']}: {totals['segments']:,} segments,", end=" ")
        print(f"at most {totals['peak'] / 20:.1f} checkpoints a replica")

    # One path at a time is the worst case: the sampler is woken after every segment.
    totals = work_through(database, vary(splitting, method__replicas=200, event__above=2.5), 1000)
    print(
        f"replay: {totals['passes']:,} passes for {totals['segments']:,} segments took",
        end=" ",
    )
    print(f"{totals['replay']:.0f} s, with both workers replaced every 1,000;", end=" ")
    print(f"the longest {totals['longest']:.1f} s")
    print(f"  {totals['replay'] / totals['segments']:.2%} at a second a segment (target: under 5%)")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        home = Path(name)
        os.environ |= {"TAILRACE_HOME": name, "TAILRACE_MODELS": f"{name}/models"}
        overhead(home / "models")
        a_class(home / "models", home)
        speed_up(home / "models", home)
        disk_and_replay(home / "models")
