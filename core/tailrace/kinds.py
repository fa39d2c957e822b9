"""The kinds of job. A probability is pooled from repeats; the others are done in one piece."""

import json
from collections.abc import Callable
from typing import Annotated, Any, Protocol

from pydantic import Discriminator, Tag, TypeAdapter

from tailrace.errors import refusal, unknown
from tailrace.instantons.job import InstantonJob
from tailrace.instantons.result import InstantonResult
from tailrace.job import Job
from tailrace.result import Result
from tailrace.series.job import SeriesJob
from tailrace.series.result import SeriesResult
from tailrace.validation import validate

WholeJob = SeriesJob | InstantonJob
AnyJob = Job | WholeJob
AnyResult = Result | SeriesResult | InstantonResult

KINDS: dict[str, tuple[type[AnyJob], type[AnyResult]]] = {
    "probability": (Job, Result),
    "instanton": (InstantonJob, InstantonResult),
    "series": (SeriesJob, SeriesResult),
}

# Is told what share is done and what is being done. It raises to stop the work.
Report = Callable[[float, str], None]


class Task(Protocol):
    """A job that is done in one piece, checked and with its defaults filled in."""

    @property
    def job(self) -> WholeJob: ...

    def run(self, report: Report) -> AnyResult:
        """Raises `JobFailed`, or `JobRefused` for what a quick check could not see."""


def kind_of(job: Any) -> Any:
    if not isinstance(job, dict):
        return getattr(job, "kind", "probability")
    shown = (
        "series" if "data" in job else "instanton" if "path" in job and "event" not in job else None
    )
    return job.get("kind", shown or "probability")


JobOfAnyKind = Annotated[
    Annotated[Job, Tag("probability")]
    | Annotated[InstantonJob, Tag("instanton")]
    | Annotated[SeriesJob, Tag("series")],
    Discriminator(kind_of),
]


def parse_job(data: Any) -> AnyJob:
    if not isinstance(kind := kind_of(data), str) or kind not in KINDS:
        raise refusal("kind", unknown("kind", kind, KINDS))
    return validate(KINDS[kind][0], data)


def parse_result(content: str | bytes) -> AnyResult:
    data = json.loads(content)
    return KINDS[data["job"]["kind"]][1].model_validate(data)


def job_schema() -> dict[str, Any]:
    return TypeAdapter(AnyJob).json_schema()


def task_for(job: WholeJob, thorough: bool = False) -> Task:
    """Raises `JobRefused`. Unless `thorough`, only the head of a large file is looked at."""
    if isinstance(job, InstantonJob):
        from tailrace.instantons.task import InstantonTask

        return InstantonTask.prepare(job)
    from tailrace.series.task import SeriesTask

    return SeriesTask.prepare(job, thorough)


def filled(job: AnyJob, thorough: bool = False) -> AnyJob:
    """With every default, or else `JobRefused`."""
    from tailrace.study import prepare

    return prepare(job).job if isinstance(job, Job) else task_for(job, thorough).job
