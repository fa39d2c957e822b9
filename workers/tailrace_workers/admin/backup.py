"""A back-up is a tar archive of a home folder: a SQLite database, checkpoints, uploads, controls.

The rows are a consistent snapshot, and can be restored to SQLite or PostgreSQL. A checkpoint that a
running job frees during the back-up is missed, and is recomputed if it is needed.
"""

import contextlib
import shutil
import tarfile
import tempfile
import time
from pathlib import Path

from sqlalchemy import Connection, Table, func, insert, select

from tailrace.simulation.segments.running import SCRATCH
from tailrace.util.errors import SetupError
from tailrace.util.files import drafted
from tailrace.util.folders import STORED_FOLDERS, home_folder
from tailrace.util.storage import Bucket, storage
from tailrace_workers.db.database import Database
from tailrace_workers.db.schema import failures, jobs, logs, segments, tokens, units
from tailrace_workers.storage import homes

_DATABASE = "tailrace.db"
_TABLES = (jobs, units, segments, failures, logs, tokens)


def back_up(database: Database, target: Path) -> int:
    """Returns the number of jobs saved. If it is interrupted, `target` is left as it was."""
    if not target.absolute().parent.is_dir():
        raise SetupError(f"There is no folder {target.parent} to write the back-up in.")
    with (
        tempfile.TemporaryDirectory(dir=target.absolute().parent, prefix=".tailrace-") as scratch,
        drafted(target, durable=True) as draft,
    ):
        rows = Path(scratch, _DATABASE)
        with contextlib.closing(Database(rows)) as copy:
            count = _copy(database, copy)
        draft.touch(0o600)
        with tarfile.open(draft, "w:gz" if target.suffix in (".gz", ".tgz") else "w") as archive:
            archive.add(rows, _DATABASE)
            for file, modified in _files().items():
                with contextlib.suppress(FileNotFoundError):
                    # Whole, before its header is written, since a job may free it meanwhile.
                    storage().copy_file(file, copied := Path(scratch, "copied"))
                    entry = tarfile.TarInfo(file.relative_to(home_folder()).as_posix())
                    entry.size, entry.mtime = copied.stat().st_size, int(min(modified, time.time()))
                    with copied.open("rb") as content:
                        archive.addfile(entry, content)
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
        with contextlib.closing(Database(Path(scratch, _DATABASE))) as saved:
            for name in STORED_FOLDERS:  # first, so that no row names a file that is not there
                for entry in Path(scratch, name).glob("*"):
                    _put_back(entry, home_folder() / name / entry.name)
            count = _copy(saved, database)
    homes.retie(database)
    return count


def _put_back(entry: Path, target: Path) -> None:
    if isinstance(bucket := storage(), Bucket):
        bucket.upload(entry, target)
    elif not target.exists():
        target.parent.mkdir(exist_ok=True)
        shutil.move(entry, target)


def _files() -> dict[Path, float]:
    """With the times at which they were written."""
    home, in_use = home_folder(), (SCRATCH, ".part")
    return {
        file: entry.modified
        for top in STORED_FOLDERS
        for file, entry in sorted(storage().files(home / top).items())
        if not any(part.endswith(in_use) for part in file.relative_to(home).parts)
    }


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
