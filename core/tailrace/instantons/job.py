"""A job that asks for the most likely path."""

from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from tailrace.schema.base import BaseJob
from tailrace.schema.fields import (
    WHOLE,
    FormulaText,
    Number,
    Positive,
    Section,
    field_error,
    optional,
)
from tailrace.schema.job import ModelSpec, Start

MAX_LEVELS = 50
MAX_POINTS = 20_000


class Ends(Section):
    """The two ends of a transition, which may take any time."""

    from_: Start = Field(alias="from", description="A value for each variable, or a named state.")
    to: Start = Field(description="Likewise.")


class Reaching(Section):
    """An observable reaches a level: at some step, at the last, or on average."""

    kind: Literal["maximum", "final", "average"]
    observable: FormulaText = Field(description="A formula in the model's observables and params.")
    above: Number | None = optional("The level, for a high extreme.", "its units")
    below: Number | None = optional("The level, for a low extreme.", "its units")
    horizon: Positive | None = optional(
        "The length of the path; without it, the path leaves an equilibrium infinitely long ago.",
        "model time",
    )
    window: Positive | None = optional(
        "For a `maximum` of a moving mean: its length.", "model time"
    )

    @model_validator(mode="before")
    @classmethod
    def _is_no_transition(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("kind") == "transition":
            raise field_error("kind", "for a transition, give path: {from, to} in place of event")
        return given

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.horizon is None and (self.kind == "average" or self.window):
            raise field_error("horizon", "is missing; a mean needs one")
        if (self.above is None) == (self.below is None):
            lacking = "the level is missing; give above or below"
            raise field_error(
                "above", lacking if self.above is None else "give above or below, not both"
            )
        return self

    @property
    def level(self) -> float:
        return self.above or self.below or 0.0

    @property
    def sign(self) -> int:
        return -1 if self.above is None else 1

    def within(self, horizon: float) -> dict[str, Any]:
        """The same event as a probability job takes it, with `horizon` if it has none."""
        return self.model_dump() | {"horizon": self.horizon or horizon}


class Solver(Section):
    """How to solve. The defaults suit the size of the model."""

    name: Literal["gmam", "string", "adjoint"] | None = optional(
        "For a path, `gmam`, or `string` if the drift is a gradient; for an event, `adjoint`."
    )
    points: Annotated[int, Field(ge=16, le=MAX_POINTS), WHOLE] | None = optional(
        "Segments of the mesh; for an event with a horizon, only those that are reported. By "
        "default 200 for an event, and 800 for a path, or 100 with over 24 variables."
    )
    starts: Annotated[int, Field(ge=1, le=64), WHOLE] | None = optional(
        "First guesses to try. By default 12 for a path and 6 for an event, but 2 for a large "
        "model or a path in one variable."
    )
    iterations: Annotated[int, Field(ge=1, le=100_000), WHOLE] | None = optional(
        "The iteration limit for one guess on one mesh; 400 by default."
    )


class InstantonJob(BaseJob):
    """A question about the most likely way for something rare to happen."""

    kind: Literal["instanton"] = "instanton"
    model: ModelSpec
    event: Reaching | None = optional("The extreme to reach.")
    path: Ends | None = optional("Or else the transition to make.")
    levels: Annotated[list[Number], Field(min_length=1, max_length=MAX_LEVELS)] | None = optional(
        "More levels of the event, as in `[1, 2]`, whose actions make the rate function."
    )
    method: Solver | None = optional("How to solve.")

    @model_validator(mode="after")
    def _asks_for_one_thing(self) -> Self:
        if self.event is None and self.path is None:
            raise field_error("event", "is missing; give an event, or path: {from, to}")
        if self.event and self.path:
            raise field_error("path", "give an event or a path, not both")
        if self.path and self.levels:
            raise field_error("levels", "are those of an event; remove them")
        if self.method and self.method.name and (self.method.name == "adjoint") != bool(self.event):
            raise field_error("method.name", "use adjoint for an event, gmam or string for a path")
        return self

    @property
    def subject(self) -> str:
        return self.model.name

    @classmethod
    def implied_by(cls, keys: Collection[str]) -> bool:
        return "path" in keys and "event" not in keys and "data" not in keys
