"""What the jobs and the results of every kind share. Results are strict JSON: null, never NaN."""

import os
import secrets
from abc import abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr

from tailrace.schema import extensions
from tailrace.schema.fields import WHOLE, Label, Section, optional
from tailrace.schema.stored import keeps_as_stored
from tailrace.util.files import write_whole

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

# Is told what share of a job is done, and what is being done. It raises to stop the work.
Report = Callable[[float, str], None]

AnyResult = TypeVar("AnyResult", bound="BaseResult")


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Caveat(Part):
    """A reason to read the answer with care."""

    code: str = Field(description="Stable, for programs.", examples=["no_hits"])
    message: str = Field(description="What happened, and what to do about it.")


class Check(Part):
    """A test of something that the answer assumes, and that its interval does not cover."""

    name: str = Field(description="Stable, for programs.", examples=["step", "spinup"])
    outcome: Literal["passed", "failed", "not_tested"] = Field(description="What the test showed.")
    sentence: str = Field(description="What was tested and what was found, or why it was not.")


@dataclass(frozen=True)
class Handle:
    """Where a result's ensemble is. It is no part of the result's value."""

    id: str | None = field(default=None, compare=False)
    download: Callable[[Path], object] | None = field(default=None, compare=False)  # of a service

    def __reduce__(self) -> tuple[type["Handle"], tuple[str | None]]:
        return Handle, (self.id,)


class BaseJob(Section):
    """What every kind of job has."""

    kind: str
    name: Label | None = optional("Any text.")
    seed: Annotated[int, Field(ge=0, lt=2**63), WHOLE] | None = optional(
        "Fixes every digit of the answer. One is drawn and recorded if none is given."
    )

    @property
    @abstractmethod
    def subject(self) -> str:
        """The model or the file that it is about."""

    @property
    def title(self) -> str | None:
        return self.name

    @classmethod
    def implied_by(cls, keys: Collection[str]) -> bool:
        """Whether a job that has these keys, and names no kind, is of this one."""
        return False

    def seed_or_new(self) -> int:
        # 48 bits survive any JSON reader, those that hold numbers as doubles included.
        return secrets.randbits(48) if self.seed is None else self.seed


class BaseResult(Part):
    """Plain data. Its methods hand it to whatever shows results."""

    job: BaseJob
    version: str = Field(description="The version of Tailrace that gave the result.")
    libraries: dict[str, str] = Field(
        {}, description="The versions of Python and of the numerical libraries.", repr=False
    )
    warnings: list[Caveat] = Field(description="Reasons to read the answer with care.")
    checks: list[Check] = Field([], description="What the answer assumes, and how that was tested.")
    model_fingerprint: str | None = Field(
        None, description="Of an external model's keys and files. It changes when they do."
    )
    model_declaration: dict[str, Any] | None = Field(
        None,
        description="The keys of an external model that bear on its digits, with no folders, "
        "secrets or values of environment variables.",
        repr=False,
    )
    _handle: Handle = PrivateAttr(Handle())
    _maps: bytes | None = PrivateAttr(None)  # its fields, packed. They are too large for JSON

    _job_as_stored = keeps_as_stored("job")

    @property
    def has_maps(self) -> bool:
        """Whether it was made with fields. They are stored and sent apart from its JSON."""
        return bool(getattr(self, "fields", None) or getattr(self.job, "fields", None))

    def _packed_maps(self) -> bytes | None:
        return self._maps

    def _with_packed_maps(self, maps: bytes | None) -> Self:
        copy = self.model_copy()
        copy._maps = maps
        return copy

    def _with_handle(self, handle: Handle) -> Self:
        copy = self.model_copy()
        copy._handle = handle
        return copy

    def plot(self, name: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the main plot, or the one of that name, with matplotlib."""
        return extensions.presenter().plot(self, name, ax)

    def to_xarray(self) -> "xarray.Dataset":
        """What the NetCDF export holds."""
        return extensions.presenter().dataset_of(self)

    def ensemble(self) -> "xarray.Dataset":
        """Every path of its ensemble, with the weights. The values are read when they are used."""
        handle = self._handle
        return extensions.presenter().ensemble_of(getattr(self, "id", None), handle.download)

    def methods(self) -> str:
        """A paragraph for a paper, on how the result was made."""
        return extensions.presenter().methods_of(self)

    def save(self, path: str | os.PathLike[str], *, plot: str | None = None) -> Path:
        """Write a .json, .csv, .nc, .png, .svg or .pdf file."""
        content = extensions.presenter().export(self, Path(path).suffix[1:].lower(), plot)
        return write_whole(Path(path), [content])

    def __str__(self) -> str:
        return extensions.presenter().as_text(self)

    def _repr_html_(self) -> str:
        return extensions.presenter().as_html(self)


def maps_of(result: BaseResult) -> bytes | None:
    """As `schema.grids.packed` gave them."""
    return result._packed_maps()


def with_maps(result: AnyResult, maps: bytes | None) -> AnyResult:
    return result._with_packed_maps(maps)


def with_handle(result: AnyResult, handle: Handle) -> AnyResult:
    return result._with_handle(handle)
