"""The files that a program leaves in its folder, under names that may change from run to run.

A name that does not single out what is wanted raises `ValueError`, which says what the run did.
"""

import filecmp
import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

from tailrace.simulation.segments.checkpoints import state_files

_OLD_MTIME = 10**9  # set on a state's files before a run, to tell which it rewrites
_MARK_OF_NEW = re.compile(r"^new_|[._]new\b|_out\b")


def mark_as_old(folder: Path, files: Iterable[Path]) -> None:
    for file in files:
        os.utime(folder / file, (_OLD_MTIME, _OLD_MTIME))


def is_old(file: Path) -> bool:
    return file.stat().st_mtime == _OLD_MTIME


def matching(folder: Path, pattern: str) -> list[Path]:
    """Return them in order, with `run.9` before `run.10`. A name that exists is not a glob.

    A glob never follows a link out of the folder, since what it matches may be removed or changed.
    """
    if (folder / pattern).exists():
        return [folder / pattern]

    def order(file: Path) -> list[str]:
        return [part.rjust(20, "0") for part in re.split(r"(\d+)", str(file))]

    found = folder.glob(pattern) if glob.has_magic(pattern) else ()
    inside = (each for each in found if each.resolve().is_relative_to(folder.resolve()))
    return sorted(inside, key=order)


def written(folder: Path, pattern: str) -> list[Path]:
    """Return the files that match and that this run wrote."""
    if found := [each for each in matching(folder, pattern) if not is_old(each)]:
        return found
    raise ValueError(f"wrote no {pattern}")


def only(files: list[Path], pattern: str) -> Path:
    if len(files) != 1:
        names = ", ".join(each.name for each in files[:4])
        raise ValueError(f"left {len(files)} files that match {pattern}, not one: {names}")
    return files[0]


def rename(folder: Path, source: str, target: str) -> None:
    """Each * of the target takes the text of one of the source's, counted from the end."""
    stars = re.compile(re.escape(source).replace(r"\*", "(.*)").replace(r"\?", "."))
    moves: dict[Path, list[Path]] = {}
    # A file of the state can match too, but only a new one is meant.
    for file in (each for each in matching(folder, source) if not is_old(each)):
        name = target
        if "*" in target and (found := stars.fullmatch(file.relative_to(folder).as_posix())):
            for text in found.groups()[-target.count("*") :]:
                name = name.replace("*", text, 1)
        moves.setdefault(folder / name, []).append(file)
    for place, files in moves.items():
        _move(only(files, source), place)


def _move(source: Path, target: Path) -> None:
    """A folder's files join those of the target, which may hold a grid as well as the state."""
    if source.is_dir() and target.is_dir() and not target.is_symlink():
        for each in [*source.iterdir()]:
            _move(each, target / each.name)
    else:
        target.parent.mkdir(parents=True, exist_ok=True)
        source.replace(target)


def discard_old(folder: Path, pattern: str) -> None:
    """Remove the files that match and that this run did not write, if it wrote any that do."""
    files = [folder / each for each in state_files(folder, [pattern])]
    if not all(map(is_old, files)):
        for file in filter(is_old, files):
            file.unlink()


def replaces(new: Path, old: Path) -> bool:
    """Say whether a file is named like a later version of another, and differs from it."""
    is_named_so = old.name in (new.name, _MARK_OF_NEW.sub("", new.name))
    return is_named_so and not filecmp.cmp(new, old, shallow=False)
