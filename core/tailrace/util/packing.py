"""Looking into the archives and compressed files that users give."""

import bz2
import gzip
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

DAMAGE = (EOFError, RuntimeError, tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
COMPRESSED: dict[str, Any] = {"gz": gzip.open, "bz2": bz2.open, "xz": lzma.open}

_MARKS = {
    "zip": rb"PK(\x03\x04|\x05\x06\0\0\0\0)",
    "gz": rb"\x1f\x8b\x08",
    "bz2": rb"BZh\d1AY&SY",
    "xz": rb"\xfd7zXZ\0",
    "zst": rb"\x28\xb5\x2f\xfd",
    "7z": rb"7z\xbc\xaf\x27\x1c",
    "rar": rb"Rar!\x1a\x07",
    "tar": rb"(?s).{257}ustar[ \0]",
}
_HEAD = 512


class Member(NamedTuple):
    path: PurePosixPath
    size: int
    open: Callable[[], Any]


def packing_of(file: Path) -> str | None:
    """Name its format by its first bytes, as `zip` or `gz`. A compressed tar is a `tar`."""
    with file.open("rb") as content:
        found = _marked(content)
    if found in COMPRESSED:
        with COMPRESSED[found](file) as content:
            return "tar" if _marked(content) == "tar" else found
    return found


def _marked(content: IO[bytes]) -> str | None:
    head = content.read(_HEAD)
    return next((name for name, mark in _MARKS.items() if re.match(mark, head)), None)


@contextmanager
def members_of(
    archive: Path, check_sizes: Callable[[Sequence[int]], None]
) -> Iterator[list[Member]]:
    """List the plain files of a tar or a zip: never a link, nor one that climbs out of it.

    Listing a tar unpacks it, so `check_sizes` is given the sizes so far, and can raise.
    """
    if packing_of(archive) == "zip":
        with zipfile.ZipFile(archive) as zipped:
            yield _plain(
                Member(_path(each.filename), each.file_size, partial(zipped.open, each))
                for each in zipped.infolist()
                if not each.is_dir()
            )
        return
    with tarfile.open(archive) as tar:
        sizes = []
        for entry in tar:
            sizes.append(entry.size)
            check_sizes(sizes)
        # The library takes an archive that is cut between two files to end there.
        assert tar.fileobj
        tar.fileobj.seek(tar.offset)
        if not tar.fileobj.read(2**20).startswith(bytes(tarfile.BLOCKSIZE)):
            raise EOFError("the archive is cut short")
        yield _plain(
            Member(_path(each.name), each.size, partial(tar.extractfile, each))
            for each in tar
            if each.isreg()
        )


def _path(name: str) -> PurePosixPath:
    return PurePosixPath(name.replace("\\", "/").lstrip("/"))


def _plain(members: Iterator[Member]) -> list[Member]:
    """Leave out what macOS adds, too."""
    return [
        each
        for each in members
        if {"..", "__MACOSX"}.isdisjoint(each.path.parts) and not each.path.name.startswith("._")
    ]
