"""A back-up is a tar archive of a home folder: a SQLite database, checkpoints, uploads, controls.

The rows are a consistent snapshot, and can be restored to SQLite or PostgreSQL. A checkpoint that a
running job frees during the back-up is missed, and is recomputed if it is needed.
"""

import contextlib
import os
import shutil
import tarfile
import tempfile
from pathlib import Path

from sqlalchemy import Connection, Table, func, insert, select

from tailrace.simulation.segments.running import SCRATCH
from tailrace.util.errors import SetupError
from tailrace.util.folders import home_folder
from tailrace_workers.db.database import Database
from tailrace_workers.db.schema import jobs, segments, tokens, units

_DATABASE = "tailrace.db"
_FOLDERS = ("jobs", "uploads", "controls")
_TABLES = (jobs, units, segments, tokens)


def back_up(database: Database, target: Path) -> int:
    """Returns the number of jobs saved. If it is interrupted, `target` is left as it was."""
    if not target.absolute().parent.is_dir():
        raise SetupError(f"There is no folder {target.parent} to write the back-up in.")
    with tempfile.TemporaryDirectory(dir=target.absolute().parent, prefix=".tailrace-") as scratch:
        rows, draft = Path(scratch, _DATABASE), Path(scratch, "draft")
        with contextlib.closing(Database(f"sqlite:///{rows}")) as copy:
            count = _copy(database, copy)
        draft.touch(0o600)
        with tarfile.open(draft, "w:gz" if target.suffix in (".gz", ".tgz") else "w") as archive:
            archive.add(rows, _DATABASE)
            for file in _files():
                with contextlib.suppress(FileNotFoundError), file.open("rb") as content:
                    name = file.relative_to(home_folder()).as_posix()
                    archive.addfile(archive.gettarinfo(arcname=name, fileobj=content), content)
        with draft.open("rb") as written:
            os.fsync(written.fileno())
        draft.replace(target)
    return count


def restore(database: Database, source: Path) -> int:
    """Restore into a database that has no jobs or tokens. Returns the number of jobs."""
    with database.reading() as connection:
        if _count(connection, jobs) or _count(connection, tokens):
            raise SetupError("This database is in use. Restore to a new TAILRACE_HOME or database.")
    home_folder().mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=home_folder(), prefix=".tailrace-") as scratch:
        try:
            with tarfile.open(source) as archive:
                archive.getmember(_DATABASE)
                archive.extractall(scratch, filter="data")
        except (tarfile.TarError, KeyError, EOFError) as error:
            raise SetupError(f"{source} is not a whole back-up of Tailrace: {error}") from None
        with contextlib.closing(Database(f"sqlite:///{scratch}/{_DATABASE}")) as saved:
            for name in _FOLDERS:  # first, so that no row names a file that is not there
                for entry in Path(scratch, name).glob("*"):
                    (home_folder() / name).mkdir(exist_ok=True)
                    if not (home_folder() / name / entry.name).exists():
                        shutil.move(entry, home_folder() / name)
            return _copy(saved, database)


def _files() -> list[Path]:
    found = [
        Path(folder, name)
        for top in _FOLDERS
        for folder, _, names in os.walk(home_folder() / top)
        for name in names
    ]
    in_use = (SCRATCH, ".part")
    return [
        f
        for f in sorted(found)
        if not any(part.endswith(in_use) for part in f.relative_to(home_folder()).parts)
    ]


def _count(connection: Connection, table: Table) -> int:
    return connection.execute(select(func.count()).select_from(table)).scalar_one()


def _copy(source: Database, target: Database) -> int:
    with source.snapshot() as reading, target.writing() as writing:
        for table in _TABLES:
            for rows in reading.execution_options(yield_per=50).execute(select(table)).partitions():
                writing.execute(insert(table), [row._asdict() for row in rows])
            if writing.dialect.name == "postgresql" and "number" in table.c:
                sequence = func.pg_get_serial_sequence(table.name, "number")
                writing.execute(
                    select(func.setval(sequence, func.coalesce(func.max(table.c.number), 1)))
                )
        return _count(writing, jobs)
