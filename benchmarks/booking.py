"""How many segments one job can book, and so how many workers it can keep busy.

Run: python -m benchmarks.booking

The workers are simulated. Every claim, booking, heartbeat and pass of the sampler is the real one,
on a real database, and they are made one at a time, as under the job's lock. Only the segments are
not run: each takes its seconds on a simulated clock, which the real work moves on too.
"""

import heapq
import itertools
import os
import tempfile
import time
from contextlib import closing
from pathlib import Path
from unittest import mock

import numpy as np
from sqlalchemy import delete

from tailrace.simulation.segments.checkpoints import Checkpoint
from tailrace_workers.db.database import Database
from tailrace_workers.db.schema import workers as workers_table
from tailrace_workers.execution.sampler_attempts import SamplerAttempt
from tailrace_workers.execution.worker import Worker
from tailrace_workers.execution.worker_pool import notify_nobody
from tailrace_workers.jobs import presence
from tailrace_workers.jobs.store import Store
from tailrace_workers.storage.records import Record, folder_name
from tests.support.jobs import vary
from tests.support.programs import MAP_JOB, write_map
from tests.support.servers import postgres_server

HEARTBEAT_SECONDS = 30  # with TAILRACE_LEASE_SECONDS=300
CASES = [
    ("SQLite", 10, 0.01, 10_000),
    ("PostgreSQL", 10, 0.01, 10_000),
    ("PostgreSQL", 100, 0.1, 10_000),
    ("PostgreSQL", 1000, 60, 1000),
]


def finished(lease, seconds, rng):
    for each in lease.segments:
        values = rng.random((each.segment.steps or 1, 1))
        checkpoint = Checkpoint(Path(folder_name(lease.token, each.unit)), "", 8)
        yield Record(each.repeat, each.segment, values, seconds, 0, checkpoint, each.unit)


def simulate(database, workers, seconds, replicas, segments):
    """Returns the segments booked in a second of real work, and the workers' busy share."""
    for n in range(workers):
        presence.announce(database, f"worker {n}", None, 3600)
    store, worker = Store(database, notify_nobody), Worker(database, 3600, notify_nobody)
    job = vary(MAP_JOB, method={"name": "mc", "replicas": replicas}, event__horizon=10**4)
    job_id, leases, rng = store.submit(job).id, worker.leases, np.random.default_rng(1)
    events, order, idle, clock, booked = [], itertools.count(), workers, 0.0, 0
    real = 0.0
    since = None  # the clock once every worker has begun, and segments have been timed

    def timed(work):
        nonlocal clock, real
        began, outcome = time.perf_counter(), work()
        clock += (spent := time.perf_counter() - began)
        real += spent
        return outcome

    while booked < replicas + segments:
        if since is None and booked >= replicas:
            since, real, first = clock, 0.0, booked
        if events and (events[0][0] <= clock or not idle or not leases.any_queued()):
            when, _, lease, ends = heapq.heappop(events)
            clock = max(clock, when)
            if when < ends:
                timed(lambda lease=lease: leases.renew_segments(lease, 0))
                heapq.heappush(
                    events, (min(clock + HEARTBEAT_SECONDS, ends), next(order), lease, ends)
                )
                continue
            timed(lambda lease=lease: leases.book(lease, [*finished(lease, seconds, rng)], 0))
            booked, idle = booked + len(lease.segments), idle + 1
        if idle and (lease := timed(leases.claim)):
            if not lease.segments:
                timed(worker.attempt(lease).run)
                continue
            ends = clock + seconds * rng.uniform(0.5, 1.5) * len(lease.segments)
            heapq.heappush(events, (min(clock + HEARTBEAT_SECONDS, ends), next(order), lease, ends))
            idle -= 1
    store.delete(job_id)
    with database.writing() as connection:
        connection.execute(delete(workers_table))
    return (booked - first) / real, (booked - first) * seconds / workers / (clock - since)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, postgres_server() as server:
        os.environ |= {"TAILRACE_HOME": folder, "TAILRACE_MODELS": f"{folder}/models"}
        write_map(Path(folder, "models"))
        urls = {"SQLite": f"sqlite:///{folder}/a.db", "PostgreSQL": server.url()}
        for name, workers, seconds, segments in CASES:
            with (
                mock.patch.object(SamplerAttempt, "_runs_itself", return_value=False),
                closing(Database(urls[name])) as database,
            ):
                rate, share = simulate(database, workers, seconds, 2000, segments)
            print(f"{name}, {workers:,} workers, segments of {seconds} s:", end=" ")
            print(f"{rate:,.0f} booked in a second of work; {share:.0%} busy", flush=True)
