"""The view of an instanton job."""

from tailrace.instantons.result import InstantonResult
from tailrace.plots import charts_of
from tailrace.status import JobDetail
from tailrace_service.api.context import Context
from tailrace_service.pages.kinds import View

_SAID_ABOVE = ("Event", "Action", "Meaning")


def view(service: Context, job: JobDetail, result: InstantonResult | None) -> View:
    if result is None:
        return View(job.job.question())
    rows = result.findings()
    said, facts = dict(rows), [row for row in rows if row[0] not in _SAID_ABOVE]
    meaning = f"So {said['Meaning']}."
    charts = [*charts_of(result).values()]
    return View(job.job.question(), f"The action is {said['Action']}.", [meaning], facts, charts)
