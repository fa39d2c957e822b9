"""Uploaded files. Each is named after its content, so sending one twice stores it once.

A name begins with a hash of its owner, so that nobody can use another's upload even by its id.
"""

import contextlib
import hashlib
import math
import os
import re
import secrets
import time
from pathlib import Path
from typing import Self

from sqlalchemy import select

from tailrace.running.status import Upload
from tailrace.util.folders import uploads_folder
from tailrace.util.storage import Bucket, Storage, storage
from tailrace_workers.db.database import Database
from tailrace_workers.db.schema import jobs

MAX_UPLOAD_BYTES = 2**30
MAX_BYTES_OF_AN_OWNER = 20 * 2**30
UNUSED_SECONDS = 24 * 3600


def owner_prefix(owner: str | None) -> str:
    return "" if owner is None else hashlib.sha256(owner.encode()).hexdigest()[:10]


def room_for(owner: str | None) -> int:
    """The bytes left in the owner's quota, counting uploads in progress."""
    files = storage().files(uploads_folder()).items() if owner else ()
    used = sum(entry.size for file, entry in files if file.name.startswith(owner_prefix(owner)))
    return MAX_BYTES_OF_AN_OWNER - used


class IncomingFile:
    """An upload in progress. It leaves nothing behind unless it is kept."""

    def __init__(self, owner: str | None = None) -> None:
        self._prefix = owner_prefix(owner)
        uploads_folder().mkdir(parents=True, exist_ok=True)
        self._path = uploads_folder() / f"{self._prefix}{secrets.token_hex(8)}.part"
        self._file, self._digest, self.size = self._path.open("wb"), hashlib.sha256(), 0

    def write(self, chunk: bytes) -> None:
        self._digest.update(chunk)
        self.size += self._file.write(chunk)

    def keep(self) -> Upload:
        self._file.flush()
        os.fsync(self._file.fileno())
        upload = Upload(id=(self._prefix + self._digest.hexdigest())[:32], size=self.size)
        if isinstance(bucket := storage(), Bucket):
            bucket.upload(self._path, uploads_folder() / upload.id)
        self._path.replace(uploads_folder() / upload.id)
        return upload

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(OSError):  # a full disk, which has been reported
            self._file.close()
        self._path.unlink(missing_ok=True)


def named_in(spec: str) -> list[str]:
    return re.findall(r'"upload": ?"(\w+)"', spec)


def unnamed(database: Database, place: Storage, before: float = math.inf) -> set[Path]:
    """Return the uploads that no job names, of those that were sent before that time."""
    files = place.files(uploads_folder())
    if not (old := [file for file, entry in files.items() if entry.modified < before]):
        return set()
    with database.reading() as connection:
        specs = connection.scalars(select(jobs.c.spec).where(jobs.c.spec.contains('"upload":')))
        named = {each for spec in specs for each in named_in(spec)}
    return {file for file in old if file.name not in named}


def unused(database: Database) -> set[Path]:
    """Return the uploads that are over a day old and that no job names."""
    return unnamed(database, storage(), time.time() - UNUSED_SECONDS)


def remove_unless_sent_again(file: Path) -> None:
    before = time.time() - UNUSED_SECONDS
    storage().remove(each for each, now in storage().files(file).items() if now.modified < before)
