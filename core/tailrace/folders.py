"""Where Tailrace keeps its files."""

import os
from pathlib import Path


def home_folder() -> Path:
    return Path(os.environ.get("TAILRACE_HOME") or "~/.tailrace").expanduser().absolute()


def cache_folder() -> Path:
    """Holds only what can be made again, so it can be deleted whenever nothing is running."""
    return Path(os.environ.get("TAILRACE_CACHE") or home_folder() / "cache").expanduser().absolute()
