"""What the results of every kind of job share. They are strict JSON: null, never NaN."""

import os
from abc import abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ConfigDict, Field

from tailrace.job import AnyKind

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

    from tailrace.plots.chart import Chart

Rows = list[tuple[str, str]]  # a label and its text


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Caveat(Part):
    """A reason to read the answer with care."""

    code: str = Field(description="Stable, for programs.", examples=["no_hits"])
    message: str = Field(description="What happened, and what to do about it.")


class Answer(Part):
    """The methods import on use: the libraries are slow to load, and the modules import this."""

    job: AnyKind
    version: str = Field(description="The version of Tailrace that gave the result.")
    warnings: list[Caveat]

    @abstractmethod
    def headline(self) -> str:
        """The answer in a few words, for a list of jobs."""

    @abstractmethod
    def findings(self) -> Rows: ...

    @abstractmethod
    def charts(self) -> "list[Chart | None]":
        """The most telling first; None for one that there are no data for."""

    @abstractmethod
    def columns(self) -> dict[str, list[Any]]:
        """The table of the CSV export."""

    @abstractmethod
    def to_xarray(self) -> "xarray.Dataset":
        """What the NetCDF export holds."""

    def plot(self, name: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the main plot, or the one of that name, with matplotlib."""
        from tailrace.plots import chart_of, drawing

        chart = chart_of(self, name)
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.figure(figsize=drawing.SIZE, layout="constrained").add_subplot()
        return drawing.draw(chart, ax, self.job.name, [each.code for each in self.warnings])

    def save(self, path: str | os.PathLike[str], *, plot: str | None = None) -> Path:
        """Write a .json, .csv, .nc, .png or .svg file."""
        from tailrace.exports import export, write_whole

        return write_whole(Path(path), [export(self, Path(path).suffix[1:].lower(), plot)])

    def summary(self) -> Rows:
        name = [("Job", self.job.name)] if self.job.name else []
        doubts = [("Warning", f"{each.message} [{each.code}]") for each in self.warnings]
        return [*name, *self.findings(), *doubts]

    def __str__(self) -> str:
        return "\n".join(f"{label:12} {text}" for label, text in self.summary())

    def _repr_html_(self) -> str:
        from tailrace.summary import as_html

        return as_html(self.summary())
