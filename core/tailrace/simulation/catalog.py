"""How models are found, and how they describe themselves."""

import logging
import os
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, Protocol

from pydantic import BaseModel, Field

from tailrace.schema.job import ModelSpec, Season
from tailrace.simulation.model import Model
from tailrace.util.errors import JobRefused, refusal, unknown
from tailrace.util.folders import models_folder

MODEL_FILE = "model.yaml"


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
    calendar: str | None = Field(None, description="If it has dates, so that `during` can be used.")
    yearly: bool = Field(False, description="Whether its law repeats every year.")
    accepts_states: bool = Field(False, description="Whether `start` can be a user's file.")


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


def survey_models() -> tuple[list[ModelInfo], dict[str, str]]:
    """Describe those that can be loaded, and say what is wrong with each of the others."""
    found, broken = [], {}
    for name in model_names():
        try:
            found.append(find_family(name).describe())
        except JobRefused as refused:
            broken[name] = " ".join(each.message for each in refused.problems)
    return found, broken


def describe_models() -> list[ModelInfo]:
    found, broken = survey_models()
    for cause in broken.values():
        logging.getLogger(__name__).warning("%s", cause)
    return found
