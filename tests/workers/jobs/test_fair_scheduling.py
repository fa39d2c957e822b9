"""Whose unit is next, and which worker may take it."""

import pytest
from sqlalchemy import update

from tailrace_workers.db.schema import units
from tailrace_workers.db.tokens import Caller
from tailrace_workers.execution.worker import Worker
from tailrace_workers.execution.worker_pool import notify_nobody
from tailrace_workers.jobs import presence
from tailrace_workers.jobs import store as store_module
from tailrace_workers.jobs.errors import TooManyJobs
from tailrace_workers.jobs.store import Store
from tailrace_workers.scheduling import sweeper
from tailrace_workers.scheduling.leases import Leases, UnitFilter
from tests.support.jobs import OU, WALK
from tests.support.programs import MAP_JOB, write_map


def store_of(database, owner):
    return Store(database, notify_nobody, Caller(owner, False))


def test_a_newcomer_does_not_wait_behind_anothers_many_jobs(database):
    many = [store_of(database, "ocean").submit(OU).id for _ in range(20)]
    leases = Leases(database, 600)
    assert leases.claim().job_id == many[0]
    few = [store_of(database, "ice").submit(OU).id for _ in range(2)]
    assert [leases.claim().job_id for _ in range(5)] == [many[1], few[0], many[2], few[1], many[3]]


def test_one_owner_cannot_fill_the_queue(database, monkeypatch):
    monkeypatch.setattr(store_module, "MAX_UNFINISHED_OF_AN_OWNER", 1)
    ocean = store_of(database, "ocean")
    ocean.cancel(cancelled := ocean.submit(OU).id)
    ocean.submit(OU)
    for more in (lambda: ocean.submit(OU), lambda: ocean.resume(cancelled)):
        with pytest.raises(TooManyJobs, match="1 of your jobs"):
            more()
    assert store_of(database, "ice").submit(OU).owner == "ice"


def test_a_worker_takes_only_the_models_that_it_has(store, database, models, monkeypatch, tmp_path):
    write_map(models)
    external, built_in = store.submit(MAP_JOB).id, store.submit(OU).id
    with monkeypatch.context() as elsewhere:
        elsewhere.setenv("TAILRACE_MODELS", str(tmp_path / "none"))
        assert not Worker(database, 600, notify_nobody, only_models=["brownian"]).work_once()
        bare = Worker(database, 600, notify_nobody)
        while bare.work_once():
            pass
    assert [store.get(each).status for each in (external, built_in)] == ["queued", "succeeded"]
    assert bare.work_once()
    assert store.get(external).status == "running"


def test_the_sweeper_notifies_until_a_worker_with_the_model_hears(store, database):
    job_id = store.submit(WALK).id
    with database.writing() as connection:
        connection.execute(update(units).values(due_at=0))
    for n in range(3):
        presence.announce(database, f"other {n}", None, 600, ["ou", "Brownian", "brownian2"])
    assert sweeper.sweep(database) == 0
    presence.announce(database, "able", None, 600, ["brownian"])
    assert sweeper.sweep(database) == 4
    assert Leases(database, 600).claim(UnitFilter(models=["brownian"])).job_id == job_id
