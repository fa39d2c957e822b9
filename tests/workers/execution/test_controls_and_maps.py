"""Control runs and maps under hand-driven workers, on SQLite and PostgreSQL."""

import numpy as np
import pytest

import tailrace
from tailrace.running.status import extension_of
from tailrace.simulation.controls import open_control
from tailrace.util.folders import control_folder, job_folder
from tailrace_workers.admin.backup import back_up, restore
from tailrace_workers.db.database import Database
from tailrace_workers.db.tokens import Caller
from tailrace_workers.execution.worker import Worker
from tailrace_workers.execution.worker_pool import notify_nobody
from tailrace_workers.jobs.errors import Conflict
from tailrace_workers.jobs.store import Store
from tailrace_workers.storage.cleaning import clean
from tests.support.gridded import HEAT_WAVE, WEATHER
from tests.support.jobs import digits, vary
from tests.support.programs import write_model
from tests.workers.execution.test_segments import work

CONTROL = {"kind": "control", "seed": 1, "model": {"name": "weather"}, "length": 48, "runs": 3}
SMALL = vary(HEAT_WAVE, method__replicas=8, event__above=0.5)


@pytest.fixture(autouse=True)
def _weather(models):
    write_model(models / "weather", WEATHER)


def series(control_id):
    return open_control(control_id, None).column("x")


def test_workers_share_its_runs(store, database):
    job = store.submit(CONTROL)
    workers = [Worker(database, 600, notify_nobody) for _ in range(4)]
    *leases, none = [each.leases.claim() for each in workers]
    assert ([lease.piece for lease in leases], none) == ([0, 1, 2], None)
    for worker, lease in zip(workers, leases, strict=False):
        worker.attempt(lease).run()
    assert store.get(job.id).progress.note == "12.0 of 48 days"


@pytest.mark.parametrize(
    "control",
    [CONTROL, vary(CONTROL, model={"name": "ou", "dt": 0.25, "start": "stationary"})],
    ids=["program", "equations"],
)
def test_an_interrupted_and_extended_control_is_one_long_run(store, database, control):
    job = store.submit(vary(control, length=18))
    work(database, 1)
    store.cancel(job.id)
    store.resume(job.id)
    work(database)
    assert store.result(job.id).length == 18
    store.carry_on(job.id, extension_of({"length": 48}))
    work(database)
    assert store.result(job.id).length == 48
    assert np.array_equal(series(job.id), series(tailrace.run(control).id))
    assert len({*series(job.id)[:, -1]}) == 3
    for further in ({"length": 10}, {"repeats": 3}):
        with pytest.raises(tailrace.JobRefused):
            store.carry_on(job.id, extension_of(further))


def test_a_job_keeps_its_digits_while_its_control_grows_and_holds_it_back(store, database):
    control = store.submit(CONTROL)
    work(database)
    job = vary(SMALL, model__control=control.id)
    before, stored = digits(tailrace.run(job)), store.submit(job)
    with pytest.raises(Conflict, match="An unfinished job uses"):
        store.delete(control.id)
    store.carry_on(control.id, extension_of({"length": 96}))
    work(database)
    assert digits(store.result(stored.id)) == before
    assert clean(database, 0, orphans=True) == 1
    assert store.result(control.id).length == 96
    store.delete(control.id)
    assert not control_folder(control.id).exists()


def test_another_owners_control_does_not_exist_but_the_operators_does(store, database):
    mine, theirs = (Store(database, notify_nobody, Caller(name, False)) for name in "ab")
    shared, private = store.submit(CONTROL), theirs.submit(CONTROL)
    work(database)
    assert mine.submit(vary(SMALL, model__control=shared.id)).status == "queued"
    for job in (vary(SMALL, model__control=private.id), {"data": {"control": private.id}}):
        with pytest.raises(tailrace.JobRefused, match="no control run"):
            mine.submit(job)
    with pytest.raises(tailrace.JobRefused, match="reads no path"):
        mine.submit(CONTROL | {"existing": {"restarts": "a", "table": "b"}})


def test_maps_follow_an_extension_and_keep_few_files(store, database):
    job = store.submit(vary(SMALL, paths__mapped=3, paths__keep=0))
    work(database)
    store.carry_on(job.id, extension_of({"repeats": 4}))
    work(database)
    alone = tailrace.run(vary(SMALL, paths__mapped=3, paths__keep=0, stop__repeats=4))
    assert store.result(job.id).to_xarray().equals(alone.to_xarray())
    assert len([*job_folder(job.id).glob("maps-*")]) == 1
    # Each repeat's first 8 segments, and the 3 of each of 4 paths. There were 24 in a repeat.
    assert 32 <= len([*job_folder(job.id).glob("fields/*/*")]) <= 32 + 12
    store.delete(job.id)
    assert not job_folder(job.id).exists()


def test_lost_fields_cost_only_the_maps(store, database):
    job = store.submit(SMALL)
    work(database)
    for file in job_folder(job.id).glob("fields/*/*"):
        file.write_bytes(file.read_bytes()[:100])
    store.carry_on(job.id, extension_of({"repeats": 3}))
    work(database)
    result = store.result(job.id)
    assert result.probability == tailrace.run(vary(SMALL, stop__repeats=3)).probability
    assert (result.fields, result.warnings[-1].code) == (None, "maps_not_made")


def test_a_back_up_holds_controls_and_maps(store, database, tmp_path, monkeypatch):
    control = store.submit(CONTROL)
    work(database)
    job = store.submit(vary(SMALL, model__control=control.id))
    work(database)
    before, values = store.result(job.id).to_xarray(), series(control.id)
    back_up(database, tmp_path / "all.tar")
    monkeypatch.setenv("TAILRACE_HOME", str(tmp_path / "new home"))
    restored = Database(f"sqlite:///{tmp_path}/new.db")
    restore(restored, tmp_path / "all.tar")
    assert Store(restored, notify_nobody).result(job.id).to_xarray().equals(before)
    assert np.array_equal(series(control.id), values)
    restored.close()
