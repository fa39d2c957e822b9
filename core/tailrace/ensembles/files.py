"""Where a job's ensemble is kept: a file for each repeat, and one that describes them all.

A stored job has them in its folder. `tailrace.run` has them in a temporary one, for as long as its
result is held.
"""

import secrets
import tempfile
import weakref
from dataclasses import dataclass
from pathlib import Path
from zipfile import BadZipFile

from pydantic import BaseModel

from tailrace.ensembles.tree import Tree
from tailrace.schema.base import Handle
from tailrace.schema.job import ModelSpec
from tailrace.schema.measured import Calibration
from tailrace.schema.provenance import Provenance
from tailrace.schema.result import Source
from tailrace.schema.stored import keeps_as_stored
from tailrace.simulation.catalog import ModelFamily
from tailrace.util.errors import JobFailed, StorageError
from tailrace.util.files import remove
from tailrace.util.folders import job_folder
from tailrace.util.storage import storage

ENSEMBLE = "ensemble"  # in a job's folder
_ABOUT, _SKETCH = "about.json", "sketch.json"


Line = tuple[list[float | None], list[float | None]]  # times and values, broken by None


class Sketch(BaseModel):
    """The ordinary runs lie end to end, and each branch stands where it left them."""

    trunk: Line
    branches: Line
    count: int  # of branches, of which only some are drawn
    level: float


class About(BaseModel):
    """Lengths are in steps."""

    model: ModelSpec
    source: Source
    observables: list[str]
    horizon: int | None  # None for long runs
    past: int = 0  # that the event which it was made for depends on
    starts: int = 1  # that a repeat took
    perturbation: float | None = None
    calibration: Calibration | None = None
    provenance: Provenance = Provenance()  # with the checks and warnings that hold for any event
    start_date: str | None = None
    calendar: str | None = None
    year: float | None = None  # if its runs repeat every year

    _model_as_stored = keeps_as_stored("model")


@dataclass(frozen=True)
class EnsembleFiles:
    folder: Path
    is_temporary: bool = False
    family: ModelFamily | None = None  # of a class that was passed to `tailrace.run`

    def write(self, repeat: int, tree: Tree) -> None:
        self._write(f"{repeat}.npz", tree.to_bytes())

    def read(self, repeat: int) -> Tree:
        try:
            return Tree.from_bytes(storage(self.folder).read(self.folder / f"{repeat}.npz"))
        except (OSError, ValueError, KeyError, EOFError, BadZipFile):
            raise JobFailed("A file of the ensemble is missing or damaged.") from None

    def count(self, repeats: int) -> int:
        """Count those of the first so many that it has with no gap."""
        names = {each.name for each in storage(self.folder).entries(self.folder)}
        return next((n for n in range(repeats) if f"{n}.npz" not in names), repeats)

    def describe(self, about: About) -> None:
        self._write(_ABOUT, about.model_dump_json().encode())

    def about(self) -> About | None:
        try:
            return About.model_validate_json(storage(self.folder).read(self.folder / _ABOUT))
        except FileNotFoundError:
            return None

    def show(self, sketch: Sketch) -> None:
        storage(self.folder).write(self.folder / _SKETCH, sketch.model_dump_json().encode(), False)

    def sketch(self) -> Sketch | None:
        try:
            return Sketch.model_validate_json(storage(self.folder).read(self.folder / _SKETCH))
        except (OSError, ValueError, StorageError):  # a page can do without it
            return None

    def _write(self, name: str, content: bytes) -> None:
        try:
            storage(self.folder).write(self.folder / name, content, not self.is_temporary)
        except OSError as error:
            raise JobFailed(f"The ensemble could not be written: {error.strerror}.") from None


_temporary: dict[str, EnsembleFiles] = {}


def files_of(job_id: str) -> EnsembleFiles:
    return _temporary.get(job_id) or EnsembleFiles(job_folder(job_id) / ENSEMBLE)


def temporary(family: ModelFamily | None) -> tuple[Handle, EnsembleFiles]:
    """The files go when the handle does."""
    job_id, folder = secrets.token_hex(8), Path(tempfile.mkdtemp(prefix="tailrace-"))
    _temporary[job_id], handle = EnsembleFiles(folder, True, family), Handle(job_id)
    weakref.finalize(handle, lambda: remove(_temporary.pop(job_id).folder))
    return handle, _temporary[job_id]
