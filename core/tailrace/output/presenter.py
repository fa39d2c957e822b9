"""What a result's own methods do. It is a `schema.extensions.Presenter`."""

from typing import TYPE_CHECKING

from tailrace.output.files import export
from tailrace.output.renderers import as_html, dataset_of, summary_of
from tailrace.schema.base import BaseResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["as_html", "as_text", "dataset_of", "export", "plot"]


def plot(result: BaseResult, name: str | None, ax: "Axes | None") -> "Axes":
    from tailrace.output import drawing  # late: matplotlib is slow to load

    return drawing.plot(result, name, ax)


def as_text(result: BaseResult) -> str:
    return "\n".join(f"{label:12} {text}" for label, text in summary_of(result))
