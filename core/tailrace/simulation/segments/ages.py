"""The age of a state that was made before its path began, as a control run's states were.

A program that is told the time must be told that of its state. So such a state carries a file with
the steps that it had run, and its descendants inherit that.
"""

from pathlib import Path

AGE = ".tailrace-age"


def age_in(folder: Path) -> int:
    try:
        return int((folder / AGE).read_bytes())
    except FileNotFoundError:
        return 0


def note_age(folder: Path, steps: int) -> None:
    if steps:
        (folder / AGE).write_text(str(steps))
