"""Where a stored job stands, as the service and its client both see it."""

from datetime import datetime
from enum import StrEnum

from pydantic import BaseModel, Field

from tailrace.running.kinds import TaggedJob
from tailrace.schema.result import Progress


class Status(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    SUCCEEDED = "succeeded"
    FAILED = "failed"
    CANCELLED = "cancelled"


JOB_ID = "[0-9a-f]{1,32}"
UNFINISHED = (Status.QUEUED, Status.RUNNING)


class JobSummary(BaseModel):
    """Where a job stands."""

    id: str
    name: str | None
    owner: str | None = Field(None, description="That of the token that submitted it.")
    kind: str
    model: str
    status: Status
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    progress: Progress
    error: str | None = Field(description="Why the job failed, and what to try.")


class JobDetail(JobSummary):
    """Where a job stands, and the job itself."""

    job: TaggedJob = Field(
        description="With every default filled in, the seed included.", repr=False
    )


class Upload(BaseModel):
    """A file that the service holds, for a series job to name as `data.upload`."""

    id: str
    size: int = Field(description="In bytes.")


class JobPage(BaseModel):
    """Jobs, newest first."""

    items: list[JobSummary]
    total: int = Field(description="How many jobs match, over all pages.")
    limit: int
    offset: int
