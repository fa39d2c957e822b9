"""The curves of several jobs on one plot."""

import json
from collections.abc import Sequence
from pathlib import Path

from tailrace.answers import Answer
from tailrace.errors import refusal
from tailrace.exports import write_whole
from tailrace.plots import estimates
from tailrace.plots.chart import COLOURS, Axis, Chart
from tailrace.result import Result
from tailrace.series import charts
from tailrace.series.result import SeriesResult
from tailrace.summary import level_label


def overlay(named: Sequence[tuple[str, Answer]]) -> Chart | None:
    """Beside a series, only return times can be drawn."""
    sampled = [(label, result) for label, result in named if isinstance(result, Result)]
    if len(sampled) == len(named):
        return estimates.curves(sampled)
    series, absent = [], []
    levels: list[str] = []
    units: list[str] = []
    for colour, (label, result) in zip(COLOURS, named, strict=False):
        if isinstance(result, SeriesResult):
            series += charts.beside_others(result, label, colour)
            levels, units = [*levels, charts.level_label(result)], [*units, result.period_unit]
        elif isinstance(result, Result) and estimates.has_return_times(result):
            series += estimates.one_curve(result, label, colour, waits=True)
            levels, units = [*levels, level_label(result.job)], [*units, "model time"]
        else:
            absent.append(label)
    if not series:
        return None
    caption = "Shading is the 95% interval, and a series' points are what was observed."
    if len({*units} - {"time units"}) > 1:
        caption += " Each is in its own unit of time; a series' period_unit can match the model's."
    if absent:
        caption += f" Left out, for want of return times: {'; '.join(absent)}."
    wait = Axis(f"Return time ({', '.join(dict.fromkeys(units))})", log=True)
    level = Axis(", ".join(dict.fromkeys(levels)) if len({*levels}) < 3 else "Level")
    return Chart("curve", "Return times", caption, wait, level, series)


def labelled(results: Sequence[Answer]) -> list[tuple[str, Answer]]:
    def label(result: Answer) -> str:
        method = result.job.method if isinstance(result, Result) else None
        how = method.name if method else result.job.kind
        return f"{result.job.name or result.job.subject} ({how})"

    return [(f"{place}. {label(result)}", result) for place, result in enumerate(results, 1)]


def save_together(results: Sequence[Answer], path: Path) -> Path:
    from tailrace.plots.drawing import picture  # late: slow to load

    if len(results) > len(COLOURS) or not (chart := overlay(labelled(results))):
        raise refusal("plot", f"takes up to {len(COLOURS)} jobs that have curves")
    doubts = [*dict.fromkeys(each.code for result in results for each in result.warnings)]
    origin = json.dumps(
        [{"version": each.version, "job": each.job.model_dump()} for each in results]
    )
    return write_whole(path, [picture(chart, path.suffix[1:].lower(), None, doubts, origin)])
