"""The mean drag in docs/flow.md over many seeds, beside direct runs.

Run: python -m validation.drag. Runs that an earlier call stored are not made again.
"""

import numpy as np

import tailrace
from tailrace_models.lbm.geometry import ROWS_PER_TIME
from validation import seeds
from validation.flow import Flow
from validation.runner import run_on_all_cores

LEVELS, WINDOWS = np.array([2, 2.1, 2.2, 2.3, 2.4]), seeds.Windows(40, ROWS_PER_TIME)
RUNS, RUN_TIME, SEEDS, BUDGET, BLOCK, STEPS_IN_A_UNIT = 32, 100_000, 24, 40_000, 400, 80
JOB = {
    "model": {"name": "lbm_channel", "params": {"segment": 2}},
    "event": {"kind": "maximum", "observable": "drag", "window": WINDOWS.length, "above": 2.3},
    "stop": {"total_steps": BUDGET * STEPS_IN_A_UNIT},
    "paths": {"keep": 0},
}
ASKED = LEVELS[:-1]


def direct_run(job):
    """Its count, and the fits to each stretch of it that costs as much as a job."""
    flow = Flow(job["seed"])
    flow.run(100)
    drags = np.concatenate([flow.run(1000)[:, 0] for _ in range(RUN_TIME // 1000)]).astype(float)
    means, rows = WINDOWS.means(drags[None]), BUDGET * ROWS_PER_TIME
    stretches = means[0, : means.size // rows * rows].reshape(-1, 1, rows)
    return WINDOWS.counted(means, LEVELS), [
        WINDOWS.fitted(each, ASKED, BLOCK) for each in stretches
    ]


def branched(job):
    return seeds.of_a_job(tailrace.run(job), ASKED)


if __name__ == "__main__":
    jobs = run_on_all_cores([JOB | {"seed": n + 1} for n in range(SEEDS)], branched, True)
    runs = run_on_all_cores([{"seed": n + 1} for n in range(RUNS)], direct_run, True)
    counts, fits = zip(*runs, strict=True)
    seeds.save("drag_direct", LEVELS, counts)
    asked = [(episodes[: ASKED.size], time) for episodes, time in counts]
    seeds.save("drag_seeds", ASKED, asked, jobs, [each for own in fits for each in own])
    print(seeds.report("drag_seeds", "Level"))
