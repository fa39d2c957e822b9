"""Extremes of the mean drag in docs/flow.md: the direct runs, and the gain over one long run.

Run: python -m validation.drag. Runs that an earlier call stored are not made again.
"""

import json

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.stats import sem

from tailrace_models.lbm.geometry import ROWS_PER_TIME
from validation.figures import at_levels
from validation.flow import Flow
from validation.runner import CACHE, run_on_all_cores
from validation.stored import DIRECT_DRAG

RUNS, RUN_TIME, WINDOW, STEPS_IN_A_UNIT = 32, 100_000, 40, 80
LEVEL, SEEDS = 2.4, 20
MEAN_DRAG = {
    "model": {"name": "lbm_channel", "params": {"segment": 2}},
    "event": {"kind": "average", "observable": "drag", "horizon": WINDOW, "above": LEVEL},
    "stop": {"total_steps": 3_200_000},
    "paths": {"keep": 0},
}


def direct_means():
    """The moving mean along unperturbed runs, as [run, time]."""
    CACHE.mkdir(exist_ok=True)
    runs, width = [], WINDOW * ROWS_PER_TIME
    for seed in range(1, RUNS + 1):
        if not (file := CACHE / f"flow-direct-{seed}.npy").exists():
            flow = Flow(seed)
            flow.run(100)
            drags = [flow.run(1000)[:, 0] for _ in range(RUN_TIME // 1000)]
            np.save(file, np.concatenate(drags).astype(np.float32))
        runs.append(uniform_filter1d(np.load(file).astype(float), width)[width:-width])
    return np.array(runs)


def peaks_of(means):
    """The highest point of each episode, highest first. Those within half a window are one."""
    highest = maximum_filter1d(means, WINDOW * ROWS_PER_TIME + 1)
    return -np.sort(-means[means == highest])


def store_episodes(means):
    peaks = peaks_of(means)
    counts = {level: int((peaks > level).sum()) for level in (2.0, 2.1, 2.2, 2.3, LEVEL)}
    DIRECT_DRAG.write_text(json.dumps({"time": means.size / ROWS_PER_TIME, "episodes": counts}))


def gain(means):
    """The direct runs have few episodes at the level, so the error is given about both values."""
    shares = (means.reshape(10 * RUNS, -1) > LEVEL).mean(axis=1)
    direct, error = shares.mean(), sem(shares)
    results = run_on_all_cores([MEAN_DRAG | {"seed": seed + 1} for seed in range(SEEDS)], True)
    chances = [each.probability for each in results]
    values = np.array([each.estimate for each in chances])
    steps = np.mean([each.cost.steps + each.cost.spinup_steps for each in results])
    work = (error / direct) ** 2 * means.size / ROWS_PER_TIME * STEPS_IN_A_UNIT
    print(f"Direct {direct:.2g} +- {error:.1g}, work {work:.2g}; mean drag {means.mean():.3f}")
    print(f"Ours {values.mean():.2g} +- {sem(values):.1g}, {steps:.3g} steps")
    for truth in direct, values.mean():
        # A long run's work goes as one over the probability.
        ratio = work * direct / truth / steps / np.mean((values / truth - 1) ** 2)
        held = sum(each.low <= truth <= each.high for each in chances)
        print(f"If the truth is {truth:.2g}: gain {ratio:.2g}, held by {held} of {SEEDS}")
    for level in 2.2, 2.3:
        ours = [at_levels(each, [level])[0][0] for each in results]
        shares = (means.reshape(10 * RUNS, -1) > level).mean(axis=1)
        print(f"At {level}: ours {np.mean(ours):.2g} +- {sem(ours):.1g}", end=", ")
        print(f"direct {shares.mean():.2g} +- {sem(shares):.1g}")
    print("Our median", np.median(values))
    print("Amplitude", np.median([each.perturbation.amplitude for each in results]))
    print("High / low", np.median([each.high / each.low for each in chances if each.low]))


if __name__ == "__main__":
    direct = direct_means()
    store_episodes(direct)
    gain(direct)
