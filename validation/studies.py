"""Redraw the studies' figures, and print their tables, from the stored results.

Run: python -m validation.studies
"""

import json
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import chi2

from tailrace.output.drawing import draw
from tailrace.output.renderers import charts_of
from tailrace.util.formatting import figure
from validation import stored
from validation.figures import Figures
from validation.markdown import table

FOLDER = Path(__file__).parents[1] / "docs" / "figures"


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


def panels(file, result, names, columns, size):
    """The product's own plots, side by side."""
    charts = charts_of(result)
    page = Figure(figsize=size, layout="constrained")
    grid = page.subplots(len(names) // columns, columns)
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


STUDIES = drag, plasim_control

if __name__ == "__main__":
    for study in STUDIES:
        print(study(FOLDER), end="\n\n")
