"""A score that `auto` has learned, as a job holds it. `tailrace.samplers.basis` evaluates it."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from tailrace.schema.fields import WHOLE, FormulaText, Number, Positive, Section, field_error

MAX_RESAMPLINGS = 256
MAX_OBSERVABLES = 64
MAX_CENTRES = 64

Step = Annotated[int, Field(ge=-(10**9), le=10**9), WHOLE]


class LearnedScore(Section):
    """At each resampling time, a guess at the normal quantile of the event's probability."""

    observables: list[FormulaText] = Field(
        max_length=MAX_OBSERVABLES, description="Its inputs, after those that the event supplies."
    )
    centre: list[Number] = Field(description="Taken from each input.")
    scale: list[Positive] = Field(description="What each input is then divided by.")
    bends: list[Number] = Field(max_length=16, description="Spline knots in the first input.")
    bumps: list[list[Number]] = Field(
        max_length=MAX_CENTRES, description="Of radial basis functions."
    )
    width: Positive = Field(description="Of the radial basis functions.")
    steps: list[Step] = Field(
        min_length=1,
        max_length=MAX_RESAMPLINGS,
        description="The step at which paths start, then that of each resampling.",
    )
    shares: list[Annotated[float, Field(gt=0, le=1)]] = Field(
        description="Of the replicas, that run on from each of `steps`."
    )
    weights: list[list[Number]] = Field(
        description="For each resampling: of a constant, the inputs, `bends` and `bumps`."
    )

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        inputs = len(self.centre)
        terms = 1 + inputs + len(self.bends) + len(self.bumps)
        for key, sound in (
            ("scale", len(self.scale) == inputs),
            ("bumps", all(len(bump) == inputs for bump in self.bumps)),
            ("steps", all(before < after for before, after in pairwise(self.steps))),
            ("shares", len(self.shares) == len(self.steps)),
            ("weights", [len(row) for row in self.weights] == [terms] * (len(self.steps) - 1)),
        ):
            if not sound:
                raise field_error(key, "does not fit the rest; copy the score whole from a result")
        return self
