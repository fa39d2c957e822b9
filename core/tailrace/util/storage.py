"""Where jobs' files last: in the home folder, or in the bucket of TAILRACE_STORAGE_URL.

A file is always named by its place in the home folder, and a bucket has the same layout. With a
bucket, the home folder holds only work in progress and copies of files that never change.
"""

import contextlib
import os
import re
import shutil
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from tailrace.util.credentials import without_secrets
from tailrace.util.errors import SetupError, StorageError, StorageRefused
from tailrace.util.files import drafted, flush, keep_whole, remove
from tailrace.util.folders import STORED_FOLDERS, home_folder, uploads_folder

_SMALL_BYTES = 2**15
_AT_ONCE = 8  # requests
_S3_OPTIONS = {
    "connect_timeout": 5,
    "read_timeout": 60,
    "retries": {"total_max_attempts": 1},  # whoever needs the bucket tries again
    # Some stores, such as Ceph, refuse the checksums that botocore adds by default.
    "request_checksum_calculation": "when_required",
    "response_checksum_validation": "when_required",
}


class Entry(NamedTuple):
    size: int
    modified: float


class Storage:
    """The home folder alone."""

    is_remote = False

    def check(self) -> None:
        """Raises `StorageError` unless it can be written to, listed and read."""

    def put(self, path: Path, durable: bool = True) -> None:
        """Take over a finished file or folder. If `durable`, it survives a loss of power."""
        for file in (*self.files(path), path.parent) if durable else ():
            flush(file)

    def write(self, path: Path, content: bytes, durable: bool = True) -> None:
        keep_whole(path, content, durable)

    def read(self, path: Path) -> bytes:
        return path.read_bytes()

    def fetch(self, path: Path) -> Path:
        """Have the file or the folder in the home folder, if it exists."""
        return path

    def copy(self, source: Path, target: Path) -> list[Path]:
        """A folder's files, into another. Returns their names within it, in order."""
        names = sorted(self._names_in(source))
        for parent in {name.parent for name in names if len(name.parts) > 1}:
            (target / parent).mkdir(parents=True, exist_ok=True)
        self._each(lambda name: self.copy_file(source / name, target / name), names)
        return names

    def copy_file(self, source: Path, target: Path) -> None:
        with source.open("rb", buffering=0) as file:
            content = file.read(_SMALL_BYTES)
            is_small = len(content) < _SMALL_BYTES and not file.read(1)
        if is_small:  # for which the library's checks take longer than the copying
            target.write_bytes(content)
        else:
            shutil.copyfile(source, target)

    def files(self, path: Path) -> dict[Path, Entry]:
        """All those at or below it."""
        below = (Path(top, name) for top, _, names in os.walk(path) for name in names)
        found = {}
        for file in [path] if path.is_file() else below:
            with contextlib.suppress(FileNotFoundError):
                status = file.stat()
                found[file] = Entry(status.st_size, status.st_mtime)
        return found

    def entries(self, folder: Path) -> set[Path]:
        """The files and the folders that are directly in it."""
        try:
            return set(folder.iterdir())
        except (FileNotFoundError, NotADirectoryError):
            return set()

    def remove(self, paths: Iterable[Path]) -> None:
        for path in paths:
            remove(path)

    def _names_in(self, folder: Path) -> Iterable[Path]:
        cut = len(str(folder)) + 1
        return (Path(top[cut:], name) for top, _, names in os.walk(folder) for name in names)

    def _each(self, work: Callable[[Path], object], paths: list[Path]) -> None:
        for path in paths:
            work(path)


class Bucket(Storage):
    """What is in the home folder is found too, so jobs from before the bucket still open."""

    is_remote = True

    def __init__(self, url: str, home: Path) -> None:
        import fsspec  # late: it is slow to load, and most installations have no bucket

        options: dict[str, Any] = {"use_listings_cache": False}
        if url.startswith(("s3://", "s3a://")):
            options["config_kwargs"] = _S3_OPTIONS
        if re.search(r"s3a?://([^/]*(@|:.*@)|.*\?)", url):
            raise SetupError(
                "TAILRACE_STORAGE_URL cannot hold the bucket's keys, or any options. Give the keys "
                "in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
            )
        try:
            if "://" not in url:
                raise ValueError("it must be a URL, such as s3://bucket/prefix")
            self._fs, root = fsspec.url_to_fs(url, **options)
        except (ImportError, ValueError, OSError) as error:
            raise SetupError(f"TAILRACE_STORAGE_URL: {_cause(error, url)}") from None
        self._fs.retries = 1
        self._url, self._root, self._home = url, root.rstrip("/"), home

    def check(self) -> None:
        with self._asking(writing=True):
            self._make_folder_of(key := f"{self._root}/.tailrace")
            self._fs.pipe_file(key, b".")
            self._fs.ls(key)
            self._fs.cat_file(key)

    def put(self, path: Path, durable: bool = True) -> None:
        self.upload(path, path)
        remove(path)

    def upload(self, source: Path, target: Path, last: str = "") -> None:
        """A file named `last` goes after all others, so that it can stand for the whole."""

        def send(file: Path) -> None:
            with self._asking(writing=True):
                self._make_folder_of(key := self._key(target / file.relative_to(source)))
                self._fs.put_file(str(file), key)

        files = super().files(source)
        self._each(send, [file for file in files if file != source / last or not last])
        if last:
            send(source / last)

    def write(self, path: Path, content: bytes, durable: bool = True) -> None:
        with self._asking(writing=True):
            self._make_folder_of(key := self._key(path))
            self._fs.pipe_file(key, content)

    def read(self, path: Path) -> bytes:
        with contextlib.suppress(FileNotFoundError):
            return path.read_bytes()
        with self._asking():
            return bytes(self._fs.cat_file(self._key(path)))

    def fetch(self, path: Path) -> Path:
        if path.exists() or not (files := self.files(path)):
            return path
        path.parent.mkdir(parents=True, exist_ok=True)
        with drafted(path) as draft:
            if path in files:
                self.copy_file(path, draft)
            else:
                draft.mkdir()
                self.copy(path, draft)
        return path

    def copy_file(self, source: Path, target: Path) -> None:
        try:
            super().copy_file(source, target)
        except FileNotFoundError:
            with self._asking():
                self._fs.get_file(self._key(source), str(target))

    def files(self, path: Path) -> dict[Path, Entry]:
        return super().files(path) | self._objects(path)

    def entries(self, folder: Path) -> set[Path]:
        keys = []
        with contextlib.suppress(FileNotFoundError), self._asking():
            keys = self._fs.ls(self._key(folder), detail=False)
        return {self._path(key) for key in keys} - {folder} | super().entries(folder)

    def remove(self, paths: Iterable[Path]) -> None:
        def delete(path: Path) -> None:
            for file in self._objects(path):
                with contextlib.suppress(FileNotFoundError), self._asking():
                    self._fs.rm_file(self._key(file))
            if self._has_folders:
                with contextlib.suppress(OSError):
                    self._fs.rm(self._key(path), recursive=True)

        super().remove(paths := list(paths))
        self._each(delete, paths)

    @property
    def _has_folders(self) -> bool:
        """Unlike an object store, whose keys only look as if it had."""
        return not self._fs.async_impl

    def _make_folder_of(self, key: str) -> None:
        if self._has_folders:
            self._fs.makedirs(key.rpartition("/")[0], exist_ok=True)

    def _names_in(self, folder: Path) -> Iterable[Path]:
        return (file.relative_to(folder) for file in self.files(folder))

    def _objects(self, path: Path) -> dict[Path, Entry]:
        found = {}
        with contextlib.suppress(FileNotFoundError), self._asking():
            found = self._fs.find(self._key(path), detail=True)
        return {self._path(key): _entry(about) for key, about in found.items()}

    def _key(self, path: Path) -> str:
        return f"{self._root}/{path.relative_to(self._home).as_posix()}"

    def _path(self, key: str) -> Path:
        return self._home / key.removeprefix(self._root).strip("/")

    def _each(self, work: Callable[[Path], object], paths: list[Path]) -> None:
        if len(paths) < 2:
            super()._each(work, paths)
            return
        with ThreadPoolExecutor(_AT_ONCE) as threads:
            list(threads.map(work, paths))

    @contextlib.contextmanager
    def _asking(self, writing: bool = False) -> Iterator[None]:
        """Each kind of store has errors of its own."""
        try:
            yield
        except Exception as error:
            if isinstance(error, FileNotFoundError) and not writing:
                raise
            is_refusal = isinstance(error, PermissionError | FileNotFoundError)
            raise (StorageRefused if is_refusal else StorageError)(
                f"The bucket of TAILRACE_STORAGE_URL gave an error: {_cause(error, self._url)}"
            ) from None


def _cause(error: Exception, url: str) -> str:
    """Quote a library's error, without the secrets of the URL, the endpoint or the keys."""
    text = without_secrets(str(error) or type(error).__name__, url)
    for name, value in os.environ.items():
        if name.startswith("AWS_ENDPOINT_URL"):
            text = without_secrets(text, value)
        elif re.fullmatch(r"AWS_\w*(SECRET\w*|TOKEN)", name):
            for line in filter(None, value.splitlines()):  # a line break is quoted escaped
                text = text.replace(line, "***")
    return text


def _entry(about: dict[str, Any]) -> Entry:
    keys = ("LastModified", "last_modified", "mtime", "created")  # by the kind of store
    when = next((about[key] for key in keys if about.get(key)), float("inf"))
    return Entry(about["size"], when.timestamp() if isinstance(when, datetime) else when)


_HOME = Storage()


def storage(path: Path | None = None) -> Storage:
    """That of this installation. A `path` that is not among its stored files is always local."""
    if not (url := os.environ.get("TAILRACE_STORAGE_URL")):
        return _HOME
    home = home_folder()
    if path and not any(path.is_relative_to(home / each) for each in STORED_FOLDERS):
        return _HOME
    return _bucket(url, home)


def uploaded(upload_id: str) -> Path:
    """The place of an upload on this machine."""
    return storage().fetch(uploads_folder() / upload_id)


@lru_cache(maxsize=4)
def _bucket(url: str, home: Path) -> Bucket:
    return Bucket(url, home)
