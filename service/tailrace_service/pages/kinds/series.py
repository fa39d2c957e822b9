"""The view of a series job."""

from tailrace.plots import charts_of
from tailrace.series.result import SeriesResult
from tailrace.status import JobDetail
from tailrace_service.api.context import Context
from tailrace_service.pages.kinds import View


def view(service: Context, job: JobDetail, result: SeriesResult | None) -> View:
    if result is None:
        return View(job.job.question())
    facts = sorted(result.findings(), key=lambda row: row[0] != "Levels")
    answer = f"The level is {result.headline()}."
    return View(job.job.question(), answer, facts=facts, charts=[*charts_of(result).values()])
