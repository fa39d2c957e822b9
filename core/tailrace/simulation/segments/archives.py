"""A folder as a stream, since restart files can be larger than memory."""

import tarfile
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

from tailrace.simulation.segments.checkpoints import state_files


def tar_of(folder: Path, name: str, globs: Iterable[str] = ("*",)) -> Iterator[bytes]:
    for file in state_files(folder, globs):
        entry, status = tarfile.TarInfo(f"{name}/{file.as_posix()}"), (folder / file).stat()
        entry.size, entry.mtime = status.st_size, int(status.st_mtime)
        yield entry.tobuf()
        with (folder / file).open("rb") as content:
            yield from iter(partial(content.read, 2**20), b"")
        yield bytes(-entry.size % tarfile.BLOCKSIZE)
    yield bytes(2 * tarfile.BLOCKSIZE)
