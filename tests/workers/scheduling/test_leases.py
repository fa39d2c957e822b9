"""The rows under hand-driven workers, on SQLite and PostgreSQL."""

import json
import random
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from sqlalchemy import func, select, update

from tailrace.running.concluding.conclusion import conclude
from tailrace.running.sampling.repeats import run_repeats
from tailrace.running.sampling.stopping import allowance
from tailrace.running.status import Extension
from tailrace.schema.job import Stop
from tailrace_workers.db.schema import jobs, units
from tailrace_workers.execution import repeat_attempts, worker
from tailrace_workers.execution.worker_pool import notify_nobody
from tailrace_workers.jobs import presence
from tailrace_workers.jobs import store as store_module
from tailrace_workers.jobs.errors import Conflict, TooManyJobs
from tailrace_workers.scheduling import sweeper
from tailrace_workers.scheduling.leases import MAX_ATTEMPTS, LeaseLost, Leases
from tests.support.jobs import OU, SOMETIMES_BLOWS_UP, WALK, digits, undisturbed, vary


@pytest.fixture
def leases(database):
    return Leases(database, lease_seconds=600)


def announce(database, count):
    for n in range(count):
        presence.announce(database, f"worker {n}", None, 600)


def expire_all(database):
    with database.writing() as connection:
        connection.execute(update(units).values(due_at=0))
    sweeper.expire_leases(database)


def finish(leases, lease, pace=0.01):
    study, pool = lease.study, lease.pool
    if lease.stopped_by:
        leases.finish(lease, conclude(study, pool, lease.stopped_by, 0, lambda steps: None))
        return
    limit = allowance(study, pool)
    batch = run_repeats(study, lease.span, limit, lambda steps: None, pool.path_statistics)
    leases.commit(lease, batch, busy_seconds=0.001, pace=pace)


def drain(leases):
    """Work until nothing is left, and return the repeats that were run."""
    run = []
    while lease := leases.claim():
        finish(leases, lease)
        run += lease.span
    return run


def outcome(store, job_id):
    return store.get(job_id).error or digits(json.loads(store.result_json(job_id)))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "job",
    [
        vary(WALK, stop={"relative_error": 0.1}),
        vary(WALK, stop={"steps": 300_000}),
        vary(SOMETIMES_BLOWS_UP, stop={"repeats": 5000}),
    ],
    ids=["precision", "steps", "blows up"],
)
def test_no_order_of_claims_commits_and_lost_leases_changes_the_outcome(
    database, store, leases, job, seed
):
    chance, held, expiries = random.Random(seed), [], 0
    announce(database, 5)
    job_id = store.submit(job).id
    while store.get(job_id).status in ("queued", "running"):
        action = chance.random()
        if action < 0.5 and (lease := leases.claim()):
            held.append(lease)
        elif action > 0.9 and expiries < MAX_ATTEMPTS - 1:
            expire_all(database)
            expiries += 1
        elif held:
            lease = held.pop(chance.randrange(len(held)))
            for _ in range(chance.choice([1, 2])):  # as if the first answer had been lost
                try:
                    finish(leases, lease, pace=chance.choice([0.5, 0.05, 0.005]))
                except LeaseLost:
                    break
    assert outcome(store, job_id) == undisturbed(job)


def test_a_unit_goes_to_one_claimant_only(database, store, leases):
    announce(database, 20)
    store.submit(vary(OU, stop={"repeats": 10_000}))
    with ThreadPoolExecutor(8) as pool:
        claimed = [lease for lease in pool.map(lambda _: leases.claim(), range(40)) if lease]
    repeats = sorted(repeat for lease in claimed for repeat in lease.span)
    assert len(claimed) == 20
    assert repeats == list(range(len(repeats)))


def test_a_worker_presumed_dead_can_change_nothing(database, store, leases):
    job_id = store.submit(OU).id
    stale = leases.claim()
    assert leases.claim() is None
    expire_all(database)
    fresh = leases.claim()
    assert fresh.span == stale.span
    for write in (lambda: finish(leases, stale), lambda: leases.renew(stale, 1, 1)):
        with pytest.raises(LeaseLost):
            write()
    assert store.get(job_id).progress.repeats == 0


def test_a_heartbeat_keeps_the_lease_and_shows_progress(database, store, leases):
    job_id = store.submit(OU).id
    lease = leases.claim()
    with database.writing() as connection:
        connection.execute(update(units).values(due_at=0))
    leases.renew(lease, steps=1234, busy_seconds=0)
    sweeper.expire_leases(database)
    assert leases.claim() is None
    assert store.get(job_id).progress.steps == 1234


def test_a_unit_that_keeps_killing_its_worker_fails_the_job_which_can_be_resumed(
    database, store, leases
):
    job_id = store.submit(OU).id
    for _ in range(MAX_ATTEMPTS):
        assert leases.claim()
        expire_all(database)
    assert store.get(job_id).status == "failed"
    assert "worker died" in store.get(job_id).error
    store.carry_on(job_id, Extension(stop=Stop(**OU["stop"])))
    drain(leases)
    assert outcome(store, job_id) == undisturbed(OU)


def test_an_error_in_a_worker_is_retried_and_then_reported(database, store, monkeypatch):
    def broken(*_):
        raise MemoryError("none left")

    monkeypatch.setattr(repeat_attempts, "run_repeats", broken)
    job_id, hand = store.submit(OU).id, worker.Worker(database, 600, notify_nobody)
    assert sum(iter(hand.work_once, False)) == MAX_ATTEMPTS
    assert "MemoryError: none left" in store.get(job_id).error


def test_stopping_a_worker_uses_up_no_attempt(store, leases):
    job_id = store.submit(OU).id
    for _ in range(2 * MAX_ATTEMPTS):
        leases.give_back(leases.claim(), None)
    drain(leases)
    assert store.get(job_id).status == "succeeded"


@pytest.mark.slow
def test_jobs_take_turns(store, leases):
    ids = [store.submit(vary(OU, stop={"repeats": 10**6})).id for _ in range(2)]
    served = []
    for _ in range(4):
        finish(leases, lease := leases.claim(), pace=1)
        served.append(lease.job_id)
    assert served == ids * 2


@pytest.mark.parametrize(
    "first_stop", [{"repeats": 37}, {"relative_error": 0.1}, {"steps": 2_000_000}, {"steps": 10}]
)
def test_an_extended_job_equals_one_that_asked_at_once_and_redoes_nothing(
    store, leases, first_stop
):
    job_id = store.submit(vary(OU, stop=first_stop)).id
    drain(leases)
    done = store.get(job_id).progress.repeats
    assert store.carry_on(job_id, Extension(stop=Stop(repeats=150))).progress.repeats >= done
    assert min(drain(leases)) >= done
    assert outcome(store, job_id) == undisturbed(vary(OU, stop={"repeats": 150}))


def test_a_cancelled_job_keeps_finished_units_even_beyond_a_gap(database, store, leases):
    announce(database, 2)
    job_id = store.submit(OU).id
    first, second = leases.claim(), leases.claim()
    finish(leases, second)
    store.cancel(job_id)
    with pytest.raises(LeaseLost):
        finish(leases, first)
    store.carry_on(job_id, Extension(stop=Stop(**OU["stop"])))
    assert sorted(drain(leases)) == list(first.span)
    assert outcome(store, job_id) == undisturbed(OU)


def test_pooled_and_deleted_work_leaves_no_rows(database, store, leases):
    store.submit(vary(OU, stop={"repeats": 300}))
    drain(leases)
    store.delete(store.submit(OU).id)
    with database.reading() as connection:
        assert connection.scalar(select(func.count()).select_from(units)) == 0


def test_the_sweeper_notifies_for_a_lost_message_and_feeds_new_workers(database, store, leases):
    store.submit(OU)
    expire_all(database)
    assert sweeper.sweep(database) == 0  # nobody to hear it
    announce(database, 1)
    assert sweeper.sweep(database) == 1
    store.submit(vary(OU, stop={"repeats": 10_000}))
    leases.claim(), leases.claim()
    assert sweeper.sweep(database) == 0
    announce(database, 4)
    assert sweeper.sweep(database) == 3


def test_a_job_begun_under_another_version_is_never_continued(database, store, leases):
    job_id = store.submit(OU).id
    with database.writing() as connection:
        connection.execute(update(jobs).values(method_version=0))
    assert leases.claim() is None
    assert "ams has changed" in store.get(job_id).error
    with pytest.raises(Conflict, match="ams has changed"):
        store.carry_on(job_id, Extension(stop=Stop(repeats=50)))


def test_simultaneous_submissions_with_one_key_make_one_job(store):
    with ThreadPoolExecutor(8) as pool:
        ids = set(pool.map(lambda _: store.submit(vary(OU, seed=None), "key").id, range(16)))
    assert len(ids) == store.page(10, 0).total == 1


def test_the_number_of_unfinished_jobs_is_limited(store, monkeypatch):
    monkeypatch.setattr(store_module, "MAX_UNFINISHED_JOBS", 1)
    first = store.submit(OU)
    with pytest.raises(TooManyJobs):
        store.submit(OU)
    store.cancel(first.id)
    assert store.submit(OU).status == "queued"


@pytest.mark.slow
def test_a_pilot_runs_once_however_often_the_job_is_interrupted(database, store, leases):
    announce(database, 3)
    job = vary(OU, method=None, model__dt=0.1, stop={"repeats": 12})
    job_id, lost = store.submit(job).id, leases.claim()
    assert leases.claim() is None
    expire_all(database)
    finish(leases, leases.claim(), pace=None)
    with pytest.raises(LeaseLost):
        finish(leases, lost)
    store.cancel(job_id)
    store.resume(job_id)
    assert sorted(drain(leases)) == list(range(12))
    assert outcome(store, job_id) == undisturbed(job)


@pytest.mark.parametrize("worker_lives", [True, False])
def test_after_an_outage_a_worker_has_a_whole_lease_in_which_to_renew(
    store, database, leases, monkeypatch, worker_lives
):
    clock = SimpleNamespace(seconds=0, monotonic=lambda: clock.seconds)
    monkeypatch.setattr(sweeper, "time", clock)
    outages = sweeper.Outages(10)
    store.submit(OU)
    lease = leases.claim()

    def is_held_at(second):
        clock.seconds = second
        sweeper.sweep(database, outages)
        with database.reading() as connection:
            return bool(connection.scalar(select(func.count()).where(units.c.token == lease.token)))

    assert is_held_at(1)
    with database.writing() as connection:
        connection.execute(update(units).values(due_at=0))
    assert all(is_held_at(second) for second in range(13, 23))
    if worker_lives:
        leases.renew(lease, 0, 0)
    assert is_held_at(23) == worker_lives
