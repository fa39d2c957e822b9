"""The records of a job's segments, and the checkpoint folders that they name.

A folder is named after the attempt that made it, so nothing is ever overwritten. It is freed by
forgetting its name in a transaction; `tidy` then removes whatever the database does not name.
"""

import contextlib
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import (
    ARRAY,
    ColumnElement,
    Connection,
    Row,
    Select,
    String,
    bindparam,
    delete,
    func,
    insert,
    select,
    true,
    update,
)
from sqlalchemy.exc import DBAPIError

from tailrace.ensembles.files import ENSEMBLE
from tailrace.schema.grids import Fields
from tailrace.simulation.segments.checkpoints import Checkpoint
from tailrace.simulation.segments.field_files import FOLDER
from tailrace.simulation.segments.segment import Segment, SegmentStore, Wants, id_of
from tailrace.util.arrays import Floats
from tailrace.util.errors import JobFailed, StorageError
from tailrace.util.folders import job_folder
from tailrace.util.storage import storage
from tailrace_workers.db.database import Database, in_thousands
from tailrace_workers.db.schema import failures, jobs, segments, units
from tailrace_workers.storage.maps import MAPS

RESTARTS = "restarts-"  # then the number of repeats that they were chosen from
MODEL_TEST = "-model.running"  # after a token: where its worker tests the job's model

_HELD = segments.c.checkpoint > ""
_MANY_OF_A_REPEAT = 200  # segments, after which it is quicker to read all the others at once
_OF_THE_TOKEN = 16  # characters, in a folder's name


def decoded(rows: bytes, observables: int) -> Floats:
    return np.frombuffer(rows, "<f8").reshape(-1, observables)


def folder_name(token: str, number: int) -> str:
    """For a leased segment the number is its unit's. A sampler counts the segments that it runs."""
    return f"{token[:_OF_THE_TOKEN]}{number:016x}"


def checkpoint_in(job_id: str, row: Row[Any]) -> Checkpoint:
    return Checkpoint(job_folder(job_id) / row.checkpoint, row.checksum, row.size)


class Record(NamedTuple):
    """A segment that has been run."""

    repeat: int
    segment: Segment
    values: Floats
    seconds: float
    field_bytes: int = 0
    checkpoint: Checkpoint | None = None  # None if nothing can branch from it any more
    unit: int | None = None  # None if the sampler's own worker ran it


@cache
def _looking_up(dialect: str, columns: tuple[str, ...]) -> Select[Any]:
    ours = select(*segments.c[columns]).where(segments.c.job_id == bindparam("job"))
    if dialect != "postgresql":
        return ours.where(segments.c.id.in_(bindparam("ids", expanding=True)))
    # PostgreSQL takes a job that is newer than its statistics to be small, and would read all its
    # rows. This makes it look up each.
    ids = func.unnest(bindparam("ids", type_=ARRAY(String))).table_valued("id").render_derived()
    found = ours.where(segments.c.id == ids.c.id).limit(1).lateral()
    return select(found).select_from(ids.join(found, true()))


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

    def repeats(self) -> list[int]:
        query = select(segments.c.repeat).where(self._ours).distinct().order_by(segments.c.repeat)
        return list(self._connection.scalars(query))

    def checkpoints(self, segment_ids: Collection[str]) -> dict[str, Checkpoint]:
        """Of those that still have one."""
        columns = "id", "checkpoint", "checksum", "size"
        found = (row for row in self._having(segment_ids, columns) if row.checkpoint)
        return {row.id: checkpoint_in(self._job_id, row) for row in found}

    def add(self, records: Sequence[Record]) -> bool:
        """Returns False, and adds nothing, if a segment gave other values when it ran before."""
        new = {each.segment.id: self._row_of(each) for each in records}
        earlier = list(self._having(new, ("id", "rows")))
        if any(row.rows != new[row.id]["rows"] for row in earlier):
            return False
        for row in earlier:
            self._delete(segments.c.id == row.id)
        if new:
            self._connection.execute(insert(segments), list(new.values()))
        return True

    def _row_of(self, record: Record) -> dict[str, Any]:
        segment, kept = record.segment, record.checkpoint
        return {
            "job_id": self._job_id,
            "repeat": record.repeat,
            "id": segment.id,
            "steps": segment.steps,
            "rows": record.values.astype("<f8").tobytes(),
            "checkpoint": kept and kept.folder.name,
            "checksum": kept.checksum if kept else "",
            "size": kept.size if kept else 0,
        }

    def _having(self, segment_ids: Collection[str], columns: tuple[str, ...]) -> Iterator[Row[Any]]:
        query = _looking_up(self._connection.dialect.name, columns)
        for some in in_thousands(list(segment_ids)):
            yield from self._connection.execute(query, {"job": self._job_id, "ids": some}).all()

    def failed(self, repeat: int) -> set[str]:
        """Return the ids of that repeat's segments at which a try has failed."""
        ours = failures.c.job_id == self._job_id, failures.c.repeat == repeat
        return set(self._connection.scalars(select(failures.c.id).where(*ours)))

    def add_failure(self, repeat: int, segment_id: str) -> None:
        if segment_id not in self.failed(repeat):
            row = {"job_id": self._job_id, "repeat": repeat, "id": segment_id}
            self._connection.execute(insert(failures), row)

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
        for some in in_thousands(dead):
            chosen = segments.c.number.in_(some)
            self._connection.execute(update(segments).where(chosen).values(checkpoint=None))

    def forget(self, pooled: int, needed: Collection[int]) -> None:
        """Delete the records of pooled repeats, except those `needed` to rebuild a kept path."""
        self._delete(segments.c.repeat < pooled, segments.c.repeat.not_in(needed))

    def forget_from(self, repeat: int) -> None:
        """Delete the records of that repeat and the later ones, which are to be run afresh."""
        self._delete(segments.c.repeat >= repeat)
        later = failures.c.job_id == self._job_id, failures.c.repeat >= repeat
        self._connection.execute(delete(failures).where(*later))

    def _delete(self, *conditions: ColumnElement[bool]) -> None:
        self._connection.execute(delete(segments).where(self._ours, *conditions))


class FinishedSegmentStore(SegmentStore):
    """For rebuilding kept paths, all of whose segments have been run."""

    def __init__(self, database: Database, job_id: str, observables: int) -> None:
        self._database, self._job_id, self._observables = database, job_id, observables
        self._of_a_repeat: dict[str, bytes] = {}
        self._repeat, self._asked = -2, 0  # that of the latest segments, and how many in a row

    def values(self, segment_id: str) -> Floats | None:
        if (rows := self._of_a_repeat.get(segment_id)) is None:
            with self._database.reading() as connection:
                records = Records(connection, self._job_id)
                if (row := records.find(segment_id)) is None:
                    return None
                self._asked = self._asked * (row.repeat == self._repeat) + 1
                rows, self._repeat = row.rows, row.repeat
                if self._asked == _MANY_OF_A_REPEAT:
                    self._of_a_repeat = {e.id: e.rows for e in records.since(row.repeat, 0)}
        return decoded(rows, self._observables)

    def fields(self, segment_id: str) -> Fields:
        raise NotImplementedError("maps read the files of their paths' own repeats")

    def wait(self, wants: Wants) -> None:
        raise JobFailed("The model's segments have been changed since they were run.")


def tidy(database: Database, job_id: str) -> None:
    """Remove freed checkpoints, and whatever dead attempts left."""
    with contextlib.suppress(OSError, DBAPIError, StorageError):  # the next call will do it
        _tidy(database, job_id, job_folder(job_id))


def tidy_with_worlds(database: Database, job_id: str) -> None:
    with contextlib.suppress(OSError, StorageError):
        for folder in storage().entries(job_folder("")):
            if folder.name.startswith(job_id):
                tidy(database, folder.name)


def _tidy(database: Database, job_id: str, folder: Path) -> None:
    entries = storage().entries(folder)  # first, so that no file newer than the queries is removed
    with database.reading() as connection:
        # In this order, an attempt that commits meanwhile is seen by one query or the other.
        open_units = select(*units.c["number", "token", "segment"]).where(units.c.job_id == job_id)
        rows = connection.execute(open_units).all() if entries else []
        held = select(segments.c.checkpoint).where(segments.c.job_id == job_id, _HELD)
        names = set(connection.scalars(held))
        exists = connection.scalar(select(jobs.c.number).where(jobs.c.id == job_id))
    if exists is None:
        storage().remove([folder])
        return
    names |= {folder_name(row.token, row.number) for row in rows if row.token and row.segment}
    names |= {id_of(row.segment) for row in rows if row.segment}  # a batch job's, to be adopted
    others = [row.token[:_OF_THE_TOKEN] for row in rows if row.token and not row.segment]
    tests = {row.token + MODEL_TEST for row in rows if row.token}
    kept = (RESTARTS, MAPS, FOLDER, ENSEMBLE, *others, *tests)
    storage().remove(
        each for each in entries if not (each.name[:32] in names or each.name.startswith(kept))
    )
