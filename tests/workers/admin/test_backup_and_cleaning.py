"""Retention, back-ups, and homes that earlier releases wrote."""

import json
import tarfile
from contextlib import closing
from pathlib import Path

import pytest
from sqlalchemy import update
from typer.testing import CliRunner

import tailrace
from tailrace.output.files import MEDIA_TYPES, export
from tailrace.util.errors import SetupError
from tailrace.util.folders import home_folder, job_folder, uploads_folder
from tailrace_service.cli import operating
from tailrace_workers.admin import backup
from tailrace_workers.admin.missing_files import jobs_without_files
from tailrace_workers.db import tokens
from tailrace_workers.db.database import Database
from tailrace_workers.db.schema import jobs
from tailrace_workers.execution.worker import Worker
from tailrace_workers.execution.worker_pool import notify_nobody
from tailrace_workers.jobs import paces
from tailrace_workers.jobs.store import Store
from tailrace_workers.storage import cleaning, uploads
from tests.compatibility.homes import OUTDATED, differences, outdated_ids
from tests.support.jobs import OU, digits, undisturbed
from tests.support.processes import command
from tests.support.programs import MAP_JOB, write_map
from tests.support.series import table

# Of released revisions. Never edit or remove one. `tests/compatibility` opens the larger homes.
HOMES = sorted((Path(__file__).parents[1] / "homes").glob("*.tar.gz"))


def work(database, units=10**6):
    worker = Worker(database, 600, notify_nobody)
    while units and worker.work_once():
        units -= 1


def test_only_jobs_that_ended_long_ago_are_removed(store, database, models):
    old, recent = (store.submit(OU).id for _ in range(2))
    work(database)
    waiting = store.submit(OU).id
    with database.writing() as connection:
        connection.execute(update(jobs).where(jobs.c.id != recent).values(finished_at=0))
    for name in (old, recent, "0bad"):
        (job_folder(name) / "left").mkdir(parents=True)
    assert (cleaning.clean(database, None), cleaning.clean(database, 30)) == (0, 1)
    assert {job.id for job in store.page(10, 0).items} == {recent, waiting}
    assert [each.parent.name for each in job_folder("").glob("*/*")] == ["0bad"]
    cleaning.clean(database, None, orphans=True)
    assert not [*job_folder("").glob("*/*")]


@pytest.mark.parametrize("to_postgres", [False, True])
def test_a_back_up_in_mid_job_goes_on_in_the_other_database(
    to_postgres, postgres_url, models, tmp_path, monkeypatch
):
    write_map(models)
    source, target = (None, postgres_url) if to_postgres else (postgres_url, None)
    with closing(Database(source)) as database, uploads.IncomingFile() as incoming:
        store = Store(database, notify_nobody)
        done = store.submit(OU).id
        work(database)
        half_done = store.submit(MAP_JOB).id
        monkeypatch.setattr(paces, "GROUP_SECONDS", 0)  # so that each segment has a unit
        work(database, 12)
        assert [*job_folder(half_done).glob("*/state")]
        incoming.write(table().encode())
        series = store.submit({"kind": "series", "data": {"upload": incoming.keep().id}}).id
        tokens.issue(database, "ocean")
        saved = tmp_path / "saved.tar.gz"
        assert backup.back_up(database, saved) == 3
        aside = job_folder(half_done).rename(tmp_path / "aside")
        assert jobs_without_files(database) == [half_done]
        aside.rename(job_folder(half_done))
        with pytest.raises(SetupError, match="in use"):
            backup.restore(database, saved)

    monkeypatch.setenv("TAILRACE_HOME", str(tmp_path / "new home"))
    with closing(Database(target)) as database:
        (cut := tmp_path / "cut.tar.gz").write_bytes(saved.read_bytes()[:-3000])
        with pytest.raises(SetupError, match="not a whole back-up"):
            backup.restore(database, cut)
        assert backup.restore(database, saved) == 3
        assert [*job_folder(half_done).glob("*/state")]
        store = Store(database, notify_nobody)
        new = store.submit(OU).id
        work(database)
        assert digits(store.result(half_done)) == undisturbed(MAP_JOB)
        assert digits(store.result(done)) == digits(store.result(new))
        assert store.result(series).data.count == 3652
        assert [row.owner for row in tokens.listed(database)] == ["ocean"]


@pytest.mark.parametrize("name", ["my%20home", "what?"])
def test_a_back_up_and_its_new_home_can_be_in_a_folder_of_any_name(name, models, monkeypatch):
    (folder := models.with_name(name)).mkdir()
    with closing(Database(None)) as database:
        job_id = Store(database, notify_nobody).submit(OU).id
        backup.back_up(database, folder / "saved.tar")
    monkeypatch.setenv("TAILRACE_HOME", str(folder / "home"))
    with closing(Database(None)) as database:
        assert backup.restore(database, folder / "saved.tar") == 1
        assert Store(database, notify_nobody).get(job_id).model == "ou"


def test_a_back_up_says_when_the_jobs_files_are_not_there(store, database_url, models, tmp_path):
    def back_up(home):
        settings = {"TAILRACE_DATABASE_URL": database_url, "TAILRACE_HOME": str(home)}
        return CliRunner().invoke(operating.commands, ["backup", str(saved)], env=settings)

    saved, wrong, files, ids = tmp_path / "saved.tar", tmp_path / "wrong", [], []
    for text in (table(), table() + "\n"):
        with uploads.IncomingFile() as incoming:
            incoming.write(text.encode())
            files.append(uploads_folder() / incoming.keep().id)
        ids.append(store.submit({"kind": "series", "data": {"upload": files[-1].name}}).id)
    refused = back_up(wrong)
    assert (refused.exit_code, "Set TAILRACE_HOME" in refused.stderr) == (2, True)
    assert (saved.exists(), [*wrong.iterdir()]) == (False, [])

    assert back_up(home_folder()).exit_code == 0
    files[0].unlink()
    partial = back_up(home_folder())
    assert (partial.exit_code, partial.stdout) == (1, "Jobs saved: 2\n")
    assert [each in partial.stderr for each in ids] == [True, False]


@pytest.mark.slow
def test_the_commands_save_restore_and_clean(models, tmp_path):
    with closing(Database(None)) as database:
        store = Store(database, notify_nobody)
        store.cancel(store.submit(OU).id)
    assert command("backup", saved := tmp_path / "a.tar").stdout == "Jobs saved: 1\n"
    assert command("restore", saved, home=tmp_path / "b").stdout == "Jobs restored: 1\n"
    assert command("clean", "--older-than=0", home=tmp_path / "b").stdout == "Jobs deleted: 1\n"


@pytest.mark.slow
@pytest.mark.parametrize("home", HOMES, ids=lambda home: home.name)
def test_a_home_of_any_release_opens_whole(home, models, tmp_path):
    write_map(models)
    with tarfile.open(home) as archive:
        archive.extractall(tmp_path / "home", filter="data")
    then = json.loads((tmp_path / "home" / "expected.json").read_text())
    outdated = outdated_ids(tmp_path / "home")
    with closing(Database(None)) as database:
        store = Store(database, notify_nobody)
        assert {job.id for job in store.page(50, 0).items} == {
            *then["results"],
            *then["unfinished"],
        }
        for job_id, stored in then["results"].items():
            result = store.result(job_id)
            assert not differences(result.model_dump(mode="json"), stored)
            assert all(export(result, suffix) for suffix in MEDIA_TYPES)
        work(database)
        for job_id in then["unfinished"]:
            job = store.get(job_id)
            if job_id in outdated:
                assert (job.status, OUTDATED in job.error) == ("failed", True)
            else:
                assert sampled(store.result(job_id)) == sampled(tailrace.run(job.job))


def sampled(result):
    """A new job may take checks that a stored one did not."""
    return result.repeats, result.probability, result.paths
