"""What a model must offer, and how models are found."""

import logging
import os
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from pydantic import BaseModel, Field

from tailrace.schema.grids import Fields
from tailrace.schema.guides import Guide
from tailrace.schema.job import ModelSpec, Season
from tailrace.simulation.controls import Control
from tailrace.simulation.segments.program import ProgramTraits
from tailrace.simulation.simulator import ProgressCallback, Simulator
from tailrace.simulation.systems import StartingLaw, System
from tailrace.util.arrays import Floats
from tailrace.util.errors import JobRefused, refusal, unknown
from tailrace.util.folders import models_folder

MODEL_FILE = "model.yaml"
DEFAULT_PERTURBATION = 1e-3
# Of a variable's spread. Splitting keeps whatever a perturbation adds to the score, so its bias is
# of first order: about this times the steepness of the tail.
SMALL_PERTURBATION = 3e-4


class ParamInfo(BaseModel):
    default: int | float
    description: str
    unit: str | None = None


class ModelInfo(BaseModel):
    """An installed model, described with its default params."""

    name: str
    description: str
    params: dict[str, ParamInfo]
    observables: list[str]
    states: list[str] = Field(description="The names that `start` accepts.")
    dt: float = Field(description="The time step; for equations, the longest that is chosen.")
    scheme: str = Field(description="The scheme of a job that gives `dt` and no `scheme`.")
    segment_steps: int | None = Field(None, description="For a model that runs in segments.")
    equations: list[str] = Field([], description="For a model that is declared by formulas.")
    fields: list[str] = Field([], description="The names that `paths.fields` accepts.")
    units: dict[str, str] = Field({}, description="Of `time`, observables and fields, if known.")
    season: Season | None = None
    accepts_states: bool = Field(False, description="Whether `start` can be a user's file.")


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
    def fields(self) -> tuple[str, ...]: ...

    @property
    def state_size(self) -> int:
        """The numbers in one state: a guide to the memory and time that a replica takes."""

    @property
    def noisy(self) -> bool:
        """Whether two copies of a state diverge without a perturbation."""

    @property
    def autonomous(self) -> bool:
        """Whether the dynamics and the observables are independent of t."""

    @property
    def stationary(self) -> bool:
        """Whether starts are drawn from the stationary distribution."""

    @property
    def first_values(self) -> Mapping[str, float] | None:
        """The observables at step 0, or None if they are random or not known yet."""

    @property
    def traits(self) -> ProgramTraits | None:
        """Those of a `SegmentedModel`; None for a model that runs whole repeats."""

    def simulator(self, on_progress: ProgressCallback) -> Simulator: ...


@runtime_checkable
class ModelWithEquations(Model, Protocol):
    """One whose formulas are known, so that it has a Hamiltonian."""

    @property
    def system(self) -> System: ...

    @property
    def law(self) -> StartingLaw: ...

    @property
    def origin(self) -> Floats:
        """The start as it was named, before any rounding to whole numbers of jumps."""

    def fields_of(self, variables: Floats, names: Sequence[str]) -> Fields:
        """From [frame, variable]."""

    def starting_at(self, states: Floats) -> Model:
        """The same model, in which a start is the row of `states` that its key picks, as it is."""

    def controlled(self, control: Control) -> Model:
        """The same model, which can also begin at the states that the control run kept."""

    def stepped(
        self, dt: float, paired_noise: bool = False, spinup: float | None = None
    ) -> "ModelWithEquations":
        """The same equations and scheme with another step. See `System.paired_noise`."""

    def measuring_steps(self, spinup: int) -> int:
        """The steps that it took to find that the spin-up needs so many; 0 if it was given."""

    def scaled(self, mean: Sequence[float], spread: Sequence[float]) -> Model:
        """The same model, whose perturbations are a share of each variable's spread."""

    def unguided(self) -> "ModelWithEquations": ...

    def guided(self, guide: Guide) -> Model:
        """The same model, pushed by the guide and carrying the variables of `schema.guides`."""


def usual_perturbation(model: Model) -> float:
    return (model.traits and model.traits.perturbation) or DEFAULT_PERTURBATION


def with_equations(model: Model, field: str) -> ModelWithEquations:
    if model.traits or not isinstance(model, ModelWithEquations):
        raise refusal(
            field,
            f"an instanton needs the derivatives of a model's equations, and {model.spec.name} is "
            "a black box that can only be run; sample it with the method auto, whose result shows "
            "the paths to the event",
        )
    return model


class ModelFamily(Protocol):
    """What an entry point in the group `tailrace.models` names."""

    def __hash__(self) -> int: ...

    def describe(self) -> ModelInfo: ...

    def configure(self, spec: ModelSpec) -> Model:
        """Check the job's `model` and fill in its defaults, or raise `JobRefused`."""


@cache
def _entry_points(group: str) -> dict[str, EntryPoint]:
    points = sorted(entry_points(group=f"tailrace.{group}"), key=lambda point: point.name)
    return {point.name: point for point in points}


def _in_the_folder() -> dict[str, Path]:
    return {file.parent.name: file for file in sorted(models_folder().glob(f"*/{MODEL_FILE}"))}


@cache
def adapter_tool(name: str) -> Any:
    """Load one of the adapters' functions by entry point, since the core may not import them."""
    return _entry_points("adapters")[name].load()


def is_installed(name: str) -> bool:
    """Whether a package provides the model. If so, it hides a folder of the same name."""
    return name in _entry_points("models")


def family_of(given: Any, name: str) -> ModelFamily:
    """A family as it is, or a user's class through the `python` adapter."""
    is_family = hasattr(given, "configure") and hasattr(given, "describe")
    family: ModelFamily = given if is_family else adapter_tool("class")(given, name)
    return family


def find_family(name: str) -> ModelFamily:
    if is_installed(name):
        return family_of(_entry_points("models")[name].load(), name)
    files = _in_the_folder()
    if name not in files:
        raise refusal("model.name", unknown("model", name, [*_entry_points("models"), *files]))
    family: ModelFamily = adapter_tool("folder")(files[name])
    return family


def family_on_disk(name: str) -> ModelFamily | None:
    """Return a model of the models folder. After an edit it is another object."""
    file = models_folder() / name / MODEL_FILE
    if is_installed(name) or file.parent.name != name or not os.path.isfile(file):  # noqa: PTH113
        return None
    family: ModelFamily = adapter_tool("folder")(file)
    return family


def digest_on_disk(name: str) -> str | None:
    """Return the fingerprint that a model of the models folder has now, if it can be loaded."""
    try:
        fingerprint = getattr(family_on_disk(name), "fingerprint", None)
    except JobRefused:
        return None
    return fingerprint.digest if fingerprint else None


def model_names() -> list[str]:
    return [*{**_entry_points("models"), **_in_the_folder()}]


def describe_models() -> list[ModelInfo]:
    found = []
    for name in model_names():
        try:
            found.append(find_family(name).describe())
        except JobRefused as broken:  # one broken model must not hide the others
            logging.getLogger(__name__).warning("%s", broken)
    return found
