"""Brehier and Lelievre (2019): tables II, III and VI to IX."""

import numpy as np
from scipy.stats import norm

from tailrace.util.formatting import figure
from validation import exact
from validation.markdown import chance, ours, paragraph, table
from validation.runner import job

TWO_SIDED = {
    2: 3.196e-1, 4: 1.617e-1, 8: 4.983e-2, 16: 6.411e-3, 32: 1.634e-4, 64: 1.800e-7, 128: 3.045e-13
}  # fmt: skip
OU_FINAL = {  # by the time-dependent score, and by x
    2.8: (3.216e-5, 3.252e-5),
    2.9: (1.756e-5, 1.728e-5),
    3.0: (9.341e-6, 9.300e-6),
    3.1: (4.857e-6, 4.826e-6),
    3.2: (2.486e-6, 2.449e-6),
}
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
LORENZ = {5: 1.413e-5, 10: 2.607e-5, 15: 2.709e-5, 20: 2.594e-5}
PERIODIC = {  # replicas; at each horizon, by x and by x/t; the rate
    0.8: (100, {100: (8.483e-2, 8.489e-2), 200: (2.647e-2, 2.776e-2)}, 0.0112),
    1.0: (1000, {50: (1.529e-2, 1.505e-2), 100: (1.026e-3, 1.085e-3)}, 0.0526),
    1.25: (1000, {50: (1.374e-4, 1.311e-4), 100: (8.941e-7, 1.017e-7)}, 0.189),
}
TIMED = {"score": "time_dependent"}


def section(run, figures):
    about = "These use our default `kill`, a tenth of the replicas, where the paper replaces one."
    tables = (_two_sided, _ou_final, _drifted, _ou_average, _lorenz, _periodic)
    return ["## Brehier and Lelievre 2019", about, *(p for t in tables for p in t(run, figures))]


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


def _two_sided(run, figures):
    event, method = _final("abs(x)", 1, 1), _ams(1000, **TIMED)
    results = iter(
        run([job(_brownian(0, b, 0.001, 0.1), event, method, repeats=200) for b in TWO_SIDED])
    )
    rows = []
    for beta, paper in TWO_SIDED.items():
        truth = norm.sf(np.array([0.9, 1.1]) * (beta / 2) ** 0.5).sum()
        rows.append([beta, figure(truth), *_beside([paper], results, truth)])
    return [
        "### Table II: Brownian motion ends beyond 1 on either side",
        "200 repeats of 1,000 replicas; the paper has 1,000 repeats.",
        table(["beta", "Exact", "Paper", "`time_dependent`"], rows),
    ]


def _ou_final(run, figures):
    model, methods = {"name": "ou", "dt": 0.001}, (_ams(100, **TIMED), _ams(100, score="x"))
    results = iter(
        run([job(model, _final("x", a, 2), m, repeats=500) for a in OU_FINAL for m in methods])
    )
    rows = []
    for level, printed in OU_FINAL.items():
        truth = exact.ou_final(level, 2000, 0.001)
        rows.append([level, figure(truth), *_beside(printed, results, truth)])
    return [
        "### Table III: the final value of `ou`",
        "500 repeats of 100 replicas; the paper has 10,000. The rows share a seed.",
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
                own = ours(point.probability, truth), chance(next(cloned), truth)
                rows.append([level, f"{point.horizon:g}", figure(truth), figure(paper), *own])
            rates.append(
                [level, figure(level**2 / 4), rate, ours(found.rate, level**2 / 4, result.warnings)]
            )
            [line] = axes.semilogy(HORIZONS, truths, label=f"a = {level}, exact")
            estimates = [point.probability.estimate for point in found.horizons]
            axes.semilogy(HORIZONS, estimates, "o", color=line.get_color())
    about = """
        `ams` has 20 repeats of 1,000 replicas, where the paper has 100. `gktl`, with 60 repeats and
        the tilt a/2, is added because it suits long averages better. At long horizons so few
        repeats of `ams` come out low, as the paper's do, and their intervals miss far too often;
        the rates below carry the warnings. The dots are those of `ams`.
    """
    about_rates = """
        The paper's rates are slopes of -log p, which count the prefactor 1/sqrt(T) in.
        [Ours](results.md#rate-functions) leave it out.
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
            [[t, *_beside([p], results)] for t, p in LORENZ.items()],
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
        for point, (paper_x, paper_speed) in zip(found.horizons, printed.values(), strict=True):
            speed = figure(paper_speed), ours(point.probability)
            rows.append([level, f"{point.horizon:g}", *_beside([paper_x], plain), *speed, "", ""])
        estimates = [point.probability.estimate or np.nan for point in found.horizons]
        slope = -np.diff(np.log(estimates))[0] / np.ptp(list(printed))
        rows[-1][-2:] = f"{rate}, {slope:.3g}", ours(found.rate)
    about = """
        20 repeats of 1,000 replicas, or 200 of 100 at a = 0.8. The paper's 8.94e-7 is nine times
        its other value for the same event, and looks like a misprint of 8.94e-8. Its slope of
        0.189 does not follow from its own probabilities, which give 0.143.
    """
    header = ["a", "T", "Paper", "Observing x", "Paper", "Observing x/t"]
    header += ["Slope of -log p: the paper's, ours", "Our rate"]
    return ["### Table IX: driven periodic diffusion", paragraph(about), table(header, rows)]
