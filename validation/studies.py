"""Redraw the studies' figures, and print their tables, from the stored results.

Run: python -m validation.studies
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import chi2

from tailrace.output.attribution.summary import findings
from tailrace.output.drawing import draw
from tailrace.output.renderers import charts_of, summary_of
from tailrace.util.formatting import figure
from validation import hot_month, seeds, stored
from validation.figures import Figures, interpolated
from validation.markdown import table

FOLDER = Path(__file__).parents[1] / "docs" / "figures"


def lines(result, *labels):
    """Those of its summary."""
    return "\n".join(f"{label:12} {text}" for label, text in summary_of(result) if label in labels)


def poisson_waits(counts, time):
    """The return time and the ends of its interval, as [level, 3]."""
    most, least = chi2.ppf(0.975, 2 * counts + 2) / 2, chi2.ppf(0.025, 2 * counts) / 2
    return time / np.array([counts, most, least]).T


def cell(value, low, high):
    return f"{figure(value, 2)} ({figure(low, 2)} to {figure(high, 2)})" if high > 0 else ""


def panels(file, result, names, columns, size, direct=None, **more):
    """The product's own plots, side by side. The first also gets any direct levels and waits."""
    charts = charts_of(result)
    page = Figure(figsize=size, layout="constrained")
    grid = page.subplots(len(names) // columns, columns, **more)
    for name, axes in zip(names, np.ravel(grid), strict=True):
        draw(charts[name], axes, None, [])
    if direct:
        axes, (label, levels, waits) = page.axes[0], direct
        bars = abs(waits[:, 1:] - waits[:, :1]).T
        axes.errorbar(waits[:, 0], levels, xerr=bars, fmt="ko", markersize=4, label=label)
        axes.legend(framealpha=0.8, edgecolor="none")
    page.savefig(file, dpi=100, metadata={"Software": None})


def drag(folder):
    found, result = seeds.load("drag_direct"), stored.load("drag")
    waits = poisson_waits(np.array(found["episodes"]), found["time"])
    direct = "direct runs, at 32 times the cost", found["levels"], waits
    sizes = {"width_ratios": [1, 1.2]}
    panels(folder / "drag.png", result, ["curve", "map-speed"], 2, (12, 4.4), direct, **sizes)
    names = ["map-pressure-at-44", "map-pressure"]
    panels(folder / "flow_maps.png", result, names, 2, (12, 3.8))
    return [lines(result, "Level", "Maps", "Perturbed"), seeds.report("drag_seeds", "Level")]


def plasim_control(folder):
    result = stored.load("plasim_control")
    panels(folder / "plasim_control.png", result, ["runs"], 1, (7, 4.2))
    rows = [
        [f"`{name}`", f"{round(of.mean.estimate, 2) + 0:.2f} +- {of.mean.std_error:.2f} K"]
        + [f"{each:.2f} K" for each in (of.spread, of.maximum)]
        for name, of in result.observables.items()
    ]
    return [table(["Europe's", "Mean", "Standard deviation", "Highest"], rows)]


def carney(folder):
    """All three count the highest 8-day mean in each 136 days, as the paper does."""
    cloned, fitted = stored.load("carney_gktl"), stored.load("carney_gev")

    def rows(curve, exposure):
        chances = np.array([[at.probability, at.high, at.low] for at in curve], float)
        with np.errstate(divide="ignore"):
            waits = np.column_stack([[at.level for at in curve], -exposure / np.log1p(-chances)])
        return waits[(waits[:, 1:] > 0).all(axis=1)]

    fit = np.array([[at.period, at.level, at.low, at.high] for at in fitted.fitted_curve], float)
    fit[:, 0] = -136 / np.log1p(-136 / fit[:, 0])  # from the wait for a block that holds it
    curves = {
        "`gktl`": rows(cloned.curve, 128),
        "Direct": rows(fitted.curve, 136),
    }
    with Figures(folder).plot("plasim_carney", "Return time (days)", "8-day anomaly (K)") as axes:
        for (label, each), colour in zip(curves.items(), ("C3", "k"), strict=True):
            axes.semilogx(each[:, 1], each[:, 0], colour, label=label.strip("`"))
            axes.fill_betweenx(each[:, 0], each[:, 2], each[:, 3], color=colour, alpha=0.15, lw=0)
        axes.semilogx(fit[:, 0], fit[:, 1], "C2", label="GEV")
        axes.semilogx(fit[:, 0], fit[:, 2:], "C2--", lw=0.8)
        axes.set(xlim=(100, 1e6), ylim=(1.8, 5))
    levels = [2.5, 3, 3.2, 3.5]
    found = [interpolated(levels, *each.T).T for each in curves.values()]
    found.insert(1, np.hstack([interpolated(levels, fit[:, n], fit[:, 0]).T for n in (1, 3, 2)]))
    cells = [
        [f"{level:g} K", *(cell(*each) for each in row)]
        for level, *row in zip(levels, *found, strict=True)
    ]
    return [table(["A week warmer by", "`gktl`", "GEV", "Direct"], cells)]


def heat_wave(folder):
    result, sizes = stored.load("heat_wave"), {"width_ratios": [1, 1.35]}
    panels(folder / "heat_wave.png", result, ["curve", "map-z500"], 2, (12, 4.4), **sizes)
    return [hot_month.report()]


def hot_summer(folder):
    result, names = stored.load("hot_summer"), ["curve", "map-temperature", "map-z500"]
    panels(folder / "hot_summer.png", result, [*names, "map-soil-at-90"], 2, (12, 8.4))
    levels = [0.5, 1, 1.25, 1.5, 1.75]
    rows = [
        [f"{level:g} K", cell(*waits / 360)]
        for level, waits in zip(levels, seeds.waits_at(result.curve, levels), strict=True)
    ]
    asked = (lines(stored.load(name), "Return time") for name in ("hot_and_dry", "hot_fortnight"))
    whole = lines(result, "Level", "Maps", "Perturbed")
    return [whole, table(["A summer warmer by", "Returns in (years)"], rows), *asked]


def more_co2(folder):
    result = stored.load("plasim_attribution")
    names, sizes = ["curve", "ratio", "difference-temperature"], {"width_ratios": [1, 1, 1.4]}
    panels(folder / "plasim_co2.png", result, names, 3, (15, 4.4), **sizes)
    return ["\n".join(f"{label:12} {text}" for label, text in findings(result)[1:5])]


def two_squares(folder):
    result, levels = stored.load("two_squares"), [3.07, 3.08, 3.09, 3.1, 3.11]
    ours, theirs = (
        seeds.waits_at(each.curve, levels) for each in (result, stored.load("two_squares_direct"))
    )
    direct, names = (
        ("a direct run, at 3 times the cost", levels, theirs),
        ["curve", "map-velocity_x"],
    )
    panels(folder / "two_squares.png", result, names, 2, (12, 4.4), direct)
    rows = [
        [f"{level:g}", *(cell(*each) for each in waits)]
        for level, *waits in zip(levels, ours, theirs, strict=True)
    ]
    return [
        lines(result, "Return time", "Maps", "Perturbed"),
        table(["Level", "The job", "Direct"], rows),
    ]


STUDIES = drag, plasim_control, heat_wave, hot_summer, carney, more_co2, two_squares

if __name__ == "__main__":
    for study in STUDIES:
        print(*study(FOLDER), sep="\n\n", end="\n\n")
