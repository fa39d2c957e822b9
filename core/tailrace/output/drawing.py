"""Drawing a chart with matplotlib. Users' text is never read as mathematics."""

import io
import textwrap
import threading
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import Locator, LogLocator, MaxNLocator, NullLocator

from tailrace.output.chart import RED, Chart, Series
from tailrace.output.renderers import chart_of
from tailrace.output.trust import doubts_of
from tailrace.schema.base import BaseResult

SIZE = (7.0, 4.6)  # inches

_STYLES: dict[str, dict[str, Any]] = {
    "line": {"linewidth": 1.6},
    "faint": {"linewidth": 0.6, "alpha": 0.6, "zorder": 1},
    "dashed": {"linewidth": 1.2, "linestyle": "--"},
    "points": {"linestyle": "none", "marker": "o", "markersize": 5},
    "outline": {"linewidth": 0.7},
    "dots": {"linestyle": "none", "marker": ".", "markersize": 2.6, "markeredgewidth": 0},
}
_PATTERNS = "-", (0, (5, 3)), (0, (1, 2)), (0, (5, 2, 1, 2))
_AS_TEXT: Any = {"svg.fonttype": "none", "pdf.fonttype": 42}  # journals refuse the default, Type 3
_AROUND_A_MAP = 2.1  # inches
_ONE_AT_A_TIME = threading.Lock()  # matplotlib's settings and fonts are shared


def plot(result: BaseResult, name: str | None, axes: Axes | None) -> Axes:
    chart = chart_of(result, name)
    if axes is None:
        from matplotlib import pyplot  # late: it is slow, and picks a display

        axes = pyplot.figure(figsize=_size_of(chart), layout="constrained").add_subplot()
    return draw(chart, axes, result.job.title, doubts_of(result))


def draw(chart: Chart, axes: Axes, job_name: str | None, warning_codes: list[str]) -> Axes:
    for series in chart.series:
        _add(series, axes)
    if image := chart.image:
        colours = "RdBu_r" if image.low < 0 < image.high else "viridis"
        values, frame = np.array(image.values, float), dict[str, Any]()
        if image.extent:
            frame = {
                "extent": _edges(image.extent, values.shape),
                "aspect": 1 if image.to_scale else "auto",
            }
        palette = matplotlib.colormaps[colours].with_extremes(bad="#c8ccd2")
        shown = axes.imshow(
            values,
            palette,
            vmin=image.low,
            vmax=image.high,
            origin="lower",
            interpolation="none",
            **frame,
        )
        bar = axes.figure.colorbar(shown, ax=axes, location="bottom", shrink=0.6, pad=0.04)
        bar.set_label(image.label, parse_math=False)
    else:
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    for described, axis, scale in (
        (chart.x, axes.xaxis, axes.set_xscale),
        (chart.y, axes.yaxis, axes.set_yscale),
    ):
        axis.set_label_text(textwrap.fill(_fitted(described.label, 80), 40), parse_math=False)
        if described.log:
            scale("log")
            axis.set_major_locator(_log_locator(*axis.get_view_interval()))
            axis.set_major_formatter("{x:,.6g}")
            axis.set_minor_locator(NullLocator())
        if not described.ticks:
            axis.set_ticks([])
    title = "\n".join(_fitted(line, 75) for line in (job_name, chart.title) if line)
    axes.set_title(title, parse_math=False, loc="left", fontsize="medium")
    if sum(bool(series.name) for series in chart.series) > 1:
        for text in axes.legend(framealpha=0.8, edgecolor="none").get_texts():
            text.set(text=textwrap.fill(_fitted(text.get_text(), 160), 56), parse_math=False)
    if warning_codes:  # a plot is often shared without its result
        note = textwrap.fill(f"Warnings: {', '.join(warning_codes)}", 90)
        under = {"xycoords": ("axes fraction", axes.xaxis.label), "textcoords": "offset points"}
        axes.annotate(note, (0, 0), (0, -4), va="top", color=RED, fontsize="small", **under)  # type: ignore[arg-type]
    return axes


def _log_locator(low: float, high: float) -> Locator:
    """Choose ticks whose labels have room: even ones, or at 1, 2 and 5, or at powers of ten."""
    if high < 10 * low:
        return MaxNLocator(4)
    return LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,), numticks=7)


def picture(
    chart: Chart, suffix: str, job_name: str | None, warning_codes: list[str], description: str
) -> bytes:
    """A PNG, SVG or PDF file, with `description` in its metadata."""
    file = io.BytesIO()
    with _ONE_AT_A_TIME, matplotlib.rc_context(_AS_TEXT), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(_size_of(chart), dpi=150, layout="constrained")
        draw(chart, figure.add_subplot(), job_name, warning_codes)
        key = "Subject" if suffix == "pdf" else "Description"
        figure.savefig(file, format=suffix, metadata={key: description})
    return file.getvalue()


def _size_of(chart: Chart) -> tuple[float, float]:
    """A wide map needs less height."""
    if not (chart.image and chart.image.extent and chart.image.to_scale):
        return SIZE
    left, right, bottom, top = chart.image.extent
    return SIZE[0], min(_AROUND_A_MAP + SIZE[0] * (top - bottom) / (right - left), SIZE[1])


def _edges(centres: Sequence[float], shape: tuple[int, ...]) -> list[float]:
    """Of an image, from the centres of its first and last cells."""
    left, right, bottom, top = centres
    x, y = (right - left) / max(shape[1] - 1, 1) / 2, (top - bottom) / max(shape[0] - 1, 1) / 2
    return [left - x, right + x, bottom - y, top + y]


def _add(series: Series, axes: Axes) -> None:
    x, y = np.array(series.x, float), np.array(series.y, float)
    if series.style == "band":
        axes.fill(x, y, color=series.colour, alpha=0.2, linewidth=0)
    elif series.style == "labels":
        for place in zip(x, y, series.labels, strict=True):
            axes.text(*place, ha="center", va="center", fontsize="small", parse_math=False)
    else:
        style = _STYLES[series.style]
        if series.style == "line":
            style = style | {"linestyle": _PATTERNS[series.pattern]}
        axes.plot(x, y, color=series.colour, label=series.name, **style)


def _fitted(text: str, width: int) -> str:
    line = " ".join(text.split()).translate({0xFFFE: None, 0xFFFF: None})  # which XML forbids
    return line if len(line) <= width else line[: width - 3] + "..."
