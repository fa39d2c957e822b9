"""A finished result outlasts extensions and deletions, on SQLite and PostgreSQL."""

import shutil
from concurrent.futures import ThreadPoolExecutor, wait

import pytest

import tailrace
from tailrace.running.kept.replaying import replay
from tailrace.running.status import extension_of
from tailrace.simulation import controls
from tailrace.util.folders import control_folder, job_folder
from tailrace_workers.admin.missing_files import jobs_without_files
from tailrace_workers.db.tokens import Caller
from tailrace_workers.execution.worker import Worker
from tailrace_workers.execution.worker_pool import notify_nobody
from tailrace_workers.jobs import inputs
from tailrace_workers.jobs import store as store_module
from tailrace_workers.jobs.errors import Conflict
from tailrace_workers.jobs.store import Store
from tailrace_workers.storage import cleaning
from tests.support.gridded import HEAT_WAVE, WEATHER
from tests.support.jobs import ATTRIBUTION, OU, digits, undisturbed, vary
from tests.support.programs import write_model

CONTROL = {"kind": "control", "seed": 1, "model": {"name": "weather"}, "length": 12, "runs": 2}
MAPPED = vary(
    HEAT_WAVE,
    method__replicas=5,
    event__above=0,
    paths=HEAT_WAVE["paths"] | {"mapped": 2, "keep": 1, "restarts": 1},
)
SMALL = vary(
    ATTRIBUTION, event__above=1, method={"name": "mc", "replicas": 50}, stop={"repeats": 4}
)


@pytest.fixture(autouse=True)
def _weather(models):
    write_model(models / "weather", WEATHER)


def work(store, until=lambda: False):
    worker = Worker(store.database, 600, notify_nobody)
    while not until() and worker.work_once():
        pass


def finished(store, job):
    job_id = store.submit(job).id
    work(store)
    assert store.get(job_id).status == "succeeded"
    return job_id


def extend(store, job_id, **further):
    return store.carry_on(job_id, extension_of(further))


def replayed(store, job_id, folder):
    folder.mkdir()
    replay(*inputs.stored_path(store.database, store.caller, job_id, 0, "ID"), folder)
    return (folder / "observables.csv").read_text()


def test_a_result_stays_with_its_files_and_paths_until_a_newer_one_replaces_it(store, tmp_path):
    job_id = finished(store, MAPPED)

    def shown(name):
        restarts = sorted(each.name for each in store.restarts(job_id).rglob("*"))
        path = replayed(store, job_id, tmp_path / name)
        return store.result_json(job_id), store.maps(job_id), restarts, path

    before = shown("before")
    assert extend(store, job_id, repeats=1000).has_result
    work(store, lambda: store.get(job_id).progress.repeats >= 6)
    assert shown("running") == before
    assert store.cancel(job_id).status == "cancelled"
    cleaning.clean(store.database, None, orphans=True)
    assert shown("cancelled") == before
    with pytest.raises(tailrace.JobRefused, match="already done 2;"):
        extend(store, job_id, repeats=1)
    assert store.get(job_id).progress.repeats >= 6

    extend(store, job_id, repeats=3)
    work(store)
    alone = tailrace.run(vary(MAPPED, stop__repeats=3), restarts=tmp_path / "alone")
    assert store.result(job_id).to_xarray().equals(alone.to_xarray())
    files = [each.name[:9] for each in job_folder(job_id).iterdir() if each.name != "fields"]
    assert sorted(each.partition("-")[0] for each in files) == ["ensemble", "maps", "restarts"]


@pytest.mark.parametrize(
    ("job", "old", "between", "far", "units"),
    [
        (OU, {"repeats": 20}, {"repeats": 21}, {"repeats": 10**6}, 1),
        (SMALL, {"repeats": 4}, {"repeats": 5}, {"repeats": 10**6}, 3),
        (CONTROL, {"length": 12}, {"length": 16}, {"length": 10**4}, 12),
    ],
    ids=["probability", "attribution", "control"],
)
def test_a_cancelled_extension_can_go_back_to_the_old_size_or_any_above(
    store, job, old, between, far, units
):
    job_id = finished(store, job)
    before, result = store.get(job_id), store.result_json(job_id)
    for size in (old, between):
        extend(store, job_id, **far)
        worker = Worker(store.database, 600, notify_nobody)
        assert all(worker.work_once() for _ in range(units))
        assert store.cancel(job_id).progress != before.progress
        assert store.result_json(job_id) == result
        back = extend(store, job_id, **size)
        assert (back == before) == (size == old)
        assert store.result_json(job_id) == result
        if job is CONTROL and size == old:
            assert controls.open_control(job_id, None).length == 12
    work(store)
    alone = tailrace.run(vary(job, **(between if job is CONTROL else {"stop": between})))
    found, expected = digits(store.result(job_id)), digits(alone)
    key = {"control": "observables", "attribution": "changes"}.get(back.kind, "probability")
    assert found[key] == expected[key]


def test_the_worlds_show_what_their_attribution_shows(store):
    job_id = finished(store, SMALL)
    before = store.result_json(world := f"{job_id}00")
    extend(store, job_id, repeats=6)
    work(store, lambda: store.get(world).progress.repeats == 6 and store.get(world).finished_at)
    assert store.result_json(world) == before
    work(store)
    assert store.result(world).repeats == store.result(job_id).reference.repeats == 6


def test_an_extension_that_fails_leaves_the_result(store):
    job_id = finished(store, OU)
    before = store.result_json(job_id)
    extend(store, job_id, repeats=30)
    leases = Worker(store.database, 600, notify_nobody).leases
    leases.fail(leases.claim(), tailrace.JobFailed("The disk is full."))
    assert (store.get(job_id).status, store.result_json(job_id)) == ("failed", before)
    store.resume(job_id)
    work(store)
    assert digits(store.result(job_id)) == undisturbed(vary(OU, stop={"repeats": 30}))


def test_a_control_of_equations_says_which_lengths_it_can_still_have(store):
    model = {"name": "ou", "dt": 0.25, "start": "stationary"}
    job_id = finished(store, vary(CONTROL, model=model))
    extend(store, job_id, length=100)
    work(store, lambda: controls.open_control(job_id, None).length == 100)
    store.cancel(job_id)
    with pytest.raises(tailrace.JobRefused, match="give 100 or more, or 12 to go back"):
        extend(store, job_id, length=50)
    assert extend(store, job_id, length=12).status == "succeeded"
    assert controls.open_control(job_id, None).column("x").shape == (2, 24)
    assert controls.open_control(job_id, 100).column("x").shape == (2, 200)


def test_a_resume_does_not_undo_an_extension_that_gets_the_lock_first(store, monkeypatch):
    store.cancel(job_id := store.submit(OU).id)
    writing = store.database.writing

    def after_an_extension():
        monkeypatch.setattr(store.database, "writing", writing)
        extend(store, job_id, repeats=77)
        return writing()

    monkeypatch.setattr(store.database, "writing", after_an_extension)
    assert store.resume(job_id).job.stop.repeats == 77


def test_a_deleted_control_serves_its_jobs_and_goes_with_the_last_of_them(store, tmp_path):
    control = finished(store, CONTROL)
    job = vary(MAPPED, model__control=control, paths={"keep": 1})
    longer = digits(tailrace.run(vary(job, stop__repeats=3)))
    other = Store(store.database, notify_nobody, Caller("ice", False))
    done, stopped = finished(store, job), other.cancel(other.submit(job).id).id
    assert store.dependents(control).ids == [done, stopped]
    assert f"used by 2 jobs ({done}, {stopped})" in store.dependents(control).notice
    assert store.dependents(done).notice is None

    store.delete(control)
    cleaning.clean(store.database, None, orphans=True)
    for new in (job, {"data": {"control": control}}):
        with pytest.raises(tailrace.JobRefused, match="no control run"):
            store.submit(new)
    extend(store, done, repeats=3)
    other.resume(stopped)
    work(store)
    assert store.result(done).probability.estimate == longer["probability"]["estimate"]
    assert store.result(stopped).repeats == 2
    storyline = vary(job, model={"name": "weather", "start": {"job": done, "before": 1}})
    assert store.filled(inputs.from_outside(storyline)).model.start.origin.model.control == control
    store.delete(done)
    assert control_folder(control).is_dir()
    assert cleaning.clean(store.database, 0) == 1
    assert not control_folder(control).exists()


def test_a_job_that_arrives_as_its_control_is_deleted_is_refused_or_keeps_it(store, monkeypatch):
    first, second = (finished(store, CONTROL) for _ in range(2))
    insert_job, deletions = store_module.insert_job, []

    def deleted_once_checked(job, owner):
        store.delete(first)
        return job

    with monkeypatch.context() as patch:
        patch.setattr(inputs, "with_its_file_kept", deleted_once_checked)
        with pytest.raises(tailrace.JobRefused, match="no control run"):
            store.submit(vary(MAPPED, model__control=first))

    def deleted_while_stored(*arguments):
        deletions.append(threads.submit(store.delete, second))
        wait(deletions, timeout=0.3)  # in vain, if it is held up as it should be
        return insert_job(*arguments)

    monkeypatch.setattr(store_module, "insert_job", deleted_while_stored)
    with ThreadPoolExecutor(1) as threads:
        store.submit(vary(MAPPED, model__control=second))
    assert "An unfinished job uses" in str(deletions[0].exception())


def test_a_job_whose_controls_files_are_gone_refuses_to_go_on_and_keeps_its_result(store):
    job_id = finished(store, vary(MAPPED, model__control=(control := tailrace.run(CONTROL).id)))
    cleaning.clean(store.database, None, orphans=True)
    shutil.rmtree(control_folder(control))
    with pytest.raises(Conflict, match=f"control run {control} are gone"):
        extend(store, job_id, repeats=3)
    assert (store.get(job_id).status, store.result(job_id).repeats) == ("succeeded", 2)


@pytest.mark.parametrize("job", [MAPPED, CONTROL], ids=["probability", "control"])
def test_an_export_whose_maps_are_missing_is_refused(store, job):
    job_id = finished(store, job)
    assert store.result_to_export(job_id, "nc").has_maps
    assert jobs_without_files(store.database) == []
    next(job_folder(job_id).glob("maps-*")).unlink()
    assert jobs_without_files(store.database) == [job_id]
    for read in (store.maps, lambda each: store.result_to_export(each, "nc")):
        with pytest.raises(Conflict, match="maps is missing"):
            read(job_id)
    assert store.result_to_export(job_id, "json").job.seed == 1


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_a_control_run_looks_at_each_chunk_a_fixed_number_of_times(store, monkeypatch):
    looks, chunk_folder, counts = [], controls.chunk_folder, []
    monkeypatch.setattr(controls, "chunk_folder", lambda *at: looks.append(1) or chunk_folder(*at))
    for length in (10, 50):
        looks.clear()
        result = store.result(finished(store, vary(CONTROL, length=length, keep_every=1)))
        counts.append(len(looks) / result.starts)
    assert counts[1] <= counts[0]


@pytest.mark.parametrize("keys", [{"length": 1e-12}, {"keep_every": 1e-12}])
def test_a_control_run_has_at_least_one_step(keys):
    model = {"name": "ou", "dt": 0.25, "start": "stationary"}
    result = tailrace.run(vary(CONTROL, model=model, **keys))
    assert (result.job.keep_every, result.length) == (0.25, 0.5 if "length" in keys else 12)
