from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import psutil
import psycopg
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import inspect

from tailrace.util.errors import SetupError
from tailrace_workers.db.database import REVISION, Database, open_with_retries
from tailrace_workers.db.schema import metadata
from tailrace_workers.execution.worker_pool import notify_nobody
from tailrace_workers.jobs.store import Store
from tests.support.jobs import OU, vary
from tests.support.processes import command, free_port


def test_the_migrations_build_the_schema(database):
    with database.reading() as connection:
        context = MigrationContext.configure(connection)
        assert context.get_current_revision() == REVISION
        assert compare_metadata(context, metadata) == []


@pytest.mark.slow
def test_processes_that_start_together_migrate_once(database_url):
    with ThreadPoolExecutor(4) as pool:
        checks = pool.map(
            lambda _: command("worker", "--check", database_url=database_url), range(4)
        )
    assert {done.stderr for done in checks} == {
        "No worker on this host has been heard from lately.\n"
    }


def test_a_database_from_a_newer_version_is_refused_untouched(database, database_url):
    with database.writing() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
        connection.exec_driver_sql("DROP TABLE tokens")
    with pytest.raises(SetupError, match="newer Tailrace"):
        Database(database_url)
    with database.reading() as connection:
        assert MigrationContext.configure(connection).get_current_revision() == "9999"
        assert not inspect(connection).has_table("tokens")


@pytest.mark.parametrize("url", ["mysql://host/name", "sqlite://", "nonsense"])
def test_an_unusable_url_is_refused_with_examples(url):
    with pytest.raises(SetupError, match="must look like postgresql://"):
        Database(url)


def test_an_unreachable_database_is_named_without_its_password():
    with pytest.raises(SetupError, match=r"Cannot open the database .*me:\*\*\*@") as error:
        Database(f"postgresql://me:secret@127.0.0.1:{free_port()}/name")
    assert "secret" not in str(error.value)


@pytest.mark.slow
def test_a_part_that_starts_during_an_outage_waits_for_it_to_end(tmp_path):
    (obstacle := tmp_path / "home").touch()
    with ThreadPoolExecutor(1) as pool:
        opening = pool.submit(open_with_retries, f"sqlite:///{obstacle}/a.db")
        with pytest.raises(SetupError, match="Cannot open"):
            open_with_retries(f"sqlite:///{obstacle}/a.db", 0.5)
        obstacle.unlink()
        opening.result().close()


def mount(monkeypatch, *mounts):
    partitions = [SimpleNamespace(mountpoint=str(point), fstype=kind) for point, kind in mounts]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: partitions)


def journal_of(file):
    with closing(Database(f"sqlite:///{file}")) as database, database.reading() as connection:
        return connection.exec_driver_sql("PRAGMA journal_mode").scalar()


@pytest.mark.parametrize(
    ("file_systems", "journal"),
    [
        *((each, "wal") for each in ("ext4", "apfs", "overlay", "autofs xfs")),
        *((each, "delete") for each in ("nfs4", "autofs nfs4", "autofs", "ext4 lustre")),
        *((each, "delete") for each in ("panfs", "wekafs", "dvs", "9p", "fuse.sshfs", "newfs")),
    ],
)
def test_sqlite_avoids_its_write_ahead_log_on_a_network(
    file_systems, journal, tmp_path, monkeypatch
):
    mount(monkeypatch, ("/", "xfs"), *((tmp_path.resolve(), each) for each in file_systems.split()))
    assert journal_of(tmp_path / "a" / "b.db") == journal


def test_a_database_gives_up_its_write_ahead_log_where_no_disk_is_known(tmp_path, monkeypatch):
    mount(monkeypatch, ("/", "ext4"))
    assert journal_of(tmp_path / "a.db") == "wal"
    mount(monkeypatch)
    assert journal_of(tmp_path / "a.db") == "delete"


def test_a_search_takes_its_words_as_text(store):
    names = ["100% wet", "100 dry", "a_b", "Heat wave's end"]
    ids = {name: store.submit(vary(OU, name=name)).id for name in names}

    def found(search):
        return [job.name for job in store.page(10, 0, search=search).items]

    assert found("%") == ["100% wet"]
    assert found("_") == ["a_b"]
    assert found("END wave's\0 ou") == ["Heat wave's end"]
    assert found(ids["100 dry"][:8]) == ["100 dry"]


def test_a_postgresql_with_no_encoding_holds_any_text(postgres, models):
    with psycopg.connect(postgres.url(), autocommit=True) as connection:
        connection.execute("CREATE DATABASE c ENCODING 'SQL_ASCII' LOCALE 'C' TEMPLATE template0")
    with closing(Database(postgres.url("c"))) as database:
        store = Store(database, notify_nobody)
        job = store.submit(vary(OU, name="Niño ≥ 2°"))
        assert [(each.id, each.name) for each in store.page(1, 0, search="Niño").items] == [
            (job.id, "Niño ≥ 2°")
        ]
