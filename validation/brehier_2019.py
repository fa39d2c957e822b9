"""Brehier and Lelievre (2019)."""

from functools import partial

import numpy as np
from scipy.stats import norm

from tailrace.util.formatting import figure
from validation import exact
from validation.markdown import around, at_horizon, chance, codes_of, ours, paragraph, table
from validation.runner import job

BETAS = 2, 4, 8, 16, 32, 64, 128
TWO_SIDED = {  # the replicas, our repeats, the paper's repeats, and its values
    "I": (100, 1000, 10_000,
          (3.199e-1, 1.613e-1, 4.978e-2, 6.395e-3, 1.631e-4, 1.787e-7, 2.501e-13)),
    "II": (1000, 200, 1000,
           (3.196e-1, 1.617e-1, 4.983e-2, 6.411e-3, 1.634e-4, 1.800e-7, 3.045e-13)),
}  # fmt: skip
LEVELS = 2.8, 2.9, 3.0, 3.1, 3.2
OU_FINAL = {  # the horizon, our repeats, and the paper's values by each of the two scores
    "III": (2, 500, (3.216e-5, 1.756e-5, 9.341e-6, 4.857e-6, 2.486e-6),
                    (3.252e-5, 1.728e-5, 9.300e-6, 4.826e-6, 2.449e-6)),
    "IV": (4, 300, (3.743e-5, 2.052e-5, 1.104e-5, 5.822e-6, 3.022e-6),
                   (3.789e-5, 2.069e-5, 1.124e-5, 5.856e-6, 3.016e-6)),
    "V": (8, 300, (3.792e-5, 2.036e-5, 1.103e-5, 5.915e-6, 2.978e-6),
                  (3.714e-5, 2.071e-5, 1.128e-5, 5.968e-6, 3.022e-6)),
}  # fmt: skip
DRIFTED = {  # by the time-dependent score, with a moving level, and by x
    1: (2.037e-4, 2.036e-4, 2.033e-4),
    2: (2.843e-7, 2.870e-7, 2.878e-7),
    3: (4.613e-10, 4.325e-10, 4.705e-10),
    4: (7.620e-13, 6.975e-13, 7.582e-13),
}
HORIZONS = (25, 50, 100, 200)
OU_AVERAGE = {  # at each horizon, and the rate
    0.4: ((7.28e-2, 2.12e-2, 2.22e-3, 2.75e-5), 0.045),
    0.6: ((1.45e-2, 1.16e-3, 1.16e-5, 7.28e-10), 0.096),
    0.8: ((1.76e-3, 2.57e-5, 6.12e-9, 2.73e-16), 0.169),
    1.0: ((1.37e-4, 1.67e-7, 3.06e-13, 1.71e-24), 0.261),
    1.2: ((6.21e-6, 4.83e-10, 2.71e-18, 2.88e-34), 0.373),
}
LORENZ = {  # the estimate, and the variance of one of its 10,000 repeats
    5: (1.413e-5, 1.648e-10),
    10: (2.607e-5, 1.409e-9),
    15: (2.709e-5, 2.592e-9),
    20: (2.594e-5, 3.158e-9),
}
PERIODIC = {  # replicas; at each horizon, by x, by x/t and the latter's variance; the rate
    0.8: (100, {100: (8.483e-2, 8.489e-2, 2.487e-4), 200: (2.647e-2, 2.776e-2, 3.519e-5)}, 0.0112),
    1.0: (1000, {50: (1.529e-2, 1.505e-2, 1.513e-6), 100: (1.026e-3, 1.085e-3, 3.879e-8)}, 0.0526),
    1.25: (1000, {50: (1.374e-4, 1.311e-4, 1.355e-9), 100: (8.941e-7, 1.017e-7, 1.585e-15)}, 0.189),
}
TIMED = {"score": "time_dependent"}


def _final(observable, level, horizon):
    return {"kind": "final", "observable": observable, "above": level, "horizon": horizon}


def _ams(replicas, **options):
    return {"name": "ams", "replicas": replicas, **options}


def _brownian(drift, beta, dt, start):
    params = {"drift": drift, "sigma": (2 / beta) ** 0.5}
    return {"name": "brownian", "params": params, "dt": dt, "start": {"x": start}}


def _beside(printed, results, truth=None):
    """The paper's value and ours, for as many of the results as it printed."""
    return [cell for paper in printed for cell in (figure(paper), chance(next(results), truth))]


def _two_sided(number, run, figures):
    replicas, repeats, theirs, printed = TWO_SIDED[number]
    event, method = _final("abs(x)", 1, 1), _ams(replicas, **TIMED)
    results = iter(
        run([job(_brownian(0, b, 0.001, 0.1), event, method, repeats=repeats) for b in BETAS])
    )
    rows = []
    for beta, paper in zip(BETAS, printed, strict=True):
        truth = norm.sf(np.array([0.9, 1.1]) * (beta / 2) ** 0.5).sum()
        rows.append([beta, figure(truth), *_beside([paper], results, truth)])
    return [
        f"### Table {number}: Brownian motion ends beyond 1, with {replicas:,} replicas",
        f"Either side counts. Ours are {repeats:,} repeats, and the paper's {theirs:,}.",
        table(["beta", "Exact", "Paper", "`time_dependent`"], rows),
    ]


def _ou_final(number, run, figures):
    horizon, repeats, *printed = OU_FINAL[number]
    model, methods = {"name": "ou", "dt": 0.001}, (_ams(100, **TIMED), _ams(100, score="x"))
    events = [_final("x", level, horizon) for level in LEVELS]
    results = iter(run([job(model, e, m, repeats=repeats) for e in events for m in methods]))
    rows = []
    for level, *papers in zip(LEVELS, *printed, strict=True):
        truth = exact.ou_final(level, 1000 * horizon, 0.001)
        rows.append([level, figure(truth), *_beside(papers, results, truth)])
    return [
        f"### Table {number}: the value of `ou` at t = {horizon}",
        f"{repeats} repeats of 100 replicas; the paper has 10,000. The rows share a seed.",
        table(["Level", "Exact", "Paper", "`time_dependent`", "Paper", "Score x"], rows),
    ]


def _drifted(run, figures):
    methods = _ams(1000, **TIMED), _ams(1000, **TIMED, moving_level="t"), _ams(1000, score="x")
    models = [_brownian(-4, beta, 0.01, 0) for beta in DRIFTED]
    results = iter(
        run([job(m, _final("x", 1, 1), each, repeats=2000) for m in models for each in methods])
    )
    rows = []
    for beta, printed in DRIFTED.items():
        truth = norm.sf(5 * (beta / 2) ** 0.5)
        rows.append([beta, figure(truth), *_beside(printed, results, truth)])
    header = [
        "beta",
        "Exact",
        "Paper",
        "`time_dependent`",
        "Paper",
        "Moving level",
        "Paper",
        "Score x",
    ]
    return [
        "### Table VI: Brownian motion against a drift",
        "2,000 repeats of 1,000 replicas; the paper has 40,000, and 400,000 with the moving level.",
        table(header, rows),
    ]


def _ou_average(run, figures):
    model = {"name": "ou", "params": {"sigma": 2**0.5}, "dt": 0.005}

    def event(level, horizon):
        return {"kind": "average", "observable": "x", "above": level, "horizon": horizon}

    method = _ams(1000, **TIMED, horizons=HORIZONS)
    split = run([job(model, event(a, 25), method, repeats=20) for a in OU_AVERAGE])
    cloning = [(a, {"name": "gktl", "tilt": a / 2, "interval": 0.5}) for a in OU_AVERAGE]
    cloned = iter(
        run([job(model, event(a, t), m, repeats=60) for a, m in cloning for t in HORIZONS])
    )
    rows, rates = [], []
    with figures.plot("rate_function", "Horizon T", "P(mean above a)") as axes:
        for (level, (printed, rate)), result in zip(OU_AVERAGE.items(), split, strict=True):
            found = result.rate_function
            truths = [exact.ou_average(level, 200 * t, 0.005, 2**0.5) for t in HORIZONS]
            for point, paper, truth in zip(found.horizons, printed, truths, strict=True):
                own = at_horizon(result, point, truth), chance(next(cloned), truth)
                rows.append([level, f"{point.horizon:g}", figure(truth), figure(paper), *own])
            rates.append(
                [
                    level,
                    figure(level**2 / 4),
                    rate,
                    ours(found.rate, level**2 / 4, codes_of(result)),
                ]
            )
            [line] = axes.semilogy(HORIZONS, truths, label=f"a = {level}, exact")
            estimates = [point.probability.estimate or np.nan for point in found.horizons]
            axes.semilogy(HORIZONS, estimates, "o", color=line.get_color())
    about = """
        `ams` has 20 repeats of 1,000 replicas, where the paper has 100. `gktl`, with 60 repeats and
        the tilt a/2, is added because it suits long averages better. At long horizons so few
        repeats of `ams` come out low, as the paper's do, so the product gives only a lower bound
        there. The dots in the plot are the estimates of `ams`.
    """
    about_rates = """
        The paper's rates are slopes of -log p, which count the prefactor 1/sqrt(T) in.
        [Ours](splitting.md#rate-functions) leave it out.
    """
    return [
        "### Table VII: time averages of `ou`, and their rate function",
        paragraph(about),
        table(["a", "T", "Exact", "Paper", "`ams`", "`gktl`"], rows),
        figures.link("rate_function", "The probability falls exponentially with the horizon"),
        paragraph(about_rates),
        table(["a", "Exact rate", "Paper", "`ams` with `horizons`"], rates),
    ]


def _lorenz(run, figures):
    model = {
        "name": "lorenz63",
        "params": {"sigma": 3, "r": 26, "b": 1, "noise": 3},
        "dt": 0.01,
        "start": {"x": 5.5, "y": 5.5, "z": 25.5},
    }
    events = [_final("(3*x**2 + y**2 + (z - 29)**2)/841", 1, horizon) for horizon in LORENZ]
    results = iter(run([job(model, event, _ams(1000, **TIMED), repeats=600) for event in events]))
    return [
        "### Table VIII: the noisy Lorenz model",
        "600 repeats of 1,000 replicas; the paper has 10,000, and errors of 1% to 2%.",
        table(
            ["T", "Paper", "`time_dependent`"],
            [
                [t, *_beside([p], results, around(p, (v / 1e4) ** 0.5))]
                for t, (p, v) in LORENZ.items()
            ],
        ),
    ]


def _periodic(run, figures):
    model, by_x, by_speed = (
        {"name": "periodic_diffusion", "params": {"gamma": 1}, "dt": 0.01},
        [],
        [],
    )
    for level, (replicas, printed, _) in PERIODIC.items():
        method, repeats = _ams(replicas, **TIMED), 200 if replicas == 100 else 20
        by_x += [job(model, _final("x", level * t, t), method, repeats=repeats) for t in printed]
        method = {**method, "horizons": list(printed)}
        by_speed += [job(model, _final("x/t", level, min(printed)), method, repeats=repeats)]
    results, rows = run(by_speed + by_x), []
    plain = iter(results[len(by_speed) :])
    for (level, (_, printed, rate)), result in zip(PERIODIC.items(), results, strict=False):
        found = result.rate_function
        for point, theirs in zip(found.horizons, printed.values(), strict=True):
            paper_x, paper_speed, variance = theirs
            truth = around(paper_speed, (variance / 100) ** 0.5)
            speed = figure(paper_speed), at_horizon(result, point, truth)
            observed = _beside([paper_x], plain, truth)
            rows.append([level, f"{point.horizon:g}", *observed, *speed, "", ""])
        estimates = [point.probability.estimate or np.nan for point in found.horizons]
        slope = -np.diff(np.log(estimates))[0] / np.ptp(list(printed))
        own = "none" if np.isnan(slope) else f"{slope:.3g}"
        rows[-1][-2:] = f"{rate}, {own}", ours(found.rate, None, codes_of(result))
    about = """
        20 repeats of 1,000 replicas, or 200 of 100 at a = 0.8. Both of our columns are compared
        with the paper's values by x/t, which are its more precise ones. The paper's 8.94e-7 is nine
        times its other value for the same event, and looks like a misprint of 8.94e-8. Its slope of
        0.189 does not follow from its own probabilities, which give 0.143.
    """
    header = ["a", "T", "Paper", "Observing x", "Paper", "Observing x/t"]
    header += ["Slope of -log p: the paper's, ours", "Our rate"]
    return ["### Table IX: driven periodic diffusion", paragraph(about), table(header, rows)]


TABLES = {
    "brehier-2019-table-1": partial(_two_sided, "I"),
    "brehier-2019-table-2": partial(_two_sided, "II"),
    "brehier-2019-table-3": partial(_ou_final, "III"),
    "brehier-2019-table-4": partial(_ou_final, "IV"),
    "brehier-2019-table-5": partial(_ou_final, "V"),
    "brehier-2019-table-6": _drifted,
    "brehier-2019-table-7": _ou_average,
    "brehier-2019-table-8": _lorenz,
    "brehier-2019-table-9": _periodic,
}
