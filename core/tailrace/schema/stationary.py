"""What a pilot measures of a stationary model, as a job holds it."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from tailrace.schema.fields import WHOLE, NotNegative, Number, Positive, Section, field_error

MAX_LAGS = 512

Steps = Annotated[int, Field(ge=0, le=10**9), WHOLE]


class Statistics(Section):
    """Of the event's observable, in ordinary runs."""

    mean: Number
    variance: Positive = Field(description="Of its mean over the event's window.")
    lag: Annotated[int, Field(ge=1, le=10**9), WHOLE] = Field(description="In steps.")
    covariance: tuple[Number, ...] = Field(
        min_length=2, max_length=MAX_LAGS, description="At 0, `lag`, twice that, and so on."
    )
    memory: Steps = Field(description="The steps after which its correlation stays small.")
    divergence: Steps = Field(description="The steps that perturbed copies take to differ.")
    agreement: Steps = Field(0, description="The steps for which they stay nearly the same.")

    @model_validator(mode="after")
    def _varies(self) -> Self:
        if self.covariance[0] <= 0:
            raise field_error("covariance", "must begin above 0; copy it whole from a result")
        return self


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
