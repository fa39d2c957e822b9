"""Brehier et al. (2016), section 5.2: two wells that are joined by an upper and a lower channel."""

import numpy as np

from tailrace.estimates.pool import Pool
from tailrace.running.concluding import report
from tailrace.running.kinds import parse_result
from tailrace.running.preparing.preparation import prepare
from tailrace.running.sampling.repeats import run_repeats
from tailrace.running.sampling.stopping import Allowance
from tailrace.simulation.simulator import ignore_progress
from tailrace.util.formatting import figure
from validation import exact
from validation.markdown import around, chance, codes_of, ours, paragraph, table
from validation.runner import job

# Table 6, by the score xi1: the lower and the upper channel, each with the width of its interval.
PRINTED = {
    8.67: ((5.2e-10, 5.1e-11), (1.2e-9, 4.4e-11)),
    9.33: ((9.1e-11, 9.4e-12), (2.3e-10, 7.5e-12)),
    10: ((1.6e-11, 3.0e-12), (4.6e-11, 1.8e-12)),
}
# Capped where the paper stops splitting.
SCORES = {
    "xi1": {"score": "min(sqrt((x + 1)**2 + y**2), 1.9)"},
    "xi2": {"score": "min(2 - sqrt((x - 1)**2 + y**2), 1.9)"},
    "xi3": {"score": "min(x, 0.9)"},
    "xi3 with `importance`": {"score": "min(x, 0.9)", "importance": "exp(10*max(y, 0))"},
}
# Table 5: the share of repeats with hits, and of those the shares by the upper, both and the lower.
PRINTED_SHARES = {
    (8.67, "xi1"): "81%; 45%, 3%, 52%",
    (8.67, "xi3"): "99%; 0.08%, 2%, 98%",
    (9.33, "xi1"): "72%; 51%, 2%, 47%",
    (9.33, "xi3"): "97%; 0.05%, 2%, 98%",
    (10, "xi1"): "62%; 51%, 1%, 48%",
    (10, "xi3"): "92%; 0.04%, 1%, 99%",
}
SEEDS, REPEATS = range(1, 5), 2000


def job_at(beta, method, seed=1, **stop):
    model = {"name": "bi_channel", "params": {"beta": beta}, "dt": 0.05}
    event = {"kind": "transition", "target": "(x - 1)**2 + y**2 < 0.0025"}
    event["avoid"] = "(x + 1)**2 + y**2 < 0.0025"
    paths = {"keep": 0, "means": {"upper": {"of": "y > 0.5", "at": "x > 0"}}}
    return job(model, event, method, seed, **stop) | {"paths": paths}


def each_repeat(asked):
    """The result as JSON, then every repeat's estimate for the upper channel and for both."""
    study = prepare(asked)
    rows = run_repeats(study, range(study.stop.repeats), Allowance(10**12), ignore_progress).rows
    result = report.result(study, Pool().plus(rows), "repeats", 0.0)
    return result.model_dump_json(), rows["readings"][:, 1, :2].T.tolist()


def _upper_share(beta):
    """The paper's, with its standard error."""
    (lower, lower_width), (upper, upper_width) = PRINTED[beta]
    share = upper / (lower + upper)
    return share, share * (1 - share) * np.hypot(lower_width / lower, upper_width / upper) / 3.92


def _by_auto(run, figures):
    stop, rows = {"relative_error": 0.1, "steps": 1e9}, []
    results = iter(run([job_at(b, {"name": "auto"}, s, **stop) for b in PRINTED for s in SEEDS]))
    for beta, ((lower, _), (upper, _)) in PRINTED.items():
        truth, share = exact.two_channels(beta), _upper_share(beta)
        for seed, result in zip(SEEDS, results, strict=False):
            first = [beta, figure(truth), figure(lower + upper, 2), f"{share[0]:.2f}"]
            own = (
                chance(result, truth),
                ours(result.means["upper"], around(*share), codes_of(result)),
            )
            cost = figure(result.cost.steps, 2)
            rows.append([*(first if seed == SEEDS[0] else [""] * 4), seed, *own, cost])
    about = """
        `auto` is asked for a relative error of 10%, and is told nothing of the channels. A path
        takes the upper one if y is above 0.5 when x first passes 0. The exact values are by
        quadrature, and the paper's are from its table 6. The steps include the pilot.
    """
    header = ["beta", "Exact", "Paper", "Its upper share", "Seed", "`auto`", "Upper share"]
    header += ["Steps"]
    return ["### Tables 4 and 6: two channels by `auto`", paragraph(about), table(header, rows)]


def _by_scores(run, figures):
    cases = [(beta, name) for beta in PRINTED for name in SCORES if name in ("xi1", "xi2", "xi3")]
    cases.insert(3, (8.67, [*SCORES][3]))
    methods = {name: {"name": "ams", "replicas": 100, "kill": 1, **s} for name, s in SCORES.items()}
    methods[[*SCORES][3]]["kill"] = 10
    found = run([job_at(beta, methods[name], repeats=REPEATS) for beta, name in cases], each_repeat)
    truths, rows = {beta: exact.two_channels(beta) for beta in PRINTED}, []
    with figures.plot("two_channels", "Repeats", "Mean of the repeats, over the truth") as axes:
        for (beta, name), (text, estimates) in zip(cases, found, strict=True):
            upper, both = np.array(estimates)
            own = chance(parse_result(text), truths[beta]), f"{upper.sum() / both.sum():.2f}"
            largest = f"{np.sort(both)[-max(both.size // 100, 1) :].sum() / both.sum():.0%}"
            printed = PRINTED_SHARES.get((beta, name), "")
            rows.append([beta, name, *own, largest, _routes(upper, both), printed])
            if beta == 8.67:
                counts = 1 + np.arange(both.size)
                axes.plot(
                    counts, both.cumsum() / counts / truths[beta], label=name.replace("`", "")
                )
        axes.axhline(1, color="black", linewidth=1, label="Exact")
        axes.set_ylim(0, 2)
    about = f"""
        This is the paper's algorithm, with {REPEATS:,} repeats of 100 replicas where it has
        millions. The score xi1 is the distance from the first well, xi2 the nearness to the second,
        and xi3 is x. The last two almost never find the upper channel, so they settle on about
        0.3 of the truth. The paper calls this apparent bias. `importance` is exp(10 max(y, 0)),
        with `kill: 10`. Routes are the share of repeats that have hits; and of those, the shares
        that took only the upper channel, both, and only the lower.
    """
    header = ["beta", "Score", "`ams`", "Upper share", "Carried by the top 1% of repeats", "Routes"]
    return [
        "### Tables 4 to 6: two channels",
        paragraph(about),
        table([*header, "The paper's routes"], rows),
        figures.link("two_channels", "The running mean at beta 8.67, as in the paper's figure 4"),
    ]


def _routes(upper, both):
    share = upper[both > 0] / both[both > 0]
    only_upper, only_lower = np.mean(share > 1 - 1e-9), np.mean(share == 0)
    mixed = max(1 - only_upper - only_lower, 0)
    return f"{np.mean(both > 0):.0%}; {only_upper:.0%}, {mixed:.0%}, {only_lower:.0%}"


TABLES = {"brehier-2016-channels": _by_scores, "brehier-2016-channels-auto": _by_auto}
