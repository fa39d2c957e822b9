"""The answer to an instanton job."""

from pydantic import Field

from tailrace.instantons.job import InstantonJob
from tailrace.schema.base import BaseResult, Part
from tailrace.schema.result import Snapshot

Values = list[float | None]


class InstantonPath(Part):
    """Each list has an entry for each point of the path."""

    time: list[float] = Field(description="Negative for a path without a horizon, which ends at 0.")
    values: dict[str, Values] = Field(description="The values of each variable.")
    momentum: dict[str, Values] = Field(description="Theta: the slope of the action so far.")
    action: Values = Field(description="The action accumulated so far.")
    action_density: Values = Field(description="The action per unit of time.")
    hamiltonian: Values = Field(description="Constant, unless the model or the event depends on t.")
    observable: Values | None = Field(description="The event's observable.")
    space: list[float] | None = Field(description="For a field, the place of each variable.")


class RateLevel(Part):
    """The action at one level."""

    level: float = Field(description="Of the event's observable.")
    action: float = Field(description="Of the instanton to this level.")
    multiplier: float = Field(description="The slope of the action there.")
    converged: bool = Field(description="Whether its solver converged.")


class Effort(Part):
    """What solving took."""

    passes: int = Field(description="Over the whole path, forward or back.")
    seconds: float = Field(description="Time on the clock.")


class InstantonResult(BaseResult):
    """The most likely path, and how unlikely it is."""

    job: InstantonJob = Field(description="The job with every default filled in.")
    action: float = Field(
        description="The probability is about exp(-action/epsilon). A bound if not converged."
    )
    epsilon: float = Field(description="The model's param of that name, or else 1.")
    converged: bool = Field(description="Whether the residual is within the tolerance.")
    residual: float = Field(description="Relative; see `tolerance`.")
    tolerance: float = Field(description="The residual that counts as converged.")
    action_error: float | None = Field(
        description="About the change when the mesh was last doubled; null on the model's steps."
    )
    multiplier: float | None = Field(description="The slope of the action in the event's level.")
    other_actions: list[float] = Field(description="Of the other local minima that were found.")
    saddle: dict[str, float] | None = Field(
        description="The equilibrium that a transition crosses."
    )
    dominating_point: dict[str, float] | None = Field(
        description="The most likely values of the `uncertain` params and variables."
    )
    curve: list[RateLevel] = Field(
        description="The rate function, at the job's levels.", repr=False
    )
    path: InstantonPath = Field(repr=False, description="The instanton.")
    pictures: list[Snapshot] = Field(
        description="Along the path, if the model has any.", repr=False
    )
    cost: Effort = Field(description="The passes and the time that it took.")
