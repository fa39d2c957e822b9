"""Brehier, Gazeau, Goudenege, Lelievre and Rousset (2016): tables 1, 2 and 7."""

from tailrace.util.formatting import figure
from validation import exact
from validation.markdown import chance, paragraph, table
from validation.runner import job

SIZES = [(10, 1), (50, 1), (50, 10), (50, 20), (100, 1), (200, 1)]  # replicas, kill
WALKS = {
    8: ("1", [3.60e-4, 3.596e-4, 3.596e-4, 3.597e-4, 3.597e-4, 3.597e-4]),
    24: ("2", [1.20e-10, 1.21e-10, 1.21e-10, 1.21e-10, 1.205e-10, 1.203e-10]),
}
ALLEN_CAHN = {10: 2.755e-2, 20: 2.062e-3, 40: 1.582e-5}
FIRST_PATHS = 1_000_000  # replicas times repeats


def section(run, figures):
    parts = ["## Brehier et al. 2016"]
    for beta, (number, printed) in WALKS.items():
        parts += _walk(run, beta, number, printed)
    return parts + _allen_cahn(run)


def _walk(run, beta, number, printed):
    sigma = (2 / beta) ** 0.5
    model = {
        "name": "brownian",
        "params": {"drift": -1, "sigma": sigma},
        "dt": 0.1,
        "start": {"x": 1},
    }
    event = {"kind": "transition", "target": "x > 1.9", "avoid": "x < 0.1"}
    truth = exact.committor(lambda x: -1, sigma, 0.1, 1, 0.1, 1.9)
    classic, redrawn = (
        run(
            [
                job(
                    model,
                    event,
                    {"name": "ams", "replicas": n, "kill": k, "variant": variant},
                    repeats=FIRST_PATHS // n // fewer,
                )
                for n, k in SIZES
            ]
        )
        for variant, fewer in (("classic", 1), ("no_extinction", 10))
    )
    rows = [
        [*size, f"{own.repeats:,}", figure(paper, 4), chance(own, truth), chance(other, truth)]
        for size, paper, own, other in zip(SIZES, printed, classic, redrawn, strict=True)
    ]
    about = f"""
        The exact probability is {figure(truth, 4)}. The paper ran 6,000,000 repeats of the classic
        algorithm. `no_extinction` has a tenth of our repeats.
    """
    header = ["Replicas", "Kill", "Repeats", "Paper", "`classic`", "`no_extinction`"]
    return [
        f"### Table {number}: a drifted walk at beta {beta}",
        paragraph(about),
        table(header, rows),
    ]


def _allen_cahn(run):
    event = {
        "kind": "transition",
        "target": "(x - 1)**2 + (y - 1)**2 < 0.0025",
        "avoid": "(x + 1)**2 + (y + 1)**2 < 0.0025",
    }
    method = {"name": "ams", "replicas": 100, "kill": 1, "score": "(x + y)/2"}
    models = [
        {"name": "allen_cahn", "params": {"gamma": 1, "beta": beta}, "dt": 0.05}
        for beta in ALLEN_CAHN
    ]
    results = run([job(model, event, method, repeats=4000) for model in models])
    rows = [
        [beta, figure(paper, 4), chance(result)]
        for (beta, paper), result in zip(ALLEN_CAHN.items(), results, strict=True)
    ]
    about = """
        The paper's values are from 6e8 direct runs, good to 2% at beta 40. Ours are 4,000 repeats
        of 100 replicas, scored by (x + y)/2. The paper gives no time step; we use 0.05.
    """
    return ["### Table 7: Allen-Cahn", paragraph(about), table(["beta", "Paper", "`ams`"], rows)]
