"""The records of a job's segments, and the checkpoint folders that they name.

A folder is named after the attempt that made it, so nothing is ever overwritten. It is freed by
forgetting its name in a transaction; `tidy` then removes whatever the database does not name.
"""

import contextlib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Connection, Row, delete, func, insert, select, update
from sqlalchemy.exc import DBAPIError

from tailrace.simulation.segments import checkpoints
from tailrace.simulation.segments.checkpoints import Checkpoint
from tailrace.simulation.segments.field_files import FOLDER
from tailrace.simulation.segments.running import Outcome
from tailrace.simulation.segments.segment import Segment
from tailrace.util.arrays import Floats
from tailrace.util.folders import job_folder
from tailrace_workers.db.database import Database
from tailrace_workers.db.schema import jobs, segments, units
from tailrace_workers.storage.maps import MAPS

RESTARTS = "restarts-"  # then the number of repeats that they were chosen from

_HELD = segments.c.checkpoint > ""


def decoded(rows: bytes, observables: int) -> Floats:
    return np.frombuffer(rows, "<f8").reshape(-1, observables)


class Records:
    """One job's segment records. Changes need the job's lock, which keeps the numbers in order."""

    def __init__(self, connection: Connection, job_id: str) -> None:
        self._connection, self._job_id = connection, job_id
        self._ours = segments.c.job_id == job_id

    def find(self, segment_id: str) -> Row[Any] | None:
        query = select(segments).where(self._ours, segments.c.id == segment_id)
        return self._connection.execute(query).first()

    def since(self, repeat: int, number: int) -> list[Row[Any]]:
        newer = segments.c.repeat == repeat, segments.c.number > number
        query = select(segments).where(self._ours, *newer).order_by(segments.c.number)
        return list(self._connection.execute(query))

    def checkpoint(self, segment_id: str) -> Checkpoint | None:
        row = self.find(segment_id)
        if row is None or row.checkpoint is None:
            return None
        return Checkpoint(job_folder(self._job_id) / row.checkpoint, row.checksum, row.size)

    def add(self, repeat: int, segment: Segment, outcome: Outcome) -> bool:
        """Returns False, and adds nothing, if the segment gave other values when it ran before."""
        rows, (folder, checksum, size) = outcome.values.astype("<f8").tobytes(), outcome.checkpoint
        if earlier := self.find(segment.id):
            if earlier.rows != rows:
                return False
            self._delete(segments.c.id == segment.id)
        new = {"repeat": repeat, "id": segment.id, "steps": segment.steps, "rows": rows}
        new |= {"checkpoint": folder.name, "checksum": checksum, "size": size}
        self._connection.execute(insert(segments), new | {"job_id": self._job_id})
        return True

    def lose_checkpoint(self, segment_id: str) -> None:
        """The record gets a new number, so that every replay hears of it."""
        if row := self.find(segment_id):
            self._delete(segments.c.id == segment_id)
            values = {key: value for key, value in row._asdict().items() if key != "number"}
            self._connection.execute(insert(segments), values | {"checkpoint": None})

    def count(self, repeat: int) -> int:
        query = select(func.count()).where(self._ours, segments.c.repeat == repeat)
        return self._connection.execute(query).scalar_one()

    def disk(self) -> int:
        total = select(func.sum(segments.c.size)).where(self._ours, _HELD)
        return int(self._connection.scalar(total) or 0)

    def free(
        self, repeat: int | None = None, live: Collection[str] = (), up_to: int = 2**62
    ) -> None:
        """Free one repeat's checkpoints, or all, except those `live` or newer than `up_to`."""
        held = select(segments.c.number, segments.c.repeat, segments.c.id).where(self._ours, _HELD)
        dead = [
            row.number
            for row in self._connection.execute(held)
            if repeat in (None, row.repeat) and row.number <= up_to and row.id not in live
        ]
        for first in range(0, len(dead), 1000):
            chosen = segments.c.number.in_(dead[first : first + 1000])
            self._connection.execute(update(segments).where(chosen).values(checkpoint=None))

    def forget(self, pooled: int, needed: Collection[int]) -> None:
        """Delete the records of pooled repeats, except those `needed` to rebuild a kept path."""
        self._delete(segments.c.repeat < pooled, segments.c.repeat.not_in(needed))

    def _delete(self, *conditions: ColumnElement[bool]) -> None:
        self._connection.execute(delete(segments).where(self._ours, *conditions))


def tidy(database: Database, job_id: str) -> None:
    """Remove freed checkpoints, and whatever dead attempts left."""
    with contextlib.suppress(OSError, DBAPIError):  # the next call will do it
        _tidy(database, job_id, job_folder(job_id))


def _tidy(database: Database, job_id: str, folder: Path) -> None:
    entries = list(folder.iterdir())  # first, so that no file newer than the queries is removed
    with database.reading() as connection:
        # In this order, an attempt that commits meanwhile is seen by one query or the other.
        names = set(connection.scalars(select(units.c.token).where(units.c.job_id == job_id)))
        held = select(segments.c.checkpoint).where(segments.c.job_id == job_id, _HELD)
        names |= set(connection.scalars(held))
        exists = connection.scalar(select(jobs.c.number).where(jobs.c.id == job_id))
    if exists is None:
        checkpoints.remove(folder)
    for entry in entries:
        if entry.stem not in names and not entry.name.startswith((RESTARTS, MAPS, FOLDER)):
            checkpoints.remove(entry)
