"""A checkpoint is an immutable folder of restart files, written atomically, with a checksum."""

import hashlib
import os
import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple


class Damaged(Exception):
    """A checkpoint is missing, or is not what was written."""


class Checkpoint(NamedTuple):
    folder: Path
    checksum: str
    size: int


def state_files(folder: Path, globs: Iterable[str]) -> list[Path]:
    """Relative to `folder`. A folder that matches stands for all that is in it."""
    found = [match for pattern in globs for match in folder.glob(pattern)]
    found += [inner for match in found if match.is_dir() for inner in match.rglob("*")]
    return sorted({file.relative_to(folder) for file in found if file.is_file()})


def checksum(folder: Path, files: Iterable[Path]) -> str:
    total = hashlib.sha256()
    for file in files:
        with (folder / file).open("rb") as content:
            total.update(os.fsencode(file) + hashlib.file_digest(content, "sha256").digest())
    return total.hexdigest()


def found_in(folder: Path) -> Checkpoint:
    files = state_files(folder, ["*"])
    size = sum((folder / file).stat().st_size for file in files)
    return Checkpoint(folder, checksum(folder, files), size)


def copy_files(source: Path, files: Iterable[Path], target: Path) -> None:
    for file in files:
        (target / file).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source / file, target / file)


def restore(checkpoint: Checkpoint, target: Path) -> None:
    """Make a private copy. It is the copy that is checked, since that is what will be read."""
    files = state_files(checkpoint.folder, ["*"])
    try:
        copy_files(checkpoint.folder, files, target)
    except FileNotFoundError:
        raise Damaged from None
    if checksum(target, files) != checkpoint.checksum:
        raise Damaged


def keep_only(folder: Path, files: list[Path]) -> None:
    """Remove all else, and replace links by copies of what they point to."""
    wanted = {*files, *(parent for file in files for parent in file.parents)}
    for file in files:
        if (folder / file).is_symlink():
            content = (folder / file).read_bytes()
            (folder / file).unlink()
            (folder / file).write_bytes(content)
    for place in sorted({Path(), *wanted}):
        if (folder / place).is_dir() and not (folder / place).is_symlink():
            for entry in (folder / place).iterdir():
                if entry.relative_to(folder) not in wanted:
                    remove(entry)


def seal(folder: Path, globs: Iterable[str], target: Path, durable: bool) -> Checkpoint:
    """Turn the folder that a program ran in into a checkpoint, in one rename."""
    files = state_files(folder, globs)
    keep_only(folder, files)
    size = sum((folder / file).stat().st_size for file in files)
    sealed = Checkpoint(target, checksum(folder, files), size)
    for file in files if durable else ():
        _flush(folder / file)
    folder.rename(target)
    if durable:
        _flush(target.parent)
    return sealed


def write_whole(target: Path, content: bytes, durable: bool = True) -> None:
    """A crash leaves the whole file or none."""
    draft = target.with_name(f"{target.name}.{secrets.token_hex(8)}.part")
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        draft.write_bytes(content)
        if durable:
            _flush(draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
    if durable:
        _flush(target.parent)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
