"""`auto` with seasons or a ramp, against direct runs and fits to them, by true error.

    python -m benchmarks.seasons [--seeds N] [--first SEED] [CASE...]

The gain is the work of counting years in one long run, or of counting members, over ours. Ours
holds the pilot, the spin-up, the control run and any bias. Each fit is to as many seasons or
members as our steps would buy, and its spin-up is not charged.
"""

import argparse
import os
import tempfile

import numpy as np
from scipy import stats

import tailrace
from benchmarks.chaos import HEADER, row
from validation import unsteady
from validation.markdown import table
from validation.runner import run_on_all_cores

_TAIL = 0.1  # the share of the seasons to which a Pareto law is fitted


def fits(margins):
    threshold = np.quantile(margins, 1 - _TAIL)
    shape, _, scale = stats.genpareto.fit(margins[margins > threshold] - threshold, floc=0)
    return [
        stats.norm.sf(0, margins.mean(), margins.std()),
        _TAIL * stats.genpareto.sf(-threshold, shape, scale=scale),
    ]


def measure(asked):
    case, seed = unsteady.CASES[asked["case"]], asked["seed"]
    os.environ["TAILRACE_MODELS"] = str(unsteady.EXAMPLES / "models")
    with tempfile.TemporaryDirectory() as os.environ["TAILRACE_HOME"]:
        job = case.job(seed)
        if case.control:
            made = {"kind": "control", "model": case.model, "seed": 10_000 + seed, "runs": 1}
            made |= {"length": case.control * case.path, "keep_every": case.path, "fields": []}
            job["model"] = case.model | {"control": tailrace.run(made).id}
        result = tailrace.run(job)
    cost = result.cost
    return result.probability.model_dump() | {
        "steps": cost.steps + cost.spinup_steps + cost.control_steps,
        "fits": fits(unsteady.margins(asked["case"], case.paths, 20_000 + seed)),
        "method": result.choice.method.name,
        "amplitude": result.perturbation and result.perturbation.amplitude,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*unsteady.CASES])
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--first", type=int, default=1, help="the first seed")
    asked = parser.parse_args()
    seeds, rows = range(asked.first, asked.first + asked.seeds), []
    for name in asked.cases:
        found = run_on_all_cores([{"case": name, "seed": seed} for seed in seeds], measure)
        rows.append(row(name, unsteady.CASES[name], found))
    print(table(HEADER, rows))


if __name__ == "__main__":
    main()
