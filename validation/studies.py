"""Redraw the studies' figures, and print their tables, from the stored results.

Run: python -m validation.studies
"""

import json
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import chi2

from tailrace.output.attribution.summary import findings
from tailrace.output.drawing import draw
from tailrace.output.renderers import charts_of, summary_of
from tailrace.util.formatting import figure
from validation import hot_month, stored
from validation.figures import Figures
from validation.markdown import table

FOLDER = Path(__file__).parents[1] / "docs" / "figures"
_SHOWN = ("Event", "Probability", "Maps", "Method")


def waits_at(curve, levels):
    """The return time and the ends of its interval, as [level, 3]; NaN beyond the curve."""
    points = [[at.level, at.return_time, at.return_low, at.return_high] for at in curve]
    own, *columns = np.array(points, float).T
    found = [np.interp(levels, own, np.log(each), np.nan, np.nan) for each in columns]
    return np.exp(found).T


def poisson_waits(counts, time):
    """The same from so many episodes."""
    most, least = chi2.ppf(0.975, 2 * counts + 2) / 2, chi2.ppf(0.025, 2 * counts) / 2
    return time / np.array([counts, most, least]).T


def cell(value, low, high):
    return f"{figure(value, 2)} ({figure(low, 2)} to {figure(high, 2)})" if high > 0 else ""


def panels(file, result, names, columns, size, **more):
    """The product's own plots, side by side."""
    charts = charts_of(result)
    page = Figure(figsize=size, layout="constrained")
    grid = page.subplots(len(names) // columns, columns, **more)
    for name, axes in zip(names, np.ravel(grid), strict=True):
        draw(charts[name], axes, None, [])
    page.savefig(file, dpi=100, metadata={"Software": None})


def drag(folder):
    direct = json.loads(stored.DIRECT_DRAG.read_text())
    levels, counts = np.array([*direct["episodes"].items()], float).T
    theirs = poisson_waits(counts, direct["time"])
    jobs = {"100,000 units": stored.load("drag_short"), "500,000 units": stored.load("drag")}
    with Figures(folder).plot("flow_return_times", "Return time", "Mean drag") as axes:
        for colour, (cost, result) in zip(("C1", "C0"), jobs.items(), strict=True):
            own = [at.level for at in result.curve]
            middle, *ends = waits_at(result.curve, own).T
            axes.semilogx(middle, own, colour, label=f"auto, on {cost}")
            axes.fill_betweenx(own, *ends, color=colour, alpha=0.2, lw=0)
        bars = abs(theirs[:, 1:] - theirs[:, :1]).T
        axes.errorbar(theirs[:, 0], levels, xerr=bars, fmt="ko", label="3.2 million units, direct")
        axes.set(xlim=(200, 1e7), ylim=(1.9, 2.5))
    names = ["map-pressure-at-44", "map-pressure", "map-speed-at-44", "map-speed"]
    panels(folder / "flow_maps.png", jobs["500,000 units"], names, 2, (12, 7.4))
    ours = [waits_at(result.curve, levels) for result in jobs.values()]
    rows = [
        [f"{level:g}", *(cell(*each) for each in waits), f"{count:,.0f}"]
        for level, count, *waits in zip(levels, counts, *ours, theirs, strict=True)
    ]
    return table(["Level", *jobs, "Direct", "Its episodes"], rows)


def plasim_control(folder):
    result = stored.load("plasim_control")
    panels(folder / "plasim_control.png", result, ["runs"], 1, (7, 4.2))
    rows = [
        [f"`{name}`", f"{round(of.mean.estimate, 2) + 0:.2f} +- {of.mean.std_error:.2f} K"]
        + [f"{each:.2f} K" for each in (of.spread, of.maximum)]
        for name, of in result.observables.items()
    ]
    return table(["Europe's", "Mean", "Standard deviation", "Highest"], rows)


def carney(folder):
    """All four count the highest 8-day mean in each 136 days, as the paper does."""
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
        "The control run": rows(cloned.control.curve, 128),
    }
    with Figures(folder).plot("plasim_carney", "Return time (days)", "8-day anomaly (K)") as axes:
        for (label, each), colour in zip(curves.items(), ("C3", "C0", "k"), strict=True):
            axes.semilogx(each[:, 1], each[:, 0], colour, label=label.strip("`"))
            axes.fill_betweenx(each[:, 0], each[:, 2], each[:, 3], color=colour, alpha=0.15, lw=0)
        axes.semilogx(fit[:, 0], fit[:, 1], "C2", label="GEV")
        axes.semilogx(fit[:, 0], fit[:, 2:], "C2--", lw=0.8)
        axes.set(xlim=(100, 1e6), ylim=(1.8, 5))
    levels = [2.5, 3, 3.5, 4]

    def at_levels(own, waits):
        return np.exp(np.interp(levels, own, np.log(waits), np.nan, np.nan))

    found = [
        np.transpose([at_levels(each[:, 0], each[:, n]) for n in (1, 2, 3)])
        for each in curves.values()
    ]
    found.insert(1, np.transpose([at_levels(fit[:, n], fit[:, 0]) for n in (1, 3, 2)]))
    cells = [
        [f"{level:g} K", *(cell(*each) for each in row)]
        for level, *row in zip(levels, *found, strict=True)
    ]
    return table(["A week warmer by", "`gktl`", "GEV", *[*curves][1:]], cells)


def heat_wave(folder):
    result, sizes = stored.load("heat_wave"), {"width_ratios": [1, 1.35]}
    panels(folder / "heat_wave.png", result, ["curve", "map-z500"], 2, (12, 4.4), **sizes)
    return hot_month.report()


def more_co2(folder):
    result = stored.load("plasim_attribution")
    names, sizes = ["curve", "ratio", "difference-temperature"], {"width_ratios": [1, 1, 1.4]}
    panels(folder / "plasim_co2.png", result, names, 3, (15, 4.4), **sizes)
    return "\n".join(f"{label:12} {text}" for label, text in findings(result)[1:5])


def two_squares(folder):
    result = stored.load("two_squares")
    panels(folder / "two_squares.png", result, ["curve", "map-velocity_x"], 2, (12, 4.4))
    return "\n".join(f"{label:12} {text}" for label, text in summary_of(result) if label in _SHOWN)


STUDIES = drag, plasim_control, heat_wave, carney, more_co2, two_squares

if __name__ == "__main__":
    for study in STUDIES:
        print(study(FOLDER), end="\n\n")
