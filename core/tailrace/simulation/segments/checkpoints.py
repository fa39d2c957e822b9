"""A checkpoint is an immutable folder of restart files, written atomically, with a checksum."""

import hashlib
import io
import os
import shutil
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from tailrace.util.devices import on_host
from tailrace.util.files import flush, remove
from tailrace.util.storage import storage

# A state in memory, which on disk is one .npz file. Its arrays can be of any library and device.
Arrays = dict[str, Any]
ARRAYS_FILE = "state.npz"


class Damaged(Exception):
    """A checkpoint is missing, or is not what was written."""


class Checkpoint(NamedTuple):
    folder: Path
    checksum: str
    size: int


def state_files(folder: Path, globs: Iterable[str]) -> list[Path]:
    """Relative to `folder`. A folder that matches stands for all that is in it."""
    found = set()
    for pattern in globs:
        if (plain := _plain(pattern)) and os.path.isfile(f"{folder}/{pattern}"):  # noqa: PTH113
            found.add(plain)  # several times as quick, which counts beside a quick program
            continue
        for match in folder.glob(pattern):
            within = match.rglob("*") if match.is_dir() else [match]
            found |= {file.relative_to(folder) for file in within if file.is_file()}
    return sorted(found)


@lru_cache(maxsize=256)
def _plain(pattern: str) -> Path | None:
    return None if set(pattern) & set("*?[") else Path(pattern)


def is_one_file(globs: Sequence[str]) -> bool:
    return len(globs) == 1 and _plain(globs[0]) is not None


def checksum(folder: Path, files: Iterable[Path]) -> str:
    total = hashlib.sha256()
    for file in files:
        own = hashlib.sha256()
        with (folder / file).open("rb", buffering=0) as content:
            while chunk := content.read(2**16):
                own.update(chunk)
        total.update(os.fsencode(file) + own.digest())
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
    try:
        files = storage(checkpoint.folder).copy(checkpoint.folder, target)
    except FileNotFoundError:
        raise Damaged from None
    if checksum(target, files) != checkpoint.checksum:
        raise Damaged


def read_arrays(checkpoint: Checkpoint) -> Arrays:
    try:
        content = storage(checkpoint.folder).read(checkpoint.folder / ARRAYS_FILE)
    except FileNotFoundError:
        raise Damaged from None
    if _checksum_of_arrays(content) != checkpoint.checksum:
        raise Damaged
    return arrays_in(io.BytesIO(content))


def arrays_in(file: Path | IO[bytes]) -> Arrays:
    with np.load(file) as stored:
        return dict(stored)


def save_arrays(arrays: Arrays, file: Path | IO[bytes]) -> None:
    np.savez(file, allow_pickle=False, **{key: on_host(each) for key, each in arrays.items()})


def write_arrays(arrays: Arrays, target: Path) -> Checkpoint:
    save_arrays(arrays, file := io.BytesIO())
    target.mkdir(parents=True)
    (target / ARRAYS_FILE).write_bytes(content := file.getvalue())
    return Checkpoint(target, _checksum_of_arrays(content), len(content))


def _checksum_of_arrays(content: bytes) -> str:
    return hashlib.sha256(ARRAYS_FILE.encode() + hashlib.sha256(content).digest()).hexdigest()


def keep_only(folder: Path, files: list[Path]) -> None:
    """Remove all else, and replace links by copies of what they point to."""
    wanted = {file.parts[:end] for file in files for end in range(1, len(file.parts) + 1)}
    whole = {file.parts for file in files}

    def prune(place: str, parts: tuple[str, ...]) -> None:
        for entry in list(os.scandir(place)):
            if (own := (*parts, entry.name)) not in wanted:
                remove(Path(entry))
            elif own in whole and entry.is_symlink():
                content = (link := Path(entry)).read_bytes()
                link.unlink()
                link.write_bytes(content)
            elif entry.is_dir(follow_symlinks=False):
                prune(entry.path, own)

    prune(os.fspath(folder), ())


def seal(folder: Path, globs: Iterable[str], target: Path, durable: bool = False) -> Checkpoint:
    """Turn the folder that a program ran in into a checkpoint, in one rename."""
    files = state_files(folder, globs)
    keep_only(folder, files)
    size = sum((folder / file).stat().st_size for file in files)
    sealed = Checkpoint(target, checksum(folder, files), size)
    for file in files if durable else ():
        flush(folder / file)
    folder.rename(target)
    if durable:
        flush(target.parent)
    return sealed
