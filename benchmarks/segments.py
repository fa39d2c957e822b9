"""What running a model in segments costs. Run: python -m benchmarks.segments"""

import os
import statistics
import subprocess
import tempfile
import time
from collections import Counter
from pathlib import Path

from benchmarks.service import seconds_on_service
from tailrace.util.folders import job_folder
from tailrace_workers.db.database import Database
from tailrace_workers.execution.repeat_attempts import RepeatAttempt
from tailrace_workers.execution.replay import Replays
from tailrace_workers.execution.worker_pool import notify_nobody
from tailrace_workers.jobs.store import Store
from tailrace_workers.scheduling.segment_leases import SegmentLeases
from tests.support.jobs import vary
from tests.support.processes import Serve
from tests.support.programs import MAP_JOB, build_fortran, copy_example, write_map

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


def overhead(models):
    folder = build_fortran(models)
    subprocess.run(["./sim", "init"], cwd=folder, check=True)
    began = time.perf_counter()
    for _ in range(200):
        subprocess.run(["./sim", "run", "5", "1", "1"], cwd=folder, check=True)
    bare = (time.perf_counter() - began) / 200
    with Serve(1) as service:
        for job in (CLONING, SPLITTING):
            seconds = min(seconds_on_service(service.api, job) for _ in range(2))
            segments = service.api.run(job)["cost"]["steps"] / 5 + job["method"]["replicas"]
            ours = seconds / segments - bare
            print(f"overhead, {job['method']['name']}: {1000 * ours:.1f} ms a segment", end=" ")
            print(f"= {ours / 0.05:.2f} of 50 ms (target: under 1)")


def speed_up(models, home):
    """Each segment keeps a core busy for the same processor time, however fast that is today."""
    write_map(models, "while time.process_time() < 0.5: pass")
    job, ratios = vary(MAP_JOB, method__replicas=16), []
    with Serve(1, home=home / "one") as one, Serve(2, home=home / "two") as two:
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
    replays, totals = [Replays(database), Replays(database)], Counter()
    began = time.perf_counter()
    while lease := leases.claim():
        RepeatAttempt(lease, leases, notify_nobody, replays[totals["passes"] % 2]).run()
        spent = time.perf_counter() - began
        if lease.segment:
            totals["segments"] += 1
            if totals["segments"] % forget_every == 0:
                replays = [Replays(database), Replays(database)]
        else:
            totals.update(passes=1, replay=spent)
            totals["longest"] = max(totals["longest"], spent)
        if totals["segments"] % 5 == 0 and job_folder(job_id).exists():
            totals["peak"] = max(totals["peak"], len(list(job_folder(job_id).iterdir())))
        began = time.perf_counter()
    return totals


def disk_and_replay(models):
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
        speed_up(home / "models", home)
        disk_and_replay(home / "models")
