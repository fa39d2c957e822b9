"""Connecting to SQLite or PostgreSQL, and bringing the tables up to date."""

import contextlib
import logging
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

import psutil
from sqlalchemy import (
    URL,
    ColumnElement,
    Connection,
    Double,
    Engine,
    create_engine,
    event,
    inspect,
    literal_column,
    make_url,
)
from sqlalchemy.exc import ArgumentError, DBAPIError

from tailrace.util.errors import SetupError
from tailrace.util.folders import home_folder, private_home
from tailrace_workers.db.outages import patiently

REVISION = "0006"

_LOCAL_FILE_SYSTEMS = {
    *("ext2", "ext3", "ext4", "xfs", "btrfs", "zfs", "f2fs", "bcachefs", "jfs", "reiserfs"),
    *("tmpfs", "ramfs", "overlay", "apfs", "hfs", "ufs"),
}
_CLOCKS = {
    "sqlite": "(julianday('now') - 2440587.5) * 86400.0",
    "postgresql": "extract(epoch FROM clock_timestamp())::float8",
}


log = logging.getLogger(__name__)

Value = TypeVar("Value")


class Unreachable(SetupError):
    """The database did not answer. It may only be restarting."""


class Database:
    def __init__(self, url: str | Path | None) -> None:
        """Open the database at a URL, in a SQLite file, or in the home folder, and migrate it."""
        address = _address(url)
        try:
            private_home()  # whoever opens a database may write its jobs' files
            self.engine = _sqlite(address) if address.drivername == "sqlite" else _postgres(address)
            self._migrate()
        except (DBAPIError, OSError) as error:
            cause = str(getattr(error, "orig", error)).strip().splitlines()[0]
            raise Unreachable(
                f"Cannot open the database {_shown(address)}: {cause}. Check "
                "TAILRACE_DATABASE_URL, or that TAILRACE_HOME is a folder you can write to."
            ) from None

    @contextlib.contextmanager
    def reading(self) -> Iterator[Connection]:
        with self.engine.connect() as connection:
            yield connection

    @contextlib.contextmanager
    def writing(self) -> Iterator[Connection]:
        """A transaction. SQLite has no row locks, so there it takes the one write lock at once."""
        with self.engine.begin() as connection:
            if connection.dialect.name == "sqlite":
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    @contextlib.contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """Every read sees the same moment."""
        with self.engine.connect() as connection:
            if connection.dialect.name == "sqlite":
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    def close(self) -> None:
        self.engine.dispose()

    def _migrate(self) -> None:
        with self.reading() as connection:
            if _revision(connection) == REVISION:
                return
        # Imported late: it is slow to load, and seldom needed.
        from alembic import command
        from alembic.config import Config
        from alembic.script import ScriptDirectory

        config = Config()
        folder = Path(__file__).parent / "migrations"
        config.set_main_option("script_location", str(folder).replace("%", "%%"))
        known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
        with self.writing() as connection:
            lock_for_all(connection, b"tailrace")
            if _revision(connection) not in {None, *known}:
                raise SetupError(
                    f"The database {_shown(self.engine.url)} was written by a newer Tailrace, or "
                    "by another program, and has been left as it is. Upgrade Tailrace to open it."
                )
            config.attributes["connection"] = connection
            command.upgrade(config, "head")


def open_with_retries(url: str | None, seconds: float = 120.0) -> Database:
    """Wait for the database, since a service's process may start before it or during an outage."""
    return patiently(Unreachable, seconds, "Cannot open the database")(Database, url)


def now(connection: Connection) -> float:
    clock = _CLOCKS[connection.dialect.name]
    return float(connection.exec_driver_sql(f"SELECT {clock}").scalar_one())


def clock_of(dialect: str) -> ColumnElement[float]:
    """The same within another statement, which saves a trip to the server."""
    return literal_column(f"({_CLOCKS[dialect]})", Double)


def lock_for_all(connection: Connection, name: bytes) -> None:
    """Until the transaction ends. On SQLite, writing has locked everything already."""
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({int.from_bytes(name)})")


def in_thousands(values: list[Value]) -> Iterator[list[Value]]:
    """A statement can have only so many parameters."""
    return (values[first : first + 1000] for first in range(0, len(values), 1000))


def _revision(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    return connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()


def _shown(address: URL) -> str:
    """SQLAlchemy hides a password before the host, but not one in the query."""
    return str(address.set(query={}))


def _address(url: str | Path | None) -> URL:
    if not isinstance(url, str):  # a path is never put into a URL's text, which would be decoded
        return URL.create("sqlite", database=str(url or home_folder() / "tailrace.db"))
    with contextlib.suppress(ArgumentError, ValueError):
        address = make_url(url)
        if address.get_backend_name() in ("postgres", "postgresql"):
            # What follows a bare @ in a password is read as the host, which errors would quote.
            rest, password = f"{address.host}{address.database}", address.password
            if password is not None and ("@" in rest or "password=" in password):
                raise SetupError("TAILRACE_DATABASE_URL: write any @ in the password as %40.")
            return address.set(drivername="postgresql+psycopg")
        in_memory = address.database in (None, "", ":memory:")
        if address.get_backend_name() == "sqlite" and not in_memory:
            return address.set(drivername="sqlite")
    raise SetupError(
        "TAILRACE_DATABASE_URL must look like postgresql://user:password@host/name or "
        "sqlite:////path/to/file.db"
    )


def _postgres(address: URL) -> Engine:
    # A server that was made under LC_ALL=C has no encoding, and would give bytes for text.
    options = {"connect_timeout": 10, "client_encoding": "utf8"}
    engine = create_engine(address, pool_pre_ping=True, connect_args=options)

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        # A worker frozen inside a transaction must not hold its job's lock for ever.
        connection.execute("SET idle_in_transaction_session_timeout = '60s'")
        connection.commit()

    return engine


def _sqlite(address: URL) -> Engine:
    file = Path(address.database or "").resolve()
    file.parent.mkdir(0o700, parents=True, exist_ok=True)  # which also wakes an automounter
    journal = "WAL" if _on_local_disk(file) else "DELETE"
    engine = create_engine(address, connect_args={"timeout": 30, "isolation_level": None})

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: Any) -> None:
        # Switching does not wait for a lock, but whoever holds it is making the same switch.
        with contextlib.suppress(sqlite3.OperationalError):
            connection.execute(f"PRAGMA journal_mode = {journal}")
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA foreign_keys = ON")

    return engine


def _on_local_disk(file: Path) -> bool:
    """SQLite's write-ahead log needs shared memory, which a network file system cannot give.

    An unknown file system counts as remote: that costs speed, where the opposite risks the data.
    """
    mounts = [m for m in psutil.disk_partitions(all=True) if file.is_relative_to(m.mountpoint)]
    # Of several at one mount point, such as autofs and then nfs, the last hides the others.
    nearest = max(reversed(mounts), key=lambda mount: len(mount.mountpoint), default=None)
    return nearest is not None and nearest.fstype in _LOCAL_FILE_SYSTEMS
