"""Where Tailrace keeps its files."""

import os
import stat
from pathlib import Path

from tailrace.util.errors import SetupError

STORED_FOLDERS = ("jobs", "uploads", "controls")  # of the home folder


def home_folder() -> Path:
    return Path(os.environ.get("TAILRACE_HOME") or "~/.tailrace").expanduser().absolute()


def private_home() -> Path:
    """Make the home folder if need be, and close it to other users. Call this before any write."""
    home = home_folder()
    home.mkdir(0o700, parents=True, exist_ok=True)
    status = home.stat()
    if status.st_mode & 0o077:
        # Closing a folder such as /tmp would lock everyone else out of their own files.
        if status.st_uid != os.geteuid() or status.st_mode & stat.S_ISVTX:
            raise SetupError(
                f"The home folder must be private, but {home} belongs to another user or to all. "
                f"Set TAILRACE_HOME to a folder of your own, such as {home / 'tailrace'}."
            )
        home.chmod(stat.S_IMODE(status.st_mode) & ~0o077)
    return home


def cache_folder() -> Path:
    """Holds only what can be made again, so it can be deleted whenever nothing is running."""
    folder = os.environ.get("TAILRACE_CACHE") or private_home() / "cache"
    return Path(folder).expanduser().absolute()


def models_folder() -> Path:
    """Holds a folder with a model.yaml for each of the operator's models."""
    return (
        Path(os.environ.get("TAILRACE_MODELS") or home_folder() / "models").expanduser().absolute()
    )


def uploads_folder() -> Path:
    return home_folder() / "uploads"


def job_folder(job_id: str) -> Path:
    """Holds a job's checkpoints. Only names within it are stored, so the home can be moved."""
    return home_folder() / "jobs" / job_id


def control_folder(control_id: str) -> Path:
    return home_folder() / "controls" / control_id
