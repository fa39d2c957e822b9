"""An attribution job as the user writes it."""

from collections.abc import Collection
from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from tailrace.schema.base import BaseJob
from tailrace.schema.event import Event
from tailrace.schema.fields import Name, Number, field_error, optional
from tailrace.schema.job import ModelSpec, PathOptions, Stop
from tailrace.schema.method import AnyMethod

MAX_CHANGES = 16

Values = Annotated[
    Annotated[Number, Tag("(other)")]
    | Annotated[list[Number], Field(min_length=1, max_length=MAX_CHANGES), Tag("(list)")],
    Discriminator(lambda value: "(list)" if isinstance(value, list) else "(other)"),
]


class AttributionJob(BaseJob):
    """How much a change in a model's params changes the odds of an event."""

    kind: Literal["attribution"] = "attribution"
    model: ModelSpec = Field(description="The reference world.")
    change: dict[Name, Values] = Field(
        min_length=1,
        max_length=64,
        description="A new value, or a list of up to 16, for each param. Lists go together, "
        "and a single value goes with them all.",
        examples=[{"sigma": [1.1, 1.2]}],
    )
    event: Event
    method: AnyMethod | None = optional("How to sample each world; `auto` by default.")
    stop: Stop | None = optional(
        "A relative error is that of each ratio, 0.05 by default. The worlds share any budget."
    )
    paths: PathOptions | None = optional("What to learn of the paths that reach the event.")
    accept_changed_model: bool | None = optional(
        "Use `model.control` although the model has changed since it was made."
    )

    @model_validator(mode="after")
    def _lists_go_together(self) -> Self:
        lengths = {key: len(each) for key, each in self.change.items() if isinstance(each, list)}
        if len({*lengths.values()}) > 1:
            said = ", ".join(f"{key} has {length}" for key, length in lengths.items())
            raise field_error("change", f"lists go together, so they must be as long; {said}")
        return self

    @property
    def subject(self) -> str:
        return self.model.name

    @classmethod
    def implied_by(cls, keys: Collection[str]) -> bool:
        return "change" in keys

    @property
    def changes(self) -> list[dict[str, float]]:
        """The params that each changed world sets."""
        count = max(len(each) if isinstance(each, list) else 1 for each in self.change.values())
        return [
            {key: each[n] if isinstance(each, list) else each for key, each in self.change.items()}
            for n in range(count)
        ]

    def label(self, params: dict[str, float] | None = None) -> str:
        """Of a changed world, or else of the reference, as in `co2 560`."""
        values = self.model.params | (params or {})
        return ", ".join(f"{key} {values[key]:.12g}" for key in self.change if key in values)
