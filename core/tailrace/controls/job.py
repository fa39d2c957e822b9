"""A control run as the user asks for it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tailrace.schema.base import BaseJob
from tailrace.schema.fields import (
    MODEL_TIME,
    WHOLE,
    Label,
    Name,
    Positive,
    Section,
    field_error,
    optional,
)
from tailrace.schema.job import MAX_CONTROL_RUNS, MAX_FORMULAS, ModelSpec

PathText = Annotated[str, Field(min_length=1, max_length=4096, pattern=r"^[^\x00]+$")]


class Existing(Section):
    """A control run that was made without Tailrace. Paths are from the job file."""

    restarts: PathText = Field(
        description="A folder with a restart file or folder for each state, or a glob for them."
    )
    table: PathText = Field(
        description="A file, or a glob for several, with the model's rows of each observable."
    )
    dates: Annotated[Label, Field(min_length=2)] | None = optional(
        "For a model with dates: how a restart's name gives its date, as in `r.%Y-%m-%d`."
    )


class ControlJob(BaseJob):
    """A long unperturbed run, which gives later jobs their starts, means and common events."""

    kind: Literal["control"] = "control"
    model: ModelSpec
    length: Positive | None = optional("Of all the runs together, without spin-up.", MODEL_TIME)
    runs: Annotated[int, Field(ge=1, le=MAX_CONTROL_RUNS), WHOLE] | None = optional(
        "Independent pieces, each with a spin-up, so that workers can share it. By default "
        "there are 8, or enough to fill a batch; with seasons, few enough that each has ten "
        "years."
    )
    keep_every: Positive | None = optional(
        "The time between the states that are kept as starts. By default it is the spin-up, or "
        "a month with seasons, or longer so as to keep at most 1,000 restart files or 10,000 "
        "states of equations.",
        MODEL_TIME,
    )
    observables: Annotated[list[Name], Field(min_length=1, max_length=256)] | None = optional(
        "Those to store at every row. By default all, but beyond 64 a model's variables are "
        "left out."
    )
    fields: Annotated[list[Name], Field(max_length=MAX_FORMULAS)] | None = optional(
        "Those whose means to store; by default all, up to 8. A program's are also kept at the "
        "end of every segment, as predictors."
    )
    existing: Existing | None = optional("Your own control run, to register. Not over HTTP.")

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if self.length is None and self.existing is None:
            raise field_error("length", "is missing; add it")
        return self

    @property
    def subject(self) -> str:
        return self.model.name
