"""Where a stored job stands, as the service and its client both see it."""

from datetime import datetime
from enum import StrEnum
from typing import Any, Self

from pydantic import BaseModel, Field, model_validator

from tailrace.running.kinds import TaggedJob
from tailrace.schema.fields import MODEL_TIME, Positive, Section, field_error, optional
from tailrace.schema.job import Stop
from tailrace.schema.progress import Progress
from tailrace.schema.stored import keeps_as_stored
from tailrace.schema.validation import validate
from tailrace.util.formatting import counted


class Status(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    SUCCEEDED = "succeeded"
    FAILED = "failed"
    CANCELLED = "cancelled"


ID_LENGTH = 16  # of a job that was submitted
JOB_ID = "[0-9a-f]{1,32}"
UNFINISHED = (Status.QUEUED, Status.RUNNING)
EARLIER_RESULT = "This is the result from before the job was extended. It stays until a newer one."


class JobSummary(BaseModel):
    """Where a job stands."""

    id: str
    name: str | None
    owner: str | None = Field(None, description="That of the token that submitted it.")
    shared: bool = Field(False, description="Whether it is a control run that all users can read.")
    kind: str
    model: str
    model_fingerprint: str | None = Field(None, description="Of an external model, once it runs.")
    status: Status
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    progress: Progress
    error: str | None = Field(description="Why the job failed, and what to try.")
    has_result: bool = Field(False, description="Also true while a finished job is being extended.")


class JobDetail(JobSummary):
    """Where a job stands, and the job itself."""

    job: TaggedJob = Field(
        description="With every default filled in, the seed included.", repr=False
    )

    _job_as_stored = keeps_as_stored("job")


class Resumption(Section):
    """How to carry on."""

    accept_changed_model: bool | None = optional(
        "Go on although the model has changed, and its stored segments no longer repeat."
    )


class Extension(Resumption):
    """New stopping rules, or a control run's new length."""

    stop: Stop | None = optional("For a probability.")
    length: Positive | None = optional("For a control run: its new length in all.", MODEL_TIME)

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if (self.stop is None) == (self.length is None):
            raise field_error("stop", "give stopping rules, or else a control run's length")
        return self


def extension_of(given: Any) -> Extension:
    """The stopping rules can stand alone."""
    if isinstance(given, dict) and not given.keys() & {"stop", "length"}:
        own = {key: given[key] for key in given.keys() & Resumption.model_fields.keys()}
        given = own | {"stop": {key: each for key, each in given.items() if key not in own}}
    return validate(Extension, given)


class Dependents(BaseModel):
    """The jobs that use a control run."""

    total: int = Field(description="How many there are, of all owners.")
    ids: list[str] = Field(description="Those that are the caller's.")

    @property
    def notice(self) -> str | None:
        """What to say before the control run is deleted."""
        if not self.total:
            return None
        named = ", ".join(self.ids[:5] + ["others"] * (self.total > len(self.ids[:5])))
        return (
            f"This control run is used by {counted(self.total, 'job')}"
            f"{f' ({named})' if self.ids else ''}. Once it is deleted, no new job can use it. Its "
            "files stay until the last job that uses them is deleted, so none is harmed."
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
