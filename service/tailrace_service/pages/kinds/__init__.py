"""A view for each kind of job. To add one, add a module of the kind's name that has `view`.

`templates/job.html` lays out whatever it returns.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module

from tailrace.kinds import AnyResult
from tailrace.plots.chart import Chart
from tailrace.status import JobDetail
from tailrace_service.api.context import Context


@dataclass(frozen=True)
class View:
    question: str
    answer: str | None = None  # so far, if the job has no result
    remarks: Sequence[str] = ()
    facts: Sequence[tuple[str, str]] = ()
    charts: Sequence[Chart] = ()


def view_of(service: Context, job: JobDetail, result: AnyResult | None) -> View:
    view: View = import_module(f"{__name__}.{job.kind}").view(service, job, result)
    return view
