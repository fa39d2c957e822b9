"""The page's plots."""

import contextlib

import numpy as np
from matplotlib.figure import Figure


class Figures:
    def __init__(self, folder):
        self._folder = folder
        folder.mkdir(parents=True, exist_ok=True)

    @contextlib.contextmanager
    def plot(self, name, x_label, y_label):
        axes = Figure(figsize=(7, 4.2), layout="constrained").subplots()
        axes.set(xlabel=x_label, ylabel=y_label)
        axes.grid(alpha=0.3)
        yield axes
        axes.legend(fontsize="small")
        self._save(axes.figure, name)

    @contextlib.contextmanager
    def panels(self, name, count):
        """Two to a row."""
        rows = (count + 1) // 2
        page = Figure(figsize=(10, 4.2 * rows), layout="constrained")
        yield page.subplots(rows, 2).ravel()[:count]
        self._save(page, name)

    def _save(self, page, name):
        page.savefig(self._folder / f"{name}.png", dpi=100, metadata={"Software": None})

    def link(self, name, caption):
        return f"![{caption}]({self._folder.name}/{name}.png)"


def curve_of(result):
    """Its levels, probabilities and their two ends, with NaN for what is unknown."""
    points = [[each.level, each.probability, each.low, each.high] for each in result.curve]
    return np.array(points, float).reshape(-1, 4).T


def at_levels(result, levels):
    """The curve's probabilities, low ends and high ends there: NaN where it does not reach."""
    return interpolated(levels, *curve_of(result))


def interpolated(levels, own, *columns):
    """Each column at those levels, on the scale of logs; NaN beyond its own."""
    if not own.size:
        return np.full((len(columns), len(levels)), np.nan)
    with np.errstate(divide="ignore"):
        return np.exp([np.interp(levels, own, np.log(c), np.nan, np.nan) for c in columns])


def return_times(chances, exposure):
    with np.errstate(all="ignore"):
        return -exposure / np.log1p(-np.asarray(chances))


def draw_return_times(axes, result, label, unit=1.0, **style):
    """The level against its return time, with the 95% band."""
    event, (levels, *chances) = result.job.event, curve_of(result)
    times, longest, shortest = return_times(chances, event.horizon - (event.window or 0))
    [line] = axes.semilogx(times, levels / unit, label=label, **style)
    axes.fill_betweenx(levels / unit, shortest, longest, color=line.get_color(), alpha=0.25, lw=0)
