"""The files that a path or a glob names."""

import glob
import itertools
import re
from pathlib import Path

from tailrace.util.errors import refusal

MOST_FILES = 100_000


def matching(pattern: str, field: str) -> list[Path]:
    """Give them in the order of their names. A path that exists is never taken for a glob."""
    if Path(pattern).exists() or not glob.has_magic(pattern):
        return [Path(pattern)]
    found = [*itertools.islice(glob.iglob(pattern), MOST_FILES + 1)]  # noqa: PTH207
    if not found:
        raise refusal(field, f"{pattern} matches nothing")
    if len(found) > MOST_FILES:
        raise refusal(field, f"{pattern} matches over {MOST_FILES:,} files; narrow it")
    return sorted(map(Path, found), key=in_time)


def in_time(entry: Path) -> list[str | float]:
    """Numbers in a name sort by their value, so that restart_10 follows restart_9."""
    parts = re.split(r"(\d+(?:\.\d+)?)", str(entry))
    return [float(each) if place % 2 else each for place, each in enumerate(parts)]
