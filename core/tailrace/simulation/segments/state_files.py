"""A state that a user gives as a file. Only the files of a checkpoint are taken from it."""

import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from tailrace.simulation.segments import checkpoints
from tailrace.simulation.segments.archives import tar_of
from tailrace.simulation.segments.program import Program
from tailrace.util.errors import refusal

MAX_BYTES, MAX_FILES = 2**30, 10_000  # once unpacked

_FIELD = "model.start"


class _Member(NamedTuple):
    parts: tuple[str, ...]
    size: int
    open: Callable[[], IO[bytes] | None]


def check_size(sizes: Sequence[int]) -> None:
    if len(sizes) > MAX_FILES or sum(sizes) > MAX_BYTES:
        raise refusal(
            _FIELD, f"a state can have {MAX_FILES:,} files, of {MAX_BYTES >> 30} GiB in all"
        )


def chunks_of(source: Path) -> Iterator[bytes]:
    """A file's content, or a folder as a tar archive."""
    if source.is_dir():
        check_size(
            [(source / each).stat().st_size for each in checkpoints.state_files(source, ["*"])]
        )
        yield from tar_of(source, "given")
        return
    with source.open("rb") as file:
        yield from iter(partial(file.read, 2**20), b"")


def unpack(source: Path, program: Program, target: Path) -> None:
    """Into an empty folder. Raises `JobRefused`."""
    globs = program.state
    is_one_file = checkpoints.is_one_file(globs)
    try:
        if source.is_file() and not zipfile.is_zipfile(source):
            check_size([source.stat().st_size])  # first, since telling a tar can read all of it
        with _members(source) as members:
            if not (chosen := _of_the_state(members, globs)) and is_one_file and source.is_file():
                own = partial(_opened, source)
                chosen = [_Member(PurePosixPath(globs[0]).parts, source.stat().st_size, own)]
            check_size([each.size for each in chosen])
            for member in chosen:
                (file := target.joinpath(*member.parts)).parent.mkdir(parents=True, exist_ok=True)
                if content := member.open():
                    with content, file.open("wb") as copy:
                        shutil.copyfileobj(content, copy)
    except (
        OSError,
        EOFError,
        RuntimeError,
        tarfile.TarError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise refusal(
            _FIELD, f"cannot read the state: {getattr(error, 'strerror', None) or error}"
        ) from None
    if missing := [each for each in globs if not checkpoints.state_files(target, [each])]:
        raise refusal(
            _FIELD, f"the state lacks {missing[0]}; give a folder, tar or zip that has it"
        )
    program.accept(target)


@contextmanager
def _members(source: Path) -> Iterator[list[_Member]]:
    """Plain files only: never a link or a device."""
    if source.is_dir():
        files = (source / each for each in checkpoints.state_files(source, ["*"]))
        yield [
            _Member(each.relative_to(source).parts, each.stat().st_size, partial(_opened, each))
            for each in files
        ]
    elif tarfile.is_tarfile(source):  # first, since one that holds a zip passes for a zip
        with tarfile.open(source) as tar:
            found, sizes = [], []
            for entry in tar:  # which unpacks it as it goes
                sizes.append(entry.size)
                check_size(sizes)
                if entry.isreg():
                    found.append(
                        _Member(_parts(entry.name), entry.size, partial(tar.extractfile, entry))
                    )
            yield found
    elif zipfile.is_zipfile(source):
        with zipfile.ZipFile(source) as zipped:
            yield [
                _Member(_parts(each.filename), each.file_size, partial(zipped.open, each))
                for each in zipped.infolist()
                if not each.is_dir()
            ]
    else:
        yield []


def _opened(file: Path) -> IO[bytes]:
    return file.open("rb")


def _parts(name: str) -> tuple[str, ...]:
    return PurePosixPath(name.replace("\\", "/").lstrip("/")).parts


def _of_the_state(members: list[_Member], globs: Sequence[str]) -> list[_Member]:
    """They may all be in one folder, as archives are usually made."""
    patterns = [PurePosixPath(each).parts for each in globs]

    def matches(parts: tuple[str, ...]) -> bool:
        fitting = (each for each in patterns if len(each) <= len(parts))
        return ".." not in parts and any(all(map(fnmatchcase, parts, each)) for each in fitting)

    inner = [
        each._replace(parts=each.parts[1:]) for each in members if each.parts[:1] != ("__MACOSX",)
    ]
    found = ([each for each in level if matches(each.parts)] for level in (members, inner))
    return next(filter(None, found), [])
