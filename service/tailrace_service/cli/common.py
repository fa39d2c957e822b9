"""What the commands share: their options, and how they end when something goes wrong."""

import contextlib
import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from tailrace.util.errors import JobFailed, JobRefused, ServiceError, SetupError, StorageError

FAILED, REFUSED, INTERRUPTED = 1, 2, 130

JobFile = Annotated[Path, typer.Argument(metavar="JOB", help="A YAML or JSON file.")]
Json = Annotated[bool, typer.Option("--json", help="Print only JSON.")]
Control = Annotated[
    str | None, typer.Option(metavar="ID", help="A control run, for model.control or data.control.")
]
Accept = Annotated[
    bool,
    typer.Option(
        "--accept-changed-model",
        help="Go on with stored work, or use a control run, although the model has changed.",
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(min=1, max=1024, show_default="one per core", help="Worker processes."),
]


@contextlib.contextmanager
def plain_errors(refused_thing: str = "The job", serves: bool = False) -> Iterator[None]:
    """Turn what can go wrong into a message and an exit status. A server takes its own signals."""
    if not serves:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except BrokenPipeError:  # as under `head`, which Typer ends quietly
        raise
    except JobRefused as refused:
        status = REFUSED
        message = "\n  ".join([f"{refused_thing} was refused:", *map(str, refused.problems)])
    except JobFailed as error:
        status, message = FAILED, f"The job failed. {error}"
    except (ServiceError, StorageError) as error:
        status, message = FAILED, str(error)
    except (SetupError, OSError) as error:
        status, message = REFUSED, str(error)
    except KeyboardInterrupt as interruption:
        status, message = INTERRUPTED, f"Interrupted. {interruption}".strip()
    else:
        return
    print(message, file=sys.stderr)
    raise typer.Exit(status)
