"""The answer to a job. It is strict JSON: what is unknown is null, never NaN."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from tailrace.job import Job

StoppedBy = Literal["relative_error", "repeats", "steps", "seconds"]


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Caveat(_Part):
    """A reason to read the answer with care."""

    code: str = Field(description="Stable, for programs.", examples=["no_hits"])
    message: str = Field(description="What happened, and what to do about it.")


class Estimate(_Part):
    """A value with its 95% interval."""

    estimate: float | None = Field(description="Null when the runs give no value.")
    std_error: float | None = Field(description="Null when the runs cannot measure it.")
    low: float | None = Field(description="The lower end of the interval; null if unknown.")
    high: float | None = Field(description="The upper end; null if unknown or unbounded.")


class CurvePoint(_Part):
    """The same event at another level."""

    level: float
    probability: float
    low: float | None
    high: float | None
    return_time: float | None


class TiltPoint(_Part):
    """What one tilt tells of the observable's mean over the horizon."""

    tilt: float = Field(description="k, negative for a low extreme.")
    scgf: float = Field(description="The scaled cumulant generating function at k.")
    level: float = Field(description="The mean that k makes typical.")
    rate: float = Field(description="The rate function at that level: k level - scgf.")


class Cost(_Part):
    steps: int = Field(description="Model steps, over every replica of every repeat.")
    spinup_steps: int = Field(description="Steps spent reaching stationary starts.")
    seconds: float = Field(description="Time on the clock while the job was being worked on.")


class Result(_Part):
    """The probability of the event, with all that is needed to trust and to reproduce it."""

    job: Job = Field(description="The job with every default filled in.")
    version: str = Field(description="The version of Tailrace that gave the result.")
    warnings: list[Caveat]
    probability: Estimate
    return_time: Estimate | None = Field(
        description="The mean time between events, in the model's time; for `maximum` events."
    )
    curve: list[CurvePoint] = Field(description="From common levels to rare ones.")
    large_deviations: list[TiltPoint] | None = Field(description="For `gktl`: a point a tilt.")
    saving: float | None = Field(
        description="The steps that direct simulation would take for the same error, over ours."
    )
    repeats: int = Field(description="Independent runs that were pooled.")
    stopped_by: StoppedBy
    cost: Cost


class Progress(_Part):
    """How far a job has got."""

    fraction: float = Field(description="A guess, from 0 to 1, by the nearest stopping rule.")
    repeats: int
    steps: int = Field(description="Model steps so far, including repeats still running.")
    seconds: float
    estimate: Estimate | None = Field(description="The probability so far.")
