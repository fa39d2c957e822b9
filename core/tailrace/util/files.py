"""Changing files safely: a crash leaves the whole of a new one, or whatever was there before."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path


@contextlib.contextmanager
def drafted(path: Path, durable: bool = False) -> Iterator[Path]:
    """Give a place for a file or a folder, which then takes the name `path` whole or not at all.

    If `durable`, it also survives a loss of power. Another process may make the same folder first.
    """
    draft = path.with_name(f".tailrace-{secrets.token_hex(8)}.part")
    try:
        yield draft
        if durable:
            flush(draft)
        try:
            draft.replace(path)
        except OSError:
            if not (draft.is_dir() and path.is_dir()):
                raise
        if durable:
            flush(path.parent)
    finally:
        if os.path.lexists(draft):
            remove(draft)


def write_whole(path: Path, chunks: Iterable[bytes], durable: bool = False) -> Path:
    path = path.expanduser()
    try:
        with drafted(path, durable) as draft, draft.open("wb") as file:
            file.writelines(chunks)
    except OSError as error:
        raise OSError(error.errno, f"Cannot write {path}: {error.strerror}") from None
    return path


def keep_whole(path: Path, content: bytes, durable: bool = True) -> None:
    """For a file of our own, whose folder may not exist yet."""
    path.parent.mkdir(parents=True, exist_ok=True)
    write_whole(path, [content], durable)


@contextlib.contextmanager
def locked(file: Path, on_progress: Callable[[int], None]) -> Iterator[None]:
    """Wait until no other process or thread holds this file, and hold it."""
    from filelock import FileLock, Timeout  # slow to load

    lock = FileLock(file)
    while not lock.is_locked:
        try:
            lock.acquire(timeout=0.1)
        except Timeout:
            on_progress(0)
    try:
        yield
    finally:
        lock.release()


def flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def remove(path: Path) -> None:
    """A file, a link or a folder, if it is there."""
    try:
        path.unlink(missing_ok=True)
    except OSError:
        if not path.is_dir():
            raise
        shutil.rmtree(path, ignore_errors=True)
