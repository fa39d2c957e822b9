"""`auto` against one long run and against fits to it, by true error over many seeds.

    python -m benchmarks.chaos [--seeds N] [--first SEED] [CASE...]

The gain is the work of counting in one long run over ours. Work is the mean squared relative error
times the steps, and ours holds the pilot, the spin-up, the control run and any bias. Each fit is to
a long run of as many steps, whose spin-up is not charged.
"""

import argparse
import math
import os
import statistics
import tempfile
from collections import Counter

import numpy as np
from scipy import stats

import tailrace
from tailrace.simulation.controls import open_control
from validation.chaos import CASES
from validation.markdown import table
from validation.runner import run_on_all_cores

_TAIL = 0.02  # the share of the windows to which a Pareto law is fitted
_RUNS = 8
HEADER = ["Case", "Method", "Tailrace", "Normal fit", "Pareto fit", "Mean / true", "Held"]
HEADER += ["High / low", "Amplitude"]


def fits(job, steps):
    """The chances that a normal law and a generalized Pareto law give for a window's mean."""
    model, event = job["model"], job["event"]
    made = {"kind": "control", "model": model, "seed": 20_000 + job["seed"], "runs": _RUNS}
    made |= {"length": steps * model["dt"], "observables": [event["observable"]], "fields": []}
    sums = open_control(tailrace.run(made).id, None).column(event["observable"]).cumsum(axis=1)
    width = round(event["horizon"] / model["dt"])
    means = (sums[:, width:] - sums[:, :-width]).ravel() / width
    margins = means - event["above"] if "above" in event else event["below"] - means
    threshold = np.quantile(margins, 1 - _TAIL)
    excess = margins[margins > threshold] - threshold
    shape, _, scale = stats.genpareto.fit(excess[:: math.ceil(excess.size / 3000)], floc=0)
    return [
        stats.norm.sf(0, margins.mean(), margins.std()),
        _TAIL * stats.genpareto.sf(-threshold, shape, scale=scale),
    ]


def measure(job):
    """A job's `control` is a length, which is run first."""
    job = dict(job)
    with tempfile.TemporaryDirectory() as os.environ["TAILRACE_HOME"]:
        own = job["model"]
        if length := job.pop("control"):
            made = {"kind": "control", "model": own, "length": length, "runs": 2}
            own = own | {"control": tailrace.run(made | {"seed": 10_000 + job["seed"]}).id}
        result = tailrace.run(job | {"model": own})
        steps = result.cost.steps + result.cost.spinup_steps + (result.cost.control_steps or 0)
        fitted = fits(job, steps) if job["event"]["kind"] == "average" else None
    answer = result.probability if result.job.event.horizon else result.return_time
    return answer.model_dump() | {
        "steps": steps,
        "fits": fitted,
        "method": result.choice.method.name,
        "amplitude": result.perturbation and result.perturbation.amplitude,
    }


def row(name, case, found):
    steps = statistics.mean(each["steps"] for each in found)

    def cell(ratios):
        gain = case.direct_work / steps / np.mean((ratios - 1) ** 2)
        close = np.mean((ratios > 0.5) & (ratios < 2))
        return (f"{gain:.2g}" if gain < 99.5 else f"{gain:.0f}") + f"; {close:.0%}"

    ratios = np.array([each["estimate"] or 0 for each in found]) / case.value
    fitted = found[0]["fits"] and np.transpose([each["fits"] for each in found]) / case.value
    ends = [(each["low"], each["high"]) for each in found if each["estimate"] and each["high"]]
    held = sum(low - case.error <= case.value <= high + case.error for low, high in ends)
    methods = Counter(each["method"] for each in found)
    amplitudes = [each["amplitude"] for each in found if each["amplitude"]]
    return [
        name,
        ", ".join(f"`{each}`" + f" {n}" * (len(methods) > 1) for each, n in methods.items()),
        cell(ratios),
        *(["", ""] if fitted is None else map(cell, fitted)),
        f"{ratios.mean():.2f} +- {stats.sem(ratios):.2f}",
        f"{held / len(found):.0%}",
        f"{statistics.median([high / low for low, high in ends if low] or [math.inf]):.2g}",
        f"{statistics.median(amplitudes):.2g}" if amplitudes else "",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*CASES])
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--first", type=int, default=1, help="the first seed")
    asked = parser.parse_args()
    seeds, rows = range(asked.first, asked.first + asked.seeds), []
    for name in asked.cases:
        jobs = [CASES[name].job(seed) | {"control": CASES[name].control} for seed in seeds]
        rows.append(row(name, CASES[name], run_on_all_cores(jobs, measure)))
    print(table(HEADER, rows))


if __name__ == "__main__":
    main()
