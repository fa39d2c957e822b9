"""The work of `auto` beside that of every alternative. Run: python -m benchmarks.work [CASE...]

Work is the relative variance times the steps. A paper prints the variance of one repeat but not its
steps, so those are counted here, in three repeats of the paper's own algorithm.
"""

import statistics
import sys
from typing import NamedTuple

from tailrace.util.formatting import figure
from validation import exact, two_channels
from validation.markdown import table
from validation.runner import job, run_on_all_cores, work_of

SEEDS = range(1, 4)
TIMED = {"name": "ams", "kill": 1, "score": "time_dependent"}


class Case(NamedTuple):
    model: dict
    event: dict
    chance: float
    alternatives: list  # set by hand. Finding the best of them is not charged
    paper: tuple | None = None  # its method, and the variance that it prints for one repeat
    precision: float = 0.05


def event(kind, level, horizon, observable="x"):
    return {"kind": kind, "observable": observable, "above": level, "horizon": horizon}


def tilted(name, interval, *tilts):
    return [{"name": name, "tilt": tilt, "interval": interval} for tilt in tilts]


AMS, GUIDED = {"name": "ams", "replicas": 1000}, {"name": "guided"}
CHANNELS = two_channels.job_at(8.67, {})
XI1 = {"name": "ams", **two_channels.SCORES["xi1"]}
CASES = {
    "drifted": Case(  # Brehier and Lelievre, table VI, beta 4
        {"name": "brownian", "params": {"drift": -4, "sigma": 0.5**0.5}, "dt": 0.01},
        event("final", 1, 1),
        7.687e-13,
        [*tilted("gpa", 0.01, 9, 10, 11), GUIDED],
        (TIMED | {"replicas": 1000}, 5.034e-23),
    ),
    "final": Case(  # their table V, level 3.2
        {"name": "ou", "dt": 0.001},
        event("final", 3.2, 8),
        exact.ou_final(3.2, 8000, 0.001),
        [*tilted("gpa", 0.1, 2, 3, 4), GUIDED],
        (TIMED | {"replicas": 100}, 1.639e-11),
    ),
    "average": Case(  # their table VII, level 1.2, horizon 50
        {"name": "ou", "params": {"sigma": 2**0.5}, "dt": 0.005},
        event("average", 1.2, 50),
        exact.ou_average(1.2, 10_000, 0.005, 2**0.5),
        [*tilted("gktl", 0.5, 0.55, 0.6, 0.65), GUIDED],
        (TIMED | {"replicas": 1000}, 6.69e-19),
    ),
    "lorenz63": Case(  # their table VIII, horizon 5
        {
            "name": "lorenz63",
            "params": {"sigma": 3, "r": 26, "b": 1, "noise": 3},
            "dt": 0.01,
            "start": {"x": 5.5, "y": 5.5, "z": 25.5},
        },
        event("final", 1, 5, "(3*x**2 + y**2 + (z - 29)**2)/841"),
        1.413e-5,
        [*tilted("gpa", 0.1, 2, 5, 10), AMS, GUIDED],
        (TIMED | {"replicas": 1000}, 1.648e-10),
    ),
    "maximum": Case(
        {"name": "ou", "dt": 0.01},
        event("maximum", 3, 5),
        exact.ou_maximum(3, 500),
        [*tilted("gpa", 0.1, 1, 2, 3), AMS],
        precision=0.02,
    ),
    # Brehier et al. 2016, table 6: intervals 5.1e-11 and 4.4e-11 wide, from 2e6 repeats.
    "channels": Case(
        CHANNELS["model"],
        CHANNELS["event"],
        1.674e-9,
        [],
        (XI1 | {"replicas": 100, "kill": 1}, (5.1e-11**2 + 4.4e-11**2) / 3.92**2 * 2e6),
        precision=0.1,
    ),
}


def measured(case, method, **stop):
    """The median work over the seeds. A run that is twofold off has missed what matters."""
    results = run_on_all_cores([job(case.model, case.event, method, s, **stop) for s in SEEDS])
    return statistics.median(
        work_of(each) if 0.5 < each.probability.estimate / case.chance < 2 else float("inf")
        for each in results
    )


def of_the_paper(case):
    method, variance = case.paper
    results = run_on_all_cores([job(case.model, case.event, method, s, repeats=1) for s in SEEDS])
    return variance / case.chance**2, statistics.mean(each.cost.steps for each in results)


def row(name, case):
    own = measured(case, {"name": "auto"}, relative_error=case.precision, steps=1e10)
    cells = [name, figure(case.chance, 1), figure(own, 2), ""]
    if case.paper:
        variance, steps = of_the_paper(case)
        cells[-1] = f"{figure(variance, 2)} x {figure(steps, 2)} = {figure(variance * steps, 2)}"
        cells[-1] += f" ({figure(variance * steps / own, 2)})"
    for group in (("ams", "gpa", "gktl"), ("guided",)):
        methods = [each for each in case.alternatives if each["name"] in group]
        works = [(measured(case, each, repeats=40), each["name"]) for each in methods]
        work, best = min(works, default=(float("inf"), ""))
        by = f" by `{best}`" * (len(group) > 1)
        found = f"{figure(work, 2)}{by} ({figure(work / own, 2)})" if work < 1e99 else "misses"
        cells.append(found if methods else "")
    return cells


if __name__ == "__main__":
    header = ["Case", "Probability", "`auto`", "The paper's splitting", "Best tuned", "`guided`"]
    print(table(header, [row(name, CASES[name]) for name in sys.argv[1:] or CASES]))
