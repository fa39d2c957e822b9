"""What a model must offer, and how models are found."""

from collections.abc import Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Protocol

from pydantic import BaseModel, Field

from tailrace.errors import refusal, unknown
from tailrace.job import ModelSpec
from tailrace.result import Caveat
from tailrace.simulator import Pulse, Simulator


class ParamInfo(BaseModel):
    default: int | float
    description: str


class ModelInfo(BaseModel):
    """An installed model, described with its default params."""

    name: str
    description: str
    params: dict[str, ParamInfo]
    observables: list[str]
    states: list[str] = Field(description="The names that `start` accepts.")
    dt: float = Field(description="The default time step.")
    scheme: str = Field(description="The default scheme.")


class Model(Protocol):
    """A model with its params, step and start chosen. Making one is quick and runs nothing."""

    @property
    def spec(self) -> ModelSpec:
        """As the job gave it, with every default filled in."""

    @property
    def dt(self) -> float: ...

    @property
    def observables(self) -> tuple[str, ...]: ...

    @property
    def state_size(self) -> int:
        """The numbers in one state: a guide to the memory and time that a replica takes."""

    @property
    def noisy(self) -> bool:
        """Whether two copies of a state part by themselves."""

    @property
    def autonomous(self) -> bool:
        """Whether the dynamics and the observables are free of t."""

    @property
    def first_values(self) -> Mapping[str, float] | None:
        """The observables at step 0, or None if the start is random."""

    @property
    def warnings(self) -> list[Caveat]: ...

    def simulator(self, pulse: Pulse) -> Simulator: ...


class ModelFamily(Protocol):
    """What an entry point in the group `tailrace.models` names."""

    def describe(self) -> ModelInfo: ...

    def configure(self, spec: ModelSpec) -> Model:
        """Check the job's `model` and fill in its defaults, or raise `JobRefused`."""


@cache
def _installed() -> dict[str, EntryPoint]:
    points = sorted(entry_points(group="tailrace.models"), key=lambda point: point.name)
    return {point.name: point for point in points}


def find_family(name: str) -> ModelFamily:
    if name not in _installed():
        raise refusal("model.name", unknown("model", name, _installed()))
    family: ModelFamily = _installed()[name].load()
    return family


def describe_models() -> list[ModelInfo]:
    return [find_family(name).describe() for name in _installed()]
