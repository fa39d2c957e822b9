"""Carney, Kantz and Nicol (2020): GEV, GPA, GKTL and Monte Carlo at equal cost."""

from typing import NamedTuple

import numpy as np

from tailrace.util.formatting import figure
from validation import exact
from validation.figures import at_levels
from validation.markdown import paragraph, table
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


OU = {"name": "ou", "dt": 0.01}
CONTESTS = [
    Contest(
        "carney_ou_final",
        "The final value of `ou`",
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
        "The largest mean of `ou` over 0.25",
        """The cost is that of its figure 6, but our window moves by single steps. The printed
        tilts of 0.01 to 0.07 hardly move the paths, so 1 to 4 are run too.""",
        OU,
        {"kind": "maximum", "observable": "x", "horizon": 2, "window": 0.25},
        [1.5, 2.0, 2.4, 2.8, 3.1],
        40_000,
        100,
        {
            "`gktl`, the paper's tilts": _cloning("gktl", 100, [0.01, 0.03, 0.05, 0.07], 0.1),
            "`gktl`, tilts 1 to 4": _cloning("gktl", 100, [1, 2, 3, 4], 0.1),
        },
        100_000_000,
    ),
    Contest(
        "carney_lorenz96",
        "The final energy of `lorenz96`",
        """The cost is that of its figure 14, with 32 sites and forcing 64. The printed tilts are
        weak for an energy whose standard deviation is 28, so 0.03 is run too.""",
        {"name": "lorenz96", "params": {"sites": 32, "forcing": 64}, "dt": 0.002, "spinup": 2},
        {"kind": "final", "observable": "energy", "horizon": 1.28},
        [220, 240, 260, 280],
        40_000,
        12,
        {
            "`gpa`, the paper's tilts": _cloning("gpa", 2000, [0.0032, 0.0064], 0.08),
            "`gpa`, tilt 0.03": _cloning("gpa", 2000, 0.03, 0.08),
        },
        2_000_000,
    ),
]
DIRECT = {
    "`mc`": {"name": "mc"},
    "`gev`, blocks of 10": {"name": "gev", "block": 10, "replicas": 1000},
    "`gev`, blocks of 100": {"name": "gev", "block": 100, "replicas": 1000},
}
CONTROL_PIECES = 4


def section(run, figures):
    about = """
        Each method gets the same steps in each experiment. A cell is the root-mean-square error of
        its curve over the experiments, relative to the reference; lower is better. A curve that
        does not span the level counts as 0, so 100% means no answer. The paper prints no numbers:
        it finds `gev` as good as cloning or better. Our cloning joins its tilts by multiple
        importance sampling, where the paper cuts and averages their curves. That makes it better
        than `gev` at the rarest levels of `ou`; on `lorenz96`, as in the paper, it is not.
        `auto` is given the rarest level and the steps, of which its pilot takes a part. It steers
        on `ou`. On `lorenz96`, whose copies diverge too slowly for that, it makes long runs.
    """
    parts = [part for contest in CONTESTS for part in _contest(contest, run, figures)]
    return ["## Carney et al. 2020", paragraph(about), *parts]


def _contest(contest, run, figures):
    model, event, levels = (
        contest.model,
        {**contest.event, "above": contest.levels[-1]},
        contest.levels,
    )
    steps = contest.paths * round(event["horizon"] / model["dt"])
    truths, about = _reference(contest, event, run)
    rows = [["Reference", *map(figure, truths)]]
    with figures.plot(contest.name, "Probability", "Relative error (root mean square)") as axes:
        for label, method in (DIRECT | contest.samplers | {"`auto`": {"name": "auto"}}).items():
            seeds = range(1, contest.experiments + 1)
            results = run([job(model, event, method, seed, steps=steps) for seed in seeds])
            found = np.nan_to_num([at_levels(result, levels)[0] for result in results])
            errors = np.sqrt(((found / truths - 1) ** 2).mean(axis=0))
            rows.append([label, *(f"{error:.0%}" for error in errors)])
            axes.loglog(truths, errors, "o-", label=label.replace("`", ""))
        axes.invert_xaxis()
    size = f"{contest.experiments} experiments, each with the steps of {contest.paths:,} paths."
    return [
        f"### {contest.title}",
        paragraph(f"{size} {contest.about} {about}"),
        table(["Level", *levels], rows),
        figures.link(contest.name, "The error of each method as the event gets rarer"),
    ]


def _reference(contest, event, run):
    if contest.control_paths is None:
        return np.array([exact.ou_final(level, 200, 0.01) for level in contest.levels]), ""
    repeats = contest.control_paths // 1000 // CONTROL_PIECES
    seeds = range(1000, 1000 + CONTROL_PIECES)
    pieces = run([job(contest.model, event, {"name": "mc"}, s, repeats=repeats) for s in seeds])
    truths = np.mean([at_levels(piece, contest.levels)[0] for piece in pieces], axis=0)
    error = (truths[-1] * contest.control_paths) ** -0.5
    paths = figure(contest.control_paths, 1)
    return truths, f"The reference is {paths} direct runs, good to {error:.0%} at the last level."
