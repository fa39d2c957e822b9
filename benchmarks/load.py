"""Many clients at once, and the most segments that a database can record.

Run: python -m benchmarks.load
"""

import multiprocessing
import os
import re
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np

from benchmarks.service import TRIVIAL
from tailrace.simulation.segments.checkpoints import Checkpoint
from tailrace.simulation.segments.running import Outcome
from tailrace_workers.db.database import Database
from tailrace_workers.execution.worker import Worker
from tailrace_workers.execution.worker_pool import notify_nobody
from tailrace_workers.jobs import presence
from tailrace_workers.jobs.store import Store
from tests.support.jobs import vary
from tests.support.processes import JOBS, Api, Serve, wait_for
from tests.support.programs import MAP_JOB, write_map
from tests.support.servers import postgres_server

CLIENTS, JOBS_EACH = 20, 50
SMALL = TRIVIAL["mc, one repeat"]


def read_statuses(url, job_id, done):
    """In a process of its own, so that the clients' threads do not hold it up."""
    api, times = Api(url), []
    while not Path(done).exists():
        began = time.perf_counter()
        api.status(job_id)
        times.append(time.perf_counter() - began)
        time.sleep(0.02)
    return times


def many_clients(folder, name, url):
    done, spawn = Path(folder, f"{name} done"), multiprocessing.get_context("spawn")
    with Serve(2, database_url=url) as service, ProcessPoolExecutor(1, spawn) as reader:
        api, start = service.api, threading.Barrier(CLIENTS)
        clients = [Api(api.url) for _ in range(CLIENTS)]
        api.result(first := api.submit(SMALL))
        reader.submit(read_statuses, api.url, first, folder).result()
        reading, began = reader.submit(read_statuses, api.url, first, done), time.perf_counter()

        def submit_all(client):
            start.wait()
            return [client.submit(SMALL | {"seed": seed}) for seed in range(JOBS_EACH)]

        with ThreadPoolExecutor(CLIENTS) as threads:
            ids = [job_id for each in threads.map(submit_all, clients) for job_id in each]
        succeeded = f"{JOBS}?status=succeeded&limit=1"
        wait_for(lambda: api.http.get(succeeded).json()["total"] > len(ids), 600, pause=0.5)
        seconds = time.perf_counter() - began
        done.touch()
        ended = Counter(re.findall(r"Job (\w+): succeeded", service.output))
        assert all(ended[job_id] == 1 for job_id in ids)
        median, slow = 1000 * np.quantile(reading.result(), [0.5, 0.99])
    print(f"{name}: {len(set(ids)):,} jobs each finished once, in {seconds:.0f} s;", end=" ")
    print(
        f"status reads {median:.0f} ms, 99th percentile {slow:.0f} ms = {slow / 100:.2f} of 100 ms"
    )


def bookkeeping(name, url, workers=100, segments=3000):
    """One job's segments are recorded under its lock, so one process can find the limit."""
    with closing(Database(url)) as database:
        for n in range(workers):
            presence.announce(database, f"worker {n}", None, 3600)
        store, worker = Store(database, notify_nobody), Worker(database, 3600, notify_nobody)
        job_id = store.submit(vary(MAP_JOB, method__replicas=1000, event__horizon=100)).id
        worker.work_once()
        began, recorded = time.perf_counter(), 0
        while recorded < segments:
            lease = worker.leases.claim()
            if lease.segment is None:
                worker.attempt(lease).run()
                continue
            values = np.full((lease.segment.steps or 1, 1), recorded % 7 / 7)
            worker.leases.record(
                lease, Outcome(values, Checkpoint(Path(lease.token), "", 8), {}), 0, 0
            )
            recorded += 1
        each_segment, began = (time.perf_counter() - began) / recorded, time.perf_counter()
        lease = worker.leases.claim()
        for _ in range(200):
            worker.leases.renew(lease, 0, 0)
            presence.announce(database, "worker 0", None, 3600)
        beat = (time.perf_counter() - began) / 200
        store.delete(job_id)
    print(
        f"{name}: {1 / each_segment:.0f} segments a second; a heartbeat takes {1000 * beat:.1f} ms"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, postgres_server() as server:
        os.environ |= {"TAILRACE_HOME": folder, "TAILRACE_MODELS": f"{folder}/models"}
        write_map(Path(folder, "models"))
        for name, url in (("SQLite", f"sqlite:///{folder}/load.db"), ("PostgreSQL", server.url())):
            many_clients(folder, name, url)
            bookkeeping(name, url)
