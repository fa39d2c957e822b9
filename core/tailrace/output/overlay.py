"""The curves of several jobs on one plot."""

import json
from collections.abc import Sequence
from pathlib import Path

from tailrace.output.chart import COLOURS, Axis, Chart, patterned
from tailrace.output.probability import curve_plots
from tailrace.output.renderers import return_times_of
from tailrace.output.trust import doubts_of
from tailrace.running.comparing.differences import differences, in_words
from tailrace.schema.base import BaseResult
from tailrace.schema.job import Job
from tailrace.schema.result import Result
from tailrace.util.errors import refusal
from tailrace.util.files import write_whole

_LONGEST_NAME = 60


def overlay(named: Sequence[tuple[str, BaseResult]]) -> Chart | None:
    """If any result is not a probability, only return times can be compared."""
    sampled = [(label, result) for label, result in named if isinstance(result, Result)]
    if len(sampled) == len(named):
        return curve_plots.curves(sampled)
    series, absent = [], []
    levels: list[str] = []
    units: list[str] = []
    for colour, (label, result) in zip(COLOURS, named, strict=False):
        if drawn := return_times_of(result, label, colour):
            series += patterned(drawn.series, len(levels))
            levels, units = [*levels, drawn.level_label], [*units, drawn.time_unit]
        else:
            absent.append(label)
    if not series:
        return None
    caption = "Shading is the 95% interval, and a series' points are what was observed."
    if len({*units} - {"time units"}) > 1:
        caption += " Each is in its own unit of time; a series' period_unit can match the model's."
    if absent:
        caption += f" Left out, as they have no return times: {'; '.join(absent)}."
    wait = Axis(f"Return time ({', '.join(dict.fromkeys(units))})", log=True)
    level = Axis(", ".join(dict.fromkeys(levels)) if len({*levels}) < 3 else "Level")
    return Chart("curve", "Return times", caption, wait, level, series)


def labelled(results: Sequence[BaseResult]) -> list[tuple[str, BaseResult]]:
    """Each has its job's name, and what sets the job apart."""
    named: list[tuple[str, BaseResult]] = []
    for result, own in zip(results, differences([each.job for each in results]), strict=True):
        job = result.job
        how = job.method.name if isinstance(job, Job) and job.method else job.kind
        title, apart = job.title or job.subject, in_words(own)
        label = title[:_LONGEST_NAME] + "..." * (len(title) > _LONGEST_NAME)
        label += f": {apart}" * (apart not in label)
        named.append((f"{len(named) + 1}. {label} ({how})", result))
    return named


def save_together(results: Sequence[BaseResult], path: Path) -> Path:
    from tailrace.output.drawing import picture  # late: slow to load

    if len(results) > len(COLOURS) or not (chart := overlay(labelled(results))):
        raise refusal("plot", f"takes up to {len(COLOURS)} jobs that have curves")
    warning_codes = [*dict.fromkeys(code for result in results for code in doubts_of(result))]
    origin = json.dumps(
        [{"version": each.version, "job": each.job.model_dump()} for each in results]
    )
    return write_whole(path, [picture(chart, path.suffix[1:].lower(), None, warning_codes, origin)])
