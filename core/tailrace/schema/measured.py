"""What a pilot measures of ordinary runs, as a job holds it."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from tailrace.schema.fields import WHOLE, NotNegative, Number, Section, field_error, optional

Steps = Annotated[int, Field(ge=0, le=10**9), WHOLE]


class Statistics(Section):
    """Of the event's observable in ordinary runs, and the use of the budget that follows."""

    memory: Steps = Field(description="The steps after which its correlation stays small.")
    divergence: Steps = Field(description="The steps that perturbed copies take to differ.")
    agreement: Steps = Field(0, description="The steps for which they stay nearly the same.")
    depth: NotNegative = Field(
        description="Minus the log of the share of the time beyond the level, extrapolated."
    )
    branch_share: Annotated[float, Field(ge=0, le=0.95)] = Field(
        description="The share of the steps for branches. The rest, the control's included, is for "
        "ordinary runs."
    )
    settled: Steps = Field(0, description="The steps that members from one start take to spread.")
    control_repeats: Steps = Field(0, description="The first so many grow off the control run.")
    restarts: tuple[Steps, Steps] | None = optional(
        "For a registered control run: the step of its first restart, and the steps between them."
    )


class Calibration(Section):
    """How a model without noise is perturbed, and how much that can bias the answer."""

    mean: list[Number] = Field(
        [], max_length=4096, description="Of each variable; empty for a program."
    )
    spread: list[NotNegative] = Field(
        [], max_length=4096, description="Of each variable. The amplitude is a share of it."
    )
    sensitivity: NotNegative | None = Field(
        None, description="An estimate of the bias of log p, over the amplitude squared."
    )

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if len(self.mean) != len(self.spread):
            raise field_error("spread", "does not fit the rest; copy it whole from a result")
        return self
