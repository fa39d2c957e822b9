"""A home folder and a bucket each belong to one database."""

from contextlib import closing

import pytest

from tailrace.util.errors import SetupError
from tailrace.util.folders import home_folder, job_folder
from tailrace_workers.admin import backup
from tailrace_workers.db.database import Database
from tailrace_workers.storage import cleaning, homes, uploads
from tests.support.jobs import OU
from tests.support.processes import command


@pytest.fixture
def other(database):
    """The database that a shell without TAILRACE_DATABASE_URL opens."""
    with closing(Database(None)) as opened:
        yield opened


def test_another_database_is_refused_with_the_address_of_the_right_one(database, other):
    homes.tie(database)
    for use in (homes.check, homes.tie, homes.require):
        use(database)
        with pytest.raises(SetupError, match=f"belongs to .*{database.engine.url.database}"):
            use(other)


def test_so_it_is_by_a_bucket_from_another_home(database, other, tmp_path, monkeypatch):
    monkeypatch.setenv("TAILRACE_STORAGE_URL", f"file://{tmp_path}/bucket")
    homes.tie(database)
    monkeypatch.setenv("TAILRACE_HOME", str(tmp_path / "laptop"))
    with pytest.raises(SetupError, match="The bucket belongs to"):
        homes.require(other)
    homes.require(database)


def test_an_older_home_is_not_given_to_an_empty_database(store, database, other):
    store.submit(OU)
    with pytest.raises(SetupError, match="holds no job"):
        homes.require(other)
    homes.require(database)


def test_files_that_were_there_before_the_tie_are_never_cleaned(database, monkeypatch):
    def leave(name):
        (job_folder(name) / "left").mkdir(parents=True)
        with uploads.IncomingFile() as incoming:
            incoming.write(name.encode())
            return [job_folder(name), home_folder() / "uploads" / incoming.keep().id]

    monkeypatch.setattr(uploads, "UNUSED_SECONDS", -5)
    before = leave("01d")
    homes.tie(database)
    after = leave("0e3")
    assert cleaning.leftovers(database, orphans=True) == after
    cleaning.clean(database, None, orphans=True)
    assert [each.exists() for each in before + after] == [True, True, False, False]


def test_a_restored_database_takes_the_home_over(store, database, other, tmp_path):
    store.submit(OU)
    homes.tie(database)
    backup.back_up(database, tmp_path / "saved.tar")
    backup.restore(other, tmp_path / "saved.tar")
    homes.require(other)
    with pytest.raises(SetupError, match="belongs to"):
        homes.require(database)


@pytest.mark.slow
@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_the_commands_refuse_a_shell_without_the_url(database, database_url, tmp_path):
    homes.tie(database)
    (job_folder("0bad") / "left").mkdir(parents=True)
    for arguments in (["clean"], ["backup", tmp_path / "a.tar"]):
        done = command(*arguments)
        assert (done.returncode, "Set TAILRACE_DATABASE_URL" in done.stderr) == (2, True)
    listed = command("clean", "--dry-run", database_url=database_url).stdout
    assert listed == f"{job_folder('0bad')}\n"
    assert job_folder("0bad").is_dir()
