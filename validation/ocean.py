"""Do the intervals hold when a slow variable makes neighbouring years alike?

    python -m validation.ocean

The model is white noise over a red ocean, in steps of 10 days. So a mean over 90 days is normal.
"""

import json
import math
import os
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
from scipy import stats

import tailrace
from validation.markdown import table
from validation.runner import run_on_all_cores

YEAR, SUMMER = 36, 9  # steps
YEARS, SEEDS = 60, range(501, 601)
OCEANS = [(1.0, 0.0), (1.5, 0.8), (10.0, 0.3)]  # its memory in years, and its share
COMMON, RARE = 1.3, 2.8  # standard deviations

_SOURCE = f"""
import math, numpy as np

class Ocean:
    dt, segment_steps, observables = 10.0, 1, ("x", "sea")
    def __init__(self, memory, share):
        self.kept = math.exp(-1 / ({YEAR} * memory))
        self.weights = math.sqrt({SUMMER} * (1 - share)), math.sqrt(share)
    def start(self, rng):
        return rng.standard_normal(2)
    def advance(self, state, rng, steps):
        rows = []
        for air, kick in rng.standard_normal((steps, 2)).tolist():
            state = np.array([air, self.kept * state[1] + math.sqrt(1 - self.kept**2) * kick])
            rows.append(self.observe(state))
        return state, rows
    def observe(self, state):
        return state @ self.weights, state[1]
"""


def write_model(folder, seasons, spinup=360):
    declared = {"adapter": "python", "source": "ocean.py:Ocean", "units": {"time": "day"}}
    declared |= {"stationary": True, "spinup": spinup, "params": {"memory": 1.0, "share": 0.0}}
    if seasons:
        declared |= {"stationary": "yearly", "calendar": "360_day", "start_date": "0001-01-01"}
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "model.yaml").write_text(json.dumps(declared))
    (folder / "ocean.py").write_text(_SOURCE)
    return folder


def covariance(memory, share, years=0):
    """Of the means over two summers that are so many years apart."""
    lags = abs(np.subtract.outer(np.arange(SUMMER), np.arange(SUMMER)) + years * YEAR)
    return share * np.exp(-lags / YEAR / memory).mean() + (1 - share) * (years == 0)


def event(deviations, memory, share, seasons):
    level = deviations * math.sqrt(covariance(memory, share))
    when = {"during": "JJA"} if seasons else {"horizon": 10 * SUMMER}
    return {"kind": "average", "observable": "x", "above": level, **when}


def control_run(model, years, seed):
    run = {"length": 360 * years, "runs": 1, "keep_every": 360, "seed": 10_000 + seed}
    return tailrace.run({"kind": "control", "model": model, **run}).id


def measure(asked):
    (memory, share), seasons, seed = asked["ocean"], asked["seasons"], asked["seed"]
    with tempfile.TemporaryDirectory() as folder:
        os.environ |= {"TAILRACE_HOME": f"{folder}/home", "TAILRACE_MODELS": folder}
        write_model(Path(folder, "ocean"), seasons)
        model = {"name": "ocean", "params": {"memory": memory, "share": share}}
        control = control_run(model, YEARS, seed)
        count = {"ensemble": control, "event": event(COMMON, memory, share, seasons)}
        job = {"model": model | {"control": control}, "event": event(RARE, memory, share, seasons)}
        job |= {"method": {"name": "cloning"}, "stop": {"total_steps": YEAR * YEARS}}
        job |= {"seed": seed, "paths": {"keep": 0, "ensemble": False}}
        found = [tailrace.run(each).probability for each in (count, job)]
    return [[each.low or 0, each.high or 1] for each in found]


def main():
    rows = []
    for seasons, ocean in product((True, False), OCEANS):
        asked = [{"ocean": ocean, "seasons": seasons, "seed": seed} for seed in SEEDS]
        low, high = np.array(run_on_all_cores(asked, measure)).T
        truth = stats.norm.sf([[COMMON], [RARE]])
        held = ((low <= truth) & (truth <= high)).mean(axis=1)
        widths = 1 / np.median(low / high, axis=1)
        cells = [f"{share:.0%}; {width:,.3g}" for share, width in zip(held, widths, strict=True)]
        said = f"{ocean[0]:g} years, {ocean[1]:.0%}" if ocean[1] else "None"
        rows.append(["Seasons" if seasons else "Stationary", said, *cells])
        print(*rows[-1], flush=True)
    print(table(["Model", "Ocean", "The control's count", "`cloning`"], rows))


if __name__ == "__main__":
    main()
