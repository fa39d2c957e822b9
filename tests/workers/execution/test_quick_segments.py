"""Leasing, running and booking many segments at once, and who waits for whom."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sqlalchemy import update

from tailrace.simulation.segments import checkpoints
from tailrace.simulation.segments.segment import Segment
from tailrace_workers.db.schema import jobs, units
from tailrace_workers.execution import segment_attempts
from tailrace_workers.execution.worker import Worker
from tailrace_workers.execution.worker_pool import notify_nobody
from tailrace_workers.jobs import paces, presence
from tailrace_workers.jobs.fair_scheduling import shares_of
from tailrace_workers.jobs.paces import Paces
from tailrace_workers.scheduling import sweeper
from tests.support.jobs import digits, undisturbed, vary
from tests.support.programs import MAP_JOB, copy_example, write_map
from tests.workers.execution.test_segments import CLONING, work

WIDE = vary(CLONING, method__replicas=60)


@pytest.fixture
def worker(database, models):
    copy_example(models, "pendulum")
    return Worker(database, 600, notify_nobody)


def set_paces(database, job_id, pace, **more):
    with database.writing() as connection:
        changed = update(jobs).where(jobs.c.id == job_id)
        connection.execute(changed.values(pace=pace, start_pace=pace, **more))


def shared_among_three(database, store, worker, job):
    for name in "abc":
        presence.announce(database, name, None, 600)
    set_paces(database, job_id := store.submit(job).id, 0.01)
    worker.work_once()
    return job_id


def test_a_lone_worker_runs_them_itself_and_writes_few_states(store, worker, monkeypatch):
    monkeypatch.setattr(paces, "GROUP_SECONDS", 60)
    written, write = [], checkpoints.write_arrays
    monkeypatch.setattr(checkpoints, "write_arrays", lambda *a: (written.append(1), write(*a))[1])
    job_id = store.submit(WIDE).id
    assert sum(iter(worker.work_once, False)) < 20  # the first few go singly, to be timed
    assert len(written) < 100  # of 300
    assert digits(store.result(job_id)) == undisturbed(WIDE)


def test_idle_workers_get_equal_groups_and_a_dead_ones_is_redone(database, store, worker):
    job_id = shared_among_three(database, store, worker, WIDE)
    leases = [worker.leases.claim() for _ in range(3)]
    assert [len(each.segments) for each in leases] == [20] * 3
    worker.attempt(leases[0]).run()
    with database.writing() as connection:
        connection.execute(update(units).values(due_at=0))
    sweeper.expire_leases(database)
    work(database)
    assert digits(store.result(job_id)) == undisturbed(WIDE)


def test_a_group_that_proves_slow_is_given_back(database, store, worker, monkeypatch):
    shared_among_three(database, store, worker, WIDE)
    lease = worker.leases.claim()
    monkeypatch.setattr(segment_attempts, "group_seconds", lambda workers: 0)
    worker.attempt(lease).run()
    assert worker.leases.claim().segments == ()  # the sampler, which has one more to read
    assert worker.leases.claim().segments == lease.segments[1:]


def test_a_failure_in_a_group_or_in_the_samplers_worker_is_retried_and_its_log_kept(
    database, store, worker, models, monkeypatch
):
    monkeypatch.setattr(paces, "GROUP_SECONDS", 60)
    write_map(models, "seed % 7 or (print('the cause', *range(9000), '\\33[2J'), sys.exit(3))")
    set_paces(database, job_id := store.submit(vary(MAP_JOB, method__replicas=9)).id, 0.01)
    work(database)
    error, logs = store.get(job_id).error, [*store.logs(job_id)]
    assert "tried 3 times" in error
    assert f"`tailrace logs {job_id}`" in error
    assert "the cause" not in error
    assert len(logs) >= 3
    assert all("ended with status 3.\nthe cause 0 1 2" in each for each in logs)
    assert logs[0].endswith("8999 [2J\n\n")


@pytest.mark.parametrize("seconds", [0, 100], ids=["new", "older than most small jobs"])
def test_a_small_job_waits_for_no_further_segment_of_a_large_one(
    database, store, worker, monkeypatch, seconds
):
    monkeypatch.setattr(paces, "GROUP_SECONDS", 0)
    large = store.submit(WIDE).id
    work(database, 3)
    set_paces(database, large, 3600, seconds=7200)
    small, served = store.submit(CLONING).id, []
    set_paces(database, small, None, seconds=seconds)
    while store.get(small).status != "succeeded":
        lease = worker.leases.claim()
        served += [lease.job_id] * len(lease.segments)
        worker.attempt(lease).run()
    assert served == [small] * 30


def test_two_large_jobs_take_turns(database, store, worker, monkeypatch):
    monkeypatch.setattr(paces, "GROUP_SECONDS", 0)
    ids, served = [store.submit(WIDE).id for _ in range(2)], []
    for job_id, seconds in zip(ids, (7200, 9000), strict=True):
        set_paces(database, job_id, 3600, seconds=seconds)
    while len(served) < 60:
        lease = worker.leases.claim()
        served += [lease.job_id] * len(lease.segments)
        worker.attempt(lease).run()
    assert 27 <= served.count(ids[0]) <= 33


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_the_cost_counts_the_time_between_segments_too(store, worker, monkeypatch):
    monkeypatch.setattr(paces, "GROUP_SECONDS", 0)
    clock = iter(range(10**6))  # so that all the time passes in the database
    monkeypatch.setattr("tailrace_workers.jobs.locked_job.now", lambda _: next(clock) / 100)
    job_id = store.submit(vary(CLONING, stop={"repeats": 4})).id
    assert all(iter(worker.work_once, False))
    assert store.result(job_id).cost.seconds > 0.9 * next(clock) / 100


@given(st.floats(1e-5, 1e4) | st.none(), st.integers(1, 3000), st.integers(1, 2000))
def test_groups_keep_the_order_and_are_short_and_enough_for_all(pace, count, workers):
    segments = [Segment(parent="a", key=0, steps=10)] * count
    groups = [*Paces(None, pace, 10).grouped(segments, workers)]
    assert sum(map(len, groups)) == count
    assert len(groups) >= min(count, workers) / 2
    assert all(len(each) == 1 or len(each) * (pace or math.inf) < 8 for each in groups)


@given(st.integers(1, 1000), st.dictionaries(st.text(max_size=2), st.integers(1, 2000)))
def test_shares_fill_the_room_and_are_equal_but_for_those_who_want_less(room, wanted):
    shares = shares_of(room, wanted)
    assert sum(shares.values()) == min(room, sum(wanted.values()))
    for key, share in shares.items():
        assert share == wanted[key] or max(shares.values()) - 1 <= share < wanted[key]
