"""Do the intervals hold when an ensemble is asked about an event that it was not made for?"""

import math
from typing import NamedTuple

import numpy as np

import tailrace
from validation import exact
from validation.chaos import CASES
from validation.markdown import paragraph, table

SEEDS = 100
LEAST_COVERAGE = 0.9  # of so many, a true 95% falls short of it once in 90 times


class Study(NamedTuple):
    job: dict
    questions: dict  # each with its event and its true value


def _of_two(method, stop):
    """x and y are independent, and each is as `ou`."""
    model = {"name": "equations", "dt": 0.1, "scheme": "euler", "start": {"x": 0, "y": 0}}
    model |= {"drift": {"x": "-x", "y": "-y"}, "noise": {"x": 1, "y": 1}}

    def event(kind, observable, horizon=10, **level):
        return {"kind": kind, "observable": observable, "horizon": horizon, **level}

    own = event("average", "x", above=1)
    questions = {
        "a shorter mean of x": (
            event("average", "x", 5, above=1.2),
            exact.ou_average(1.2, 50, 0.1),
        ),
        "the maximum of x": (event("maximum", "x", above=2.8), exact.ou_maximum(2.8, 100, 0.1)),
        "the mean of x + y": (
            event("average", "x + y", above=1.2),
            exact.ou_average(1.2 / math.sqrt(2), 100, 0.1),
        ),
        "the final y, unrelated": (event("final", "y", above=1.7), exact.ou_final(1.7, 100, 0.1)),
        "a low final x, opposed": (event("final", "x", below=-1.7), exact.ou_final(1.7, 100, 0.1)),
    }
    return Study({"model": model, "event": own, "method": method, "stop": stop}, questions)


def _chaotic():
    own = CASES["high energy"]
    labels = {
        "500 paths": "a commoner level",
        "return time": "its return time",
        "short energy": "a shorter mean of the energy",
        "one site": "the mean at one site",
        "sudden": "a peak at one site, unrelated",
        "low energy": "low energy, opposed",
    }
    questions = {label: (CASES[name].event, CASES[name].value) for name, label in labels.items()}
    job = {"model": own.model, "event": own.event, "method": {"name": "auto"}, "stop": own.stop}
    return Study(job, questions)


STUDIES = {
    "`ams`": _of_two({"name": "ams", "replicas": 200}, {"repeats": 2}),
    "`gktl`": _of_two(
        {"name": "gktl", "replicas": 500, "tilt": 1, "interval": 0.5}, {"repeats": 4}
    ),
    "`auto`": _of_two({"name": "auto"}, {"steps": 300_000}),
    "`auto` on `lorenz96`": _chaotic(),
}


def ask_again(job):
    """The job's name is that of its study."""
    source, found = tailrace.run(job), []
    for event, _ in STUDIES[job["name"]].questions.values():
        result = tailrace.run({"ensemble": source.id, "event": event})
        found.append(
            (result.probability if "horizon" in event else result.return_time).model_dump()
        )
    return found


def outcomes(name, run, seeds):
    """For each question: the shares of the intervals and bounds that hold, and the estimates."""
    study = STUDIES[name]
    more = {"name": name, "paths": {"keep": 0, "ensemble": True}}
    found = run([study.job | more | {"seed": seed} for seed in seeds], ask_again)
    for answers, (label, (_, truth)) in zip(
        zip(*found, strict=True), study.questions.items(), strict=True
    ):
        held = np.array([(a["low"] or 0) <= truth <= (a["high"] or math.inf) for a in answers])
        yield label, held, np.array([(each["estimate"] or 0) / truth for each in answers])


def _table(run, figures):
    rows = []
    for name in STUDIES:
        for label, held, ratios in outcomes(name, run, range(1, SEEDS + 1)):
            given = ratios > 0
            own = (
                [f"{held[given].mean():.0%}", f"{np.median(ratios[given]):.2f}"]
                if given.any()
                else ["", ""]
            )
            verdict = "passes" if held.mean() >= LEAST_COVERAGE else "**too narrow**"
            rows.append([name, label, f"{held.mean():.1%}", str(given.sum()), *own, verdict])
    about = f"""Each of {SEEDS} jobs is for a high mean, and [its ensemble](ensembles.md) is then
    asked about other events. The first three have two independent variables like `ou`, and exact
    answers.
    The last is the case [high energy](chaos.md#what-it-gains). An answer is an interval or only a
    bound, and `Held` is of both. The last columns are of the answers that have an estimate."""
    header = ["Made by", "Asked about", "Held", "Estimates", "Of those, held", "Median / true"]
    return ["### Asking again", paragraph(about), table([*header, "Verdict"], rows)]


TABLES = {"calibration-ensembles": _table}
