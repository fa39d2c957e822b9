"""What a control run shows of its model."""

from pydantic import Field

from tailrace.controls.job import ControlJob
from tailrace.schema.base import BaseResult, Part
from tailrace.schema.job import Season
from tailrace.schema.result import Cost, Estimate


class Climate(Part):
    """The ordinary behaviour of one observable."""

    mean: Estimate = Field(description="With an interval from about 20 long blocks.")
    spread: float = Field(description="Its standard deviation.")
    minimum: float = Field(description="The lowest value.")
    maximum: float = Field(description="The highest value.")
    block_means: list[list[float]] = Field(
        description="Along the first few runs, without any annual cycle; empty after the first few "
        "observables.",
        repr=False,
    )


class ControlResult(BaseResult):
    """A stored control run."""

    job: ControlJob = Field(description="The job with every default filled in.")
    id: str = Field(description="What a later job gives as `model.control` or `data.control`.")
    length: float = Field(description="Model time, in all.")
    starts: int = Field(description="The states that it keeps for later jobs.")
    block: float = Field(description="The time that each of `block_means` is over.")
    observables: dict[str, Climate] = Field(description="The statistics of each.")
    units: dict[str, str] = Field(description="Of `time`, observables and fields, where known.")
    season: Season | None = Field(description="If the model's time is one repeated season.")
    cost: Cost = Field(description="The steps and the time that it took.")
