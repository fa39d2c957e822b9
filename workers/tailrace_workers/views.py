"""A stored job, as it is shown."""

from datetime import UTC, datetime
from typing import Any, Self

from pydantic import BaseModel, Field
from sqlalchemy import Row

from tailrace.job import Job
from tailrace.result import Progress
from tailrace_workers.schema import Status


class JobSummary(BaseModel):
    """Where a job stands."""

    id: str
    name: str | None
    kind: str
    model: str
    status: Status
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    progress: Progress
    error: str | None = Field(description="Why the job failed, and what to try.")

    @classmethod
    def from_row(cls, row: Row[*tuple[Any, ...]], **more: Any) -> Self:
        stored = {key: getattr(row, key) for key in JobSummary.model_fields}
        for key in ("created_at", "started_at", "finished_at"):
            stored[key] = stored[key] and datetime.fromtimestamp(stored[key], UTC)
        stored["progress"] = Progress.model_validate_json(row.progress)
        return cls(**stored, **more)


class JobDetail(JobSummary):
    """Where a job stands, and the job itself."""

    job: Job = Field(description="With every default filled in, the seed included.")


class JobPage(BaseModel):
    """Jobs, newest first."""

    items: list[JobSummary]
    total: int = Field(description="How many jobs match, over all pages.")
    limit: int
    offset: int
