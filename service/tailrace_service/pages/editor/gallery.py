"""Jobs to start from: the examples, and a `job.yaml` beside any model in the models folder."""

import contextlib
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from tailrace.running.kinds import KINDS, parse_job
from tailrace.schema import documents
from tailrace.schema.base import BaseJob
from tailrace.util.errors import JobRefused
from tailrace.util.folders import models_folder

_PACKAGE = Path(__file__).parents[2]


@dataclass(frozen=True)
class Example:
    key: str
    job: BaseJob
    description: str  # the comment that opens its file
    text: str


def _examples_folder() -> Path:
    """In the package once it is installed from a wheel, and at the top of a clone."""
    shipped = _PACKAGE / "examples"
    return shipped if shipped.is_dir() else _PACKAGE.parents[1] / "examples"


def examples(installed: set[str]) -> dict[str, Example]:
    folder = _examples_folder()
    shipped = [*sorted(folder.glob("*.yaml")), *sorted(folder.glob("*/*.yaml"))]
    files = {file.relative_to(folder).with_suffix("").as_posix(): file for file in shipped}
    own = sorted(models_folder().glob("*/job.yaml"))
    files |= {f"models/{file.parent.name}": file for file in own}
    found = {}
    for key, file in files.items():
        with contextlib.suppress(JobRefused, OSError):
            job = parse_job(documents.read_file(file))
            text = documents.decode(file.read_bytes())
            if KINDS[job.kind].needs_model and job.subject in installed:
                found[key] = Example(key, job, _opening_comment(text), text)
    return dict(sorted(found.items(), key=lambda item: item[0] != "return_time"))


def _opening_comment(text: str) -> str:
    lines = takewhile(lambda line: line.startswith("#"), text.splitlines())
    return " ".join(line.lstrip("# ") for line in lines)
