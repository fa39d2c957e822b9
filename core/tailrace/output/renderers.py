"""Showing any job or result, through the package that is named after its kind.

| Its module | Has |
| --- | --- |
| `summary` | `question(job)`, and `headline`, `findings`, `lead` and `support` of a result |
| `plots` | `all_charts(result)` and `return_times(result, label, colour)` |
| `table` | `columns(result)` |
| `dataset` | `dataset(result)` |
"""

import html
from collections.abc import Iterable
from importlib import import_module
from typing import TYPE_CHECKING, Any, cast

from tailrace.output.chart import Chart, ReturnTimes
from tailrace.output.text import Rows
from tailrace.output.trust import Trust, subject_of, trust
from tailrace.schema.base import BaseJob, BaseResult, Check
from tailrace.schema.job import Job
from tailrace.util.errors import refusal, unknown

if TYPE_CHECKING:
    import xarray


def _part(job: BaseJob, name: str) -> Any:
    """Loaded on use, since a `dataset` module imports xarray, which is slow to load."""
    kind = "probability" if isinstance(job, Job) else job.kind  # an ensemble's answer is one too
    return import_module(f"tailrace.output.{kind}.{name}")


def question_of(job: BaseJob) -> str:
    """What the job asks, in one sentence."""
    return cast(str, _part(job, "summary").question(job))


def headline_of(result: BaseResult) -> str:
    """The answer in a few words, for a list of jobs."""
    return cast(str, _part(result.job, "summary").headline(result))


def lead_of(result: BaseResult) -> tuple[list[str], Rows]:
    """The answer in sentences, the main one first; and the findings that those leave out."""
    return cast(tuple[list[str], Rows], _part(result.job, "summary").lead(result))


def trust_of(result: BaseResult) -> Trust:
    return trust(_part(result.job, "summary").support(result), result.warnings, result.checks)


def summary_of(result: BaseResult) -> Rows:
    name = [("Job", result.job.name)] if result.job.name else []
    warnings = [("Warning", f"{each.message} [{each.code}]") for each in result.warnings]
    verdict = trust_of(result)
    findings = _part(result.job, "summary").findings(result)
    judged = ("Verdict", f"{verdict.verdict}. {verdict.reason}")
    return [*name, *findings, judged, *_checks_of(result.checks), *warnings]


def _checks_of(checks: Iterable[Check]) -> Rows:
    """Each check's outcome, with its sentence."""
    return [
        (
            each.outcome.replace("_", " ").capitalize(),
            f"{subject_of(each).capitalize()}: {each.sentence}",
        )
        for each in checks
    ]


def as_html(result: BaseResult) -> str:
    """For a notebook, whose MathJax is told to leave users' text alone."""
    cell = 'style="text-align: left; vertical-align: top"'
    rows = "".join(
        f"<tr><th {cell}>{label}</th><td {cell}>{html.escape(text)}</td></tr>"
        for label, text in summary_of(result)
    )
    return f'<table class="tex2jax_ignore mathjax_ignore">{rows}</table>'


def charts_of(result: BaseResult) -> dict[str, Chart]:
    """The charts that the result has data for, by name, the most informative first."""
    charts = _part(result.job, "plots").all_charts(result)
    return {chart.name: chart for chart in charts if chart}


def chart_of(result: BaseResult, name: str | None) -> Chart:
    charts = charts_of(result)
    if not charts:
        raise refusal("plot", "this result has nothing to plot; see its warnings")
    if name is not None and name not in charts:
        raise refusal("plot", unknown("plot", name, charts))
    return charts[name or next(iter(charts))]


def return_times_of(result: BaseResult, label: str, colour: str) -> ReturnTimes | None:
    """Only a kind that has one curve of them can be drawn beside others."""
    draw = getattr(_part(result.job, "plots"), "return_times", None)
    return draw(result, label, colour) if draw else None


def columns_of(result: BaseResult) -> dict[str, list[Any]]:
    """The table of the CSV export."""
    return cast(dict[str, list[Any]], _part(result.job, "table").columns(result))


def dataset_of(result: BaseResult) -> "xarray.Dataset":
    return cast("xarray.Dataset", _part(result.job, "dataset").dataset(result))
