"""Stored jobs that keep an ensemble, and those that wait for their own control run."""

import json

import pytest
import xarray

import tailrace
from tailrace.running.status import Extension, extension_of
from tailrace.schema.job import Stop
from tailrace.util.errors import JobRefused
from tailrace_workers.admin.backup import back_up, restore
from tailrace_workers.db.database import Database
from tailrace_workers.db.tokens import Caller
from tailrace_workers.execution.worker import Worker
from tailrace_workers.execution.worker_pool import notify_nobody
from tailrace_workers.jobs.errors import Conflict, NoSuchJob
from tailrace_workers.jobs.store import Store
from tests.support.gridded import CONTROL, HEAT_WAVE, RING, WEATHER
from tests.support.jobs import digits, undisturbed, vary
from tests.support.programs import write_model

STUDY = vary(RING, model__control={"length": 400, "runs": 4}, event__anomaly=True, event__above=2)
SECOND = HEAT_WAVE["event"] | {"kind": "final", "above": 1}


def work(store):
    worker = Worker(store.database, 60, notify_nobody)
    while worker.work_once():
        pass


def answer(store, job):
    job_id = store.submit(job).id
    work(store)
    return store.result(job_id)


def of(store, owner):
    return Store(store.database, notify_nobody, Caller(owner, False))


def test_an_ensemble_is_its_owners_grows_with_its_job_and_goes_with_it(store, models, tmp_path):
    write_model(models / "weather", WEATHER)
    ocean, ice = of(store, "ocean"), of(store, "ice")
    first = answer(ocean, HEAT_WAVE)
    asked = {"ensemble": first.id, "event": SECOND, "paths": {"fields": ["heat"]}}
    here = tailrace.run(HEAT_WAVE)
    second, same = answer(ocean, asked), tailrace.run(asked | {"ensemble": here.id})
    assert (second.probability, second.curve, second.fields) == (
        same.probability,
        same.curve,
        same.fields,
    )
    assert second.fields.paths > 10
    with pytest.raises(JobRefused, match="ensemble: there is no ensemble"):
        ice.submit(asked)
    with pytest.raises(NoSuchJob):
        ice.write_ensemble(first.id, tmp_path / "runs.nc", "nc")

    ocean.carry_on(first.id, Extension(stop=Stop(repeats=3)))
    work(store)
    with xarray.open_dataset(
        ocean.write_ensemble(first.id, tmp_path / "runs.nc", "nc"), decode_timedelta=False
    ) as runs:
        assert runs.sizes["member"] == 120
    queued = ocean.submit(asked).id
    ocean.delete(first.id)
    work(store)
    assert "may have been deleted" in ocean.get(queued).error
    with pytest.raises(JobRefused, match="may have been deleted"):
        ocean.submit(asked)
    assert ocean.result(second.id).curve == second.curve


def test_a_control_runs_ensemble_is_for_whoever_can_use_the_control(store):
    ocean, ice = of(store, "ocean"), of(store, "ice")
    asked = {"ensemble": answer(ocean, CONTROL).id, "event": RING["event"]}
    with pytest.raises(JobRefused, match="another user's"):
        ice.submit(asked)
    ocean.share(asked["ensemble"])
    assert answer(ice, asked).probability.estimate > 0
    ocean.delete(asked["ensemble"])
    with pytest.raises(JobRefused, match="deleted"):
        ice.submit(asked)


def test_a_back_up_has_the_ensembles(store, tmp_path, monkeypatch):
    asked = {
        "ensemble": answer(store, vary(RING, paths={"ensemble": True})).id,
        "event": RING["event"],
    }
    before = answer(store, asked)
    back_up(store.database, tmp_path / "saved.tar")
    monkeypatch.setenv("TAILRACE_HOME", str(tmp_path / "new home"))
    restore(database := Database(f"sqlite:///{tmp_path}/new.db"), tmp_path / "saved.tar")
    assert digits(answer(Store(database, notify_nobody), asked)) == digits(before)
    database.close()


@pytest.mark.parametrize("more", [{}, {"change": {"forcing": 9}, "event__anomaly": None}])
def test_studies_wait_for_one_control_run_and_give_the_digits_of_one_process(store, more):
    job = vary(STUDY, **more)
    one, other = store.submit(job), store.submit(job | {"seed": 2})
    [control] = (each for each in store.page(9, 0).items if each.kind == "control")
    assert store.awaited_by(one.id) == store.awaited_by(other.id) == control.id
    with pytest.raises(Conflict, match="has not begun"):
        store.carry_on(one.id, Extension(stop=Stop(repeats=9)))
    with pytest.raises(Conflict, match="An unfinished job uses"):
        store.delete(control.id)
    work(store)
    result = store.result(one.id)
    assert digits(result) == undisturbed(job)
    assert store.get(other.id).status == "succeeded"
    again = answer(store, json.loads(result.job.model_dump_json()))
    assert again.cost.steps == result.cost.steps
    assert store.page(9, 0).total == 4


def test_a_study_fails_with_its_control_and_resuming_it_resumes_both(store):
    job_id = store.submit(STUDY).id
    store.cancel(control := store.awaited_by(job_id))
    assert store.get(job_id).error == f"Its control run {control} did not finish. It was cancelled."
    store.resume(job_id)
    work(store)
    assert digits(store.result(job_id)) == undisturbed(STUDY)


def test_another_owners_private_control_is_not_taken(store):
    ocean, ice = of(store, "ocean"), of(store, "ice")
    private = answer(ocean, CONTROL).id
    assert ice.get(ice.submit(STUDY).id).job.model.control != private
    assert ocean.get(ocean.submit(STUDY).id).job.model.control == private


def test_the_first_part_of_a_longer_control_is_taken_even_if_it_has_no_row(store):
    control = answer(store, CONTROL | {"keep_every": 1}).id
    store.carry_on(control, extension_of({"length": 800}))
    work(store)
    study = vary(STUDY, model__control__keep_every=1)
    assert store.submit(study).job.model.control == control
    own = tailrace.run(CONTROL | {"seed": 2}).id
    assert store.submit(vary(STUDY, model__control__seed=2)).job.model.control == own
