"""What a job that is under way reports."""

from pydantic import Field

from tailrace.schema.base import Part
from tailrace.schema.result import Estimate


class Progress(Part):
    """How far a job has got."""

    fraction: float = Field(description="A guess, from 0 to 1, by the nearest stopping rule.")
    repeats: int
    steps: int = Field(description="Model steps so far, including repeats still running.")
    seconds: float
    estimate: Estimate | None = Field(description="The probability so far.")
    seconds_left: float | None = Field(None, description="A guess, at the pace so far.")
    level: float | None = Field(None, description="That of the leading path of a costly model.")
    stage: str | None = Field(None, description="Which part of its work a running job is in.")
    note: str | None = Field(None, description="What is being done, or at the end the answer.")

    @classmethod
    def of_a_task(cls, fraction: float, seconds: float, note: str | None) -> "Progress":
        """For a job that is done in one piece."""
        return cls(fraction=fraction, repeats=0, steps=0, seconds=seconds, estimate=None, note=note)

    def at_an_even_pace(self) -> "Progress":
        """With the time left that its fraction implies."""
        left = round(self.seconds * (1 / self.fraction - 1), 1) if self.fraction else None
        return self.model_copy(update={"seconds_left": left})
