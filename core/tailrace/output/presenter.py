"""What a result's own methods do. It is a `schema.extensions.Presenter`."""

import secrets
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from tailrace.output.files import export
from tailrace.output.methods import methods_of
from tailrace.output.renderers import as_html, dataset_of, summary_of
from tailrace.running.counting.sources import NO_SUCH_ENSEMBLE
from tailrace.schema.base import BaseResult
from tailrace.util.errors import refusal

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

__all__ = ["as_html", "as_text", "dataset_of", "ensemble_of", "export", "methods_of", "plot"]


def plot(result: BaseResult, name: str | None, ax: "Axes | None") -> "Axes":
    from tailrace.output import drawing  # late: matplotlib is slow to load

    return drawing.plot(result, name, ax)


def as_text(result: BaseResult) -> str:
    return "\n".join(f"{label:12} {text}" for label, text in summary_of(result))


def ensemble_of(job_id: str | None, download: Callable[[Path], object] | None) -> "xarray.Dataset":
    import xarray  # late: both are slow to load

    from tailrace.output.members import write_ensemble

    if job_id is None and download is None:
        raise refusal("ensemble", NO_SUCH_ENSEMBLE)
    file = Path(_scratch().name, f"{secrets.token_hex(8)}.nc")
    if download:
        download(file)
    else:
        write_ensemble(job_id or "", file)
    return xarray.open_dataset(file, engine="netcdf4", decode_timedelta=False)


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    """It lasts as long as the process, since any array of a dataset may yet read its file."""
    return tempfile.TemporaryDirectory(prefix="tailrace-")
