"""A stored attribution under hand-driven workers, on SQLite and PostgreSQL."""

import json
import random
import time

import pytest
from sqlalchemy import func, select

from tailrace.output.renderers import charts_of
from tailrace.running.status import Extension
from tailrace.schema.job import Stop
from tailrace.util.folders import job_folder
from tailrace_workers.db.schema import jobs, units
from tailrace_workers.execution.worker import Worker
from tailrace_workers.execution.worker_pool import notify_nobody
from tailrace_workers.jobs import presence
from tailrace_workers.jobs.errors import Conflict
from tailrace_workers.storage.cleaning import clean
from tests.support.jobs import ATTRIBUTION, BLOW_UP, digits, undisturbed, vary
from tests.support.programs import copy_example

SWEEP = vary(ATTRIBUTION, change={"sigma": [1.1, 1.6]}, stop={"relative_error": 0.07})
SMALL = vary(
    ATTRIBUTION, event__above=1, method={"name": "mc", "replicas": 50}, stop={"repeats": 4}
)


def work(database, count=10**6):
    worker = Worker(database, 600, notify_nobody)
    while count and worker.work_once():
        count -= 1


def rows(database, table):
    with database.reading() as connection:
        return connection.scalar(select(func.count()).select_from(table))


def test_workers_in_any_order_and_a_cancellation_give_the_digits_of_one_process(database, store):
    chance, workers = random.Random(1), [Worker(database, 600, notify_nobody) for _ in range(3)]
    for name in "abc":
        presence.announce(database, name, None, 600)
    job_id, stages = store.submit(SWEEP).id, set()
    while chance.choice(workers).work_once():
        stages.add(((job := store.get(job_id)).progress.stage or "").partition(":")[0])
        if job.status == "running" and chance.random() < 0.15:
            store.cancel(job_id)
            assert not workers[0].work_once()
            store.resume(job_id)
    assert digits(json.loads(store.result_json(job_id))) == undisturbed(SWEEP)
    assert {"Measuring each world", "Narrowing the ratios"} <= stages
    assert [each.id for each in store.page(10, 0).items] == [job_id]
    assert "times as likely" in store.get(job_id).progress.note


def test_an_extension_counts_the_work_done_and_a_world_is_not_acted_on_alone(database, store):
    job_id = store.submit(SMALL).id
    work(database)
    assert store.result(f"{job_id}01").job.model.params["sigma"] == 1.2
    for act in (
        store.cancel,
        store.delete,
        lambda world: store.carry_on(world, Extension(stop=Stop(repeats=9))),
    ):
        with pytest.raises(Conflict, match=f"one world of the attribution {job_id}"):
            act(f"{job_id}01")
    store.carry_on(job_id, Extension(stop=Stop(repeats=10)))
    work(database)
    longer = undisturbed(vary(SMALL, stop__repeats=10))
    assert digits(store.result(job_id))["changes"][0]["result"] == longer["changes"][0]["result"]


def test_a_world_that_fails_fails_the_whole_and_is_named(database, store):
    model = {"drift": {"x": "k * x**3 - x"}, "params": {"k": 0}}
    job = vary(BLOW_UP, model=BLOW_UP["model"] | model, change={"k": 1}, method={"name": "mc"})
    job_id = store.submit(vary(job, stop={"repeats": 2})).id
    work(database)
    assert store.get(job_id).status == "failed"
    assert store.get(job_id).error.startswith("For k 1: The model blew up")
    assert rows(database, units) == 0


@pytest.mark.parametrize("way", ["delete", "expire"])
def test_its_worlds_and_their_files_go_with_it(database, store, way):
    model = {"name": "lorenz96", "params": {"sites": 6}, "dt": 0.05, "spinup": 5}
    event = {"kind": "average", "observable": "energy", "above": 10, "horizon": 1}
    job = vary(SMALL, model=model, event=event, change={"forcing": 9}, paths={"fields": ["x"]})
    job_id = store.submit(job).id
    work(database)
    assert "difference-x" in charts_of(store.result(job_id))
    assert len([*job_folder("").glob(f"{job_id}*")]) == 3
    if way == "delete":
        store.delete(job_id)
    else:
        time.sleep(0.01)
        assert clean(database, 1e-9) == 1
    assert (rows(database, jobs), [*job_folder("").glob("*")]) == (0, [])


def test_a_costly_models_worlds_run_in_segments(database, store, models):
    copy_example(models, "pendulum")
    event = {"kind": "average", "observable": "angle", "above": 0.1, "horizon": 4}
    job = vary(SMALL, model={"name": "pendulum"}, event=event, change={"damping": 0.1})
    job = vary(job, method__replicas=5, stop={"total_steps": 2000})
    job_id = store.submit(job).id
    work(database)
    assert digits(store.result(job_id)) == undisturbed(job)
