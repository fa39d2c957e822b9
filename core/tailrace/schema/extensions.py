"""What the schema needs from the layers above it, which it may not import.

The package's root plugs these in. Each is loaded on first use, so that a command starts quickly.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes


class Presenter(Protocol):
    """The module that shows a result of any kind."""

    def plot(self, result: Any, name: str | None, ax: "Axes | None") -> "Axes": ...

    def dataset_of(self, result: Any) -> "xarray.Dataset": ...

    def ensemble_of(
        self, job_id: str | None, download: Callable[[Path], object] | None
    ) -> "xarray.Dataset": ...

    def methods_of(self, result: Any) -> str: ...

    def export(self, result: Any, suffix: str, plot: str | None) -> bytes: ...

    def as_text(self, result: Any) -> str: ...

    def as_html(self, result: Any) -> str: ...


presenter: Callable[[], Presenter]
methods: Callable[[], Sequence[type[Any]]]  # those that a job can name
