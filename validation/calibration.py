"""Do the 95% intervals cover, and are the means unbiased? 200 seeds of jobs with exact answers.

Run `python -m validation.calibration [--quick] [--only TEXT]`. It exits with 1 if a row fails.
"""

import argparse
import re
import sys
from collections import Counter
from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from validation import exact, unsteady
from validation.chaos import CASES
from validation.markdown import codes_of, paragraph, table
from validation.runner import job, run_on_all_cores

SEEDS = 200
COVERAGE = (0.92, 0.99)
BIAS_IN_ERRORS = 3.3  # one row in 1,000 passes it by chance
_MORE_FORCING = 5.925e-4  # the chance of high energy at a forcing of 8.2, from direct runs


class Setting(NamedTuple):
    label: str
    job: dict
    truth: float
    quick: bool = False
    read: Callable = attrgetter("probability")


class Outcome(NamedTuple):
    setting: Setting
    with_interval: int
    coverage: float
    bias: float
    bias_error: float
    warnings: Counter
    steps: float

    @property
    def held_to_it(self):
        return self.setting.job["method"]["name"] != "gev"

    @property
    def faults(self):
        found = {
            "too few intervals": self.with_interval <= 0.9 * SEEDS,
            "too narrow": self.coverage < COVERAGE[0],
            "too wide": self.coverage > COVERAGE[1],
            "biased": not abs(self.bias) < BIAS_IN_ERRORS * self.bias_error,
        }
        return [fault for fault, present in found.items() if present]

    @property
    def passes(self):
        return not self.faults

    @property
    def verdict(self):
        if not self.held_to_it:
            return "none"
        return "passes" if self.passes else f"**{', '.join(self.faults)}**"


def settings():
    ou = {"name": "ou", "dt": 0.1}
    walk = {"name": "brownian", "params": {"drift": -1, "sigma": 0.5}, "dt": 0.1, "start": {"x": 1}}
    walk_chain = (lambda x: -1, 0.5, 0.1, 1, 0.1, 1.9)
    x = {"observable": "x"}
    # The model, the event and its exact probability.
    maximum = (
        ou,
        {**x, "kind": "maximum", "above": 2.5, "horizon": 5},
        exact.ou_maximum(2.5, 50, 0.1),
    )
    stationary = (
        {**ou, "start": "stationary"},
        {**maximum[1], "above": 3.5},
        exact.ou_maximum(3.5, 50, 0.1, stationary=True),
    )
    final = ou, {**x, "kind": "final", "above": 2, "horizon": 2}, exact.ou_final(2, 20, 0.1)
    far = ou, {**final[1], "above": 3.5}, exact.ou_final(3.5, 20, 0.1)
    steady = stationary[0], final[1], exact.ou_stationary(2, 0.1)
    two_sided = ou, {**final[1], "observable": "abs(x)"}, 2 * final[2]
    mean = ou, {**x, "kind": "average", "above": 1, "horizon": 10}, exact.ou_average(1, 100, 0.1)
    passage = {"kind": "transition", "target": "x > 1.9", "avoid": "x < 0.1"}
    transition = walk, passage, exact.committor(*walk_chain)
    rough, lone = {"relative_error": 0.2}, {"repeats": 1}
    gktl, gpa = {"tilt": 1, "interval": 0.5}, {"tilt": 2.5, "interval": 0.2}

    def setting(label, problem, name, replicas, stop, quick=False, **options):
        method = {"name": name, **({"replicas": replicas} if replicas else {}), **options}
        return Setting(f"`{name}`, {label}", job(*problem[:2], method, **stop), problem[2], quick)

    def midway(label, base):
        return base._replace(
            label=f"{base.label}: {label}",
            job={**base.job, "paths": {"keep": 0, "means": {"x": {"of": "x", "at": "t > 0.95"}}}},
            truth=exact.ou_given_linear(10, np.arange(20) == 19, 2, 0.1)[0],
            read=lambda result: result.means["x"],
            quick=False,
        )

    ties = setting("transition, with many ties", transition, "ams", 50, rough, score="x")
    lone_gpa = setting("final value", final, "gpa", 5000, lone, quick=True, **gpa)
    ams_final = setting("final value, `time_dependent`", final, "ams", 100, rough)
    return [
        setting("maximum", maximum, "auto", None, rough),
        setting("maximum", maximum, "auto", None, {"steps": 1_000_000}),
        setting("final value, p 5e-7", far, "auto", None, rough),
        setting("final value, two-sided", two_sided, "auto", None, rough),
        setting("average", mean, "auto", None, lone),
        setting("average", mean, "auto", None, {"repeats": 5, "steps": 500_000}),
        setting("transition", transition, "auto", None, rough),
        *_small_budgets(ou, stationary),
        *_chaotic(),
        *_ramped(),
        *_ratios(final, mean),
        setting("maximum", maximum, "mc", 1000, rough, quick=True),
        setting("maximum", maximum, "mc", 10_000, lone),
        setting("final value, stationary", steady, "ergodic", 32, rough),
        setting("final value, stationary", steady, "ergodic", 500, lone),
        setting("maximum", maximum, "ams", 100, rough, quick=True),
        setting("maximum", maximum, "ams", 100, {"steps": 1_000_000}),
        setting("maximum", maximum, "ams", 1000, lone, quick=True),
        setting("maximum, stationary", stationary, "ams", 100, rough),
        setting("maximum", maximum, "ams", 100, {"repeats": 3}),
        setting("maximum", maximum, "ams", 100, {"repeats": 15}),
        ties,
        setting(
            "transition, `no_extinction`", transition, "ams", 20, rough, variant="no_extinction"
        ),
        setting("transition", transition, "ams", 3000, lone),
        ams_final,
        setting("average, `time_dependent`", mean, "ams", 100, rough),
        setting("average", mean, "gktl", 300, rough, **gktl),
        setting("average, two tilts", mean, "gktl", 200, rough, tilt=[0.7, 1.2], interval=0.5),
        setting("average", mean, "gktl", 2000, lone, quick=True, **gktl),
        setting("final value", final, "gpa", 300, rough, **gpa),
        setting("final value, two tilts", final, "gpa", 200, rough, tilt=[1.5, 3], interval=0.2),
        setting("maximum", maximum, "gpa", 300, rough, tilt=1.5, interval=0.2),
        setting("final value", final, "gpa", 300, {"repeats": 5}, **gpa),
        lone_gpa,
        setting("final value, p 5e-7", far, "guided", 100, rough),
        setting("final value, two-sided", two_sided, "guided", 1000, lone),
        setting("average", mean, "guided", 100, rough),
        midway("mean of x(1) given it", ams_final),
        midway("mean of x(1) given it", lone_gpa),
        ties._replace(
            label="`ams`, mean duration of a transition",
            truth=exact.transition_time(*walk_chain),
            read=attrgetter("durations.mean"),
        ),
        setting("final value, p 2e-3, blocks of 100", final, "gev", 30_000, lone, block=100),
        setting("final value, p 5e-7, blocks of 100", far, "gev", 30_000, lone, block=100),
        setting("final value, p 5e-7, blocks of 10", far, "gev", 30_000, lone, block=10),
    ]


def _auto(label, model, event, truth, quick=False, **stop):
    read = attrgetter("probability" if "horizon" in event else "return_time")
    return Setting(
        f"`auto`, {label}", job(model, event, {"name": "auto"}, **stop), truth, quick, read
    )


def _small_budgets(ou, stationary):
    final = {"kind": "final", "observable": "x", "above": 1.75, "horizon": 2}
    episodes = {"kind": "maximum", "observable": "x", "above": 3.5}
    chance, wait = exact.ou_final(1.75, 20, 0.1), exact.ou_return_time(3.5, 0.1)
    return [
        _auto("final value, 200 paths", ou, final, chance, quick=True, steps=4000),
        _auto("maximum, stationary", *stationary, repeats=1, steps=500_000),
        _auto("return time, no horizon", stationary[0], episodes, wait, relative_error=0.2),
    ]


def _chaotic():
    def row(name, quick=False, **stop):
        case = CASES[name]
        return _auto(f"chaotic, {name}", case.model, case.event, case.value, quick, **stop)

    return [
        row("500 paths", quick=True, total_steps=100_000),
        row("short energy", total_steps=120_000),
        row("short site", total_steps=330_000),
        row("regimes", total_steps=780_000),
        row("high energy", relative_error=0.3),
        row("low energy", steps=1_000_000),
        row("return time", steps=1_000_000),
        row("sudden", steps=1_000_000),
    ]


def _ramped():
    def row(name, paths):
        case, label = unsteady.CASES[name], f"ramped, {name}, {paths:,} members"
        return _auto(label, case.model, case.event, case.value, total_steps=paths * case.path)

    return [row("tipping", 400), row("tipping", 4000), row("rising-forcing", 400)]


def _ratios(final, mean):
    """A louder noise scales the whole of a path, and so divides the level."""

    def row(label, problem, sigma, truth, method, shift=False, **stop):
        asked = job(*problem[:2], method, **stop) | {"change": {"sigma": sigma}}
        what = "level_shift" if shift else "probability_ratio"
        return Setting(
            f"`{method['name']}`, attribution, {what.replace('_', ' ')}, {label}",
            asked,
            problem[1]["above"] * (sigma - 1) if shift else truth / problem[2],
            read=lambda result: getattr(result.changes[0], what),
        )

    auto, direct = {"name": "auto"}, {"name": "mc", "replicas": 200}
    louder, quieter = exact.ou_final(2 / 1.3, 20, 0.1), exact.ou_average(1 / 0.8, 100, 0.1)
    cloning = {"name": "gktl", "replicas": 200, "tilt": 1.3, "interval": 0.5}
    case = CASES["high energy"]
    forced = job(case.model, case.event, auto, steps=1_000_000) | {"change": {"forcing": 8.2}}
    return [
        row("final value", final, 1.3, louder, auto, relative_error=0.2),
        row("final value", final, 1.3, louder, auto, shift=True, relative_error=0.2),
        row("final value", final, 1.3, louder, direct, steps=600_000),
        row("average", mean, 0.8, quieter, cloning, relative_error=0.2),
        row("average", mean, 0.8, quieter, cloning, shift=True, relative_error=0.2),
        Setting(
            "`auto`, attribution, probability ratio, `lorenz96`",
            forced,
            _MORE_FORCING / case.value,
            read=lambda result: result.changes[0].probability_ratio,
        ),
    ]


def calibrate(setting, run):
    results = run([{**setting.job, "seed": seed} for seed in range(1, SEEDS + 1)])
    values = [setting.read(result) for result in results]
    ratios = np.array([each.estimate for each in values], float) / setting.truth
    warnings = Counter(code for each in results for code in codes_of(each))
    steps = np.mean([each.cost.steps for each in results])
    results = [getattr(each, "reference", each) for each in results]
    if values[0] is results[0].return_time:  # it is the rates that are unbiased
        ratios = 1 / ratios
    ratios = np.nan_to_num(ratios)  # a bound counts as an estimate of 0
    held = [
        each.low <= setting.truth <= (each.high or 0)
        for each in values
        if each.low is not None and each.estimate is not None
    ]
    error = ratios.std(ddof=1) / np.sqrt(SEEDS)
    return Outcome(setting, len(held), np.mean(held), ratios.mean() - 1, error, warnings, steps)


def report(outcomes):
    rows = [
        [
            each.setting.label,
            f"{each.setting.job['method'].get('replicas', 0):,}".lstrip("0") or "its choice",
            ", ".join(f"`{rule}: {limit}`" for rule, limit in each.setting.job["stop"].items()),
            f"{float(f'{each.steps:.3g}'):,.0f}",
            f"{each.coverage:.1%} of {each.with_interval}",
            f"{each.bias:+.1%} +- {each.bias_error:.1%}",
            ", ".join(f"`{code}` {count}" for code, count in each.warnings.most_common()),
            each.verdict,
        ]
        for each in outcomes
    ]
    header = ["Method and event", "Replicas", "Stop", "Steps", "Coverage", "Bias"]
    return table([*header, "Warnings", "Verdict"], rows)


def _table(title, about, belongs, run, figures):
    outcomes = [calibrate(each, run) for each in settings() if belongs(each.label)]
    return [f"### {title}", paragraph(about), report(outcomes)]


TABLES = {
    "calibration-auto": partial(
        _table,
        "`auto` on noisy models",
        "The model is `ou` or a drifted walk. The exact answer is a normal law or a quadrature.",
        lambda label: (
            label.startswith("`auto`") and not re.search("chaotic|ramped|attribution", label)
        ),
    ),
    "calibration-chaos": partial(
        _table,
        "`auto` on chaotic models",
        """[The cases](chaos.md#what-it-gains) have short windows and long ones, and `regimes` has a
        heavy tail. Their references are from long direct runs. These jobs perturb their copies,
        and widen their intervals by an estimate of the bias that this may cause.""",
        lambda label: "chaotic" in label,
    ),
    "calibration-ramps": partial(
        _table,
        "`auto` under a ramp",
        """[These models](seasons.md#what-it-gains) have no noise and no steady state, so branches
        grow off members. Their references are from five million direct members, good to 2%.""",
        lambda label: "ramped" in label,
    ),
    "calibration-attribution": partial(
        _table,
        "Attribution",
        "The change is to the noise of `ou`, or to the forcing of `lorenz96` from 8 to 8.2.",
        lambda label: "attribution" in label,
    ),
    "calibration-methods": partial(
        _table,
        "The other methods",
        "`gev` extrapolates and is biased by design, so its rows get no verdict.",
        lambda label: not label.startswith("`auto`") and "attribution" not in label,
    ),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the rows that CI runs")
    parser.add_argument("--only", default="", help="only the rows whose label holds this")
    asked = parser.parse_args()
    rows = [each for each in settings() if asked.only in each.label]
    chosen = [each for each in rows if each.quick or not asked.quick]
    outcomes = [calibrate(each, run_on_all_cores) for each in chosen]
    print(report(outcomes))
    return not all(each.passes for each in outcomes if each.held_to_it)


if __name__ == "__main__":
    sys.exit(main())
