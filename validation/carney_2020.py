"""Carney, Kantz and Nicol (2020): GEV, GPA, GKTL and Monte Carlo at equal cost."""

import math
from collections import Counter
from functools import partial
from typing import NamedTuple
from unittest import mock

import numpy as np

import tailrace
from tailrace.estimates import estimator
from tailrace.util.formatting import figure
from validation import exact
from validation.markdown import codes_of, paragraph, table
from validation.runner import job


class Contest(NamedTuple):
    name: str
    title: str
    about: str
    model: dict
    event: dict  # its level is the last of `levels`
    levels: list
    paths: int  # the cost of one experiment
    experiments: int
    samplers: dict
    control_paths: int | None  # None if the answer is exact


def _cloning(name, replicas, tilt, interval):
    return {"name": name, "replicas": replicas, "tilt": tilt, "interval": interval}


def _lorenz96(name, number, replicas, experiments):
    return Contest(
        name,
        f"Figure {number}: the final energy of `lorenz96`, with {replicas:,} replicas",
        """There are 32 sites, and the forcing is 64. The printed tilts are weak for an energy whose
        standard deviation is 28, so 0.03 is run too. `auto` grows branches off long runs. As in
        the paper, no method is charged for its spin-up, which favours the others: they need one for
        every path.""",
        {"name": "lorenz96", "params": {"sites": 32, "forcing": 64}, "dt": 0.002, "spinup": 2},
        {"kind": "final", "observable": "energy", "horizon": 1.28},
        [220, 240, 260, 280],
        20 * replicas,
        experiments,
        {
            "`gpa`, the paper's tilts": _cloning("gpa", replicas, [0.0032, 0.0064], 0.08),
            "`gpa`, tilt 0.03": _cloning("gpa", replicas, 0.03, 0.08),
        },
        2_000_000,
    )


OU = {"name": "ou", "dt": 0.01}
CONTESTS = [
    Contest(
        "carney_ou_final",
        "Figures 9 to 13: the final value of `ou`",
        "The cost is that of the paper's figure 10. The reference is exact.",
        OU,
        {"kind": "final", "observable": "x", "horizon": 2},
        [1.5, 2.0, 2.5, 3.0, 3.5],
        30_000,
        100,
        {"`gpa`, tilts 2, 3, 4": _cloning("gpa", 100, [2, 3, 4], 0.1)},
        None,
    ),
    Contest(
        "carney_ou_mean",
        "Figure 6: the largest mean of `ou` over 0.25",
        """Our window moves by single steps. The printed
        tilts of 0.01 to 0.07 hardly move the paths, so 1 to 4 are run too.""",
        OU,
        {"kind": "maximum", "observable": "x", "horizon": 2, "window": 0.25},
        [1.5, 2.0, 2.5, 2.75, 3.0],
        40_000,
        100,
        {
            "`gktl`, the paper's tilts": _cloning("gktl", 100, [0.01, 0.03, 0.05, 0.07], 0.1),
            "`gktl`, tilts 1 to 4": _cloning("gktl", 100, [1, 2, 3, 4], 0.1),
        },
        100_000_000,
    ),
    _lorenz96("carney_lorenz96", 14, 2000, 12),
    _lorenz96("carney_lorenz96_larger", 15, 5000, 10),
]
DIRECT = {
    "`mc`": {"name": "mc"},
    "`gev`, blocks of 10": {"name": "gev", "block": 10, "replicas": 1000},
    "`gev`, blocks of 100": {"name": "gev", "block": 100, "replicas": 1000},
}
CONTROL_PIECES = 4


def whole_curve(asked):
    """The probability at each level of its curve, and the codes of its warnings.

    A result's curve ends where its error passes a third. Here it must go on to the last hit: to
    score what was left out as 0 would count against the methods that have few hits.
    """
    with mock.patch.object(estimator, "_CURVE_ERROR", math.inf):
        result = tailrace.run(asked)
    return [(point.level, point.probability) for point in result.curve], codes_of(result)


def _read(curve, levels):
    """0 beyond the end of the curve, and NaN before its start."""
    if not curve:
        return np.zeros(len(levels))
    own, chances = np.transpose(curve)
    return np.exp(np.interp(levels, own, np.log(chances), np.nan, -np.inf))


def errors_of(contest, method, truths, run):
    """The root mean square of the relative error at each level, and the warnings."""
    event = {**contest.event, "above": contest.levels[-1]}
    if method["name"] == "auto":
        event["curve_from"] = contest.levels[0]
    steps = contest.paths * round(event["horizon"] / contest.model["dt"])
    seeds = range(1, contest.experiments + 1)
    found = run([job(contest.model, event, method, s, steps=steps) for s in seeds], whole_curve)
    chances = np.array([_read(curve, contest.levels) for curve, _ in found])
    warnings = Counter(code for _, codes in found for code in codes)
    return np.sqrt(((chances / truths - 1) ** 2).mean(axis=0)), warnings


def contest_of(contest, run, figures):
    truths, about = _reference(contest, run)
    expected = np.sqrt((1 - truths) / truths / contest.paths)
    rows = [
        ["Reference", *map(figure, truths), ""],
        ["`mc` in theory", *map(_percent, expected), ""],
    ]
    errors = {}
    with figures.plot(contest.name, "Probability", "Relative error (root mean square)") as axes:
        for label, method in (DIRECT | contest.samplers | {"`auto`": {"name": "auto"}}).items():
            errors[label], warnings = errors_of(contest, method, truths, run)
            counts = ", ".join(f"`{code}` {count}" for code, count in warnings.most_common())
            rows.append([label, *map(_percent, errors[label]), counts])
            axes.loglog(truths, errors[label], "o-", label=label.replace("`", ""))
        axes.invert_xaxis()
    for title, labels in (("Best", [*errors]), ("Best without `auto`", [*errors][:-1])):
        best = np.nanargmin([errors[label] for label in labels], axis=0)
        rows.append([title, *(labels[place].split(",")[0] for place in best), ""])
    size = f"{contest.experiments} experiments, each with the steps of {contest.paths:,} paths."
    return [
        f"### {contest.title}",
        paragraph(f"{size} {contest.about} {about}"),
        table(["Level", *contest.levels, "Warnings"], rows),
        figures.link(contest.name, "The error of each method as the event gets rarer"),
    ]


def _percent(error):
    return f"{error:.0%}" if np.isfinite(error) else "out of range"


def _reference(contest, run):
    if contest.control_paths is None:
        return np.array([exact.ou_final(level, 200, 0.01) for level in contest.levels]), ""
    event = {**contest.event, "above": contest.levels[-1]}
    repeats = contest.control_paths // 1000 // CONTROL_PIECES
    seeds = range(1000, 1000 + CONTROL_PIECES)
    jobs = [job(contest.model, event, {"name": "mc"}, s, repeats=repeats) for s in seeds]
    truths = np.mean([_read(curve, contest.levels) for curve, _ in run(jobs, whole_curve)], axis=0)
    error = (truths[-1] * contest.control_paths) ** -0.5
    paths = figure(contest.control_paths, 1)
    return truths, f"The reference is {paths} direct runs, good to {error:.0%} at the last level."


TABLES = {each.name.replace("_", "-"): partial(contest_of, each) for each in CONTESTS}
