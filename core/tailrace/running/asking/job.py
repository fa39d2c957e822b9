"""A question to an ensemble as the user writes it, and its answer."""

from collections.abc import Collection
from typing import Literal, Self

from pydantic import Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from tailrace.schema.fields import field_error, optional
from tailrace.schema.job import ControlId, Job, ModelSpec
from tailrace.schema.result import Result, Source

_UNKNOWN = ModelSpec(name="")


class EnsembleJob(Job):
    """A question about a rare event, to be answered from the runs of an earlier job."""

    kind: Literal["ensemble"] = "ensemble"  # type: ignore[assignment]
    ensemble: ControlId = Field(description="The id of a job that kept its runs, or a control run.")
    model: ModelSpec = Field(
        default_factory=lambda: _UNKNOWN,
        description="Filled in from the ensemble.",
        exclude_if=lambda value: not value.name,
    )
    method: SkipJsonSchema[None] = optional("")
    stop: SkipJsonSchema[None] = optional("")
    accept_changed_model: SkipJsonSchema[None] = optional("")

    @model_validator(mode="before")
    @classmethod
    def _samples_nothing(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        for key in ("method", "stop", "accept_changed_model"):
            if given.get(key) is not None:
                raise field_error(key, "has no use with an ensemble, which is run already")
        return given | {"kind": "ensemble"} if given.get("kind") == "probability" else given

    @model_validator(mode="after")
    def _asks_only_of_the_rows(self) -> Self:
        for key in ("means", "restarts", "ensemble"):
            if getattr(self.paths, key, None):
                raise field_error(f"paths.{key}", "cannot be had from an ensemble; remove it")
        return self

    @classmethod
    def implied_by(cls, keys: Collection[str]) -> bool:
        return "ensemble" in keys


class EnsembleResult(Result):
    """The probability of the event, from runs that were made for another."""

    job: EnsembleJob = Field(description="The job with every default filled in.")
    source: Source = Field(description="What the ensemble is.")
