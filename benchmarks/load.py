"""Many clients at once. Run: python -m benchmarks.load [SQLite] [PostgreSQL]"""

import multiprocessing
import os
import re
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np

import tailrace
from benchmarks.service import TRIVIAL
from tests.support.processes import JOBS, Api, Serve, wait_for
from tests.support.servers import postgres_server

CLIENTS, JOBS_EACH = 200, 50
SMALL = TRIVIAL["mc, one repeat"]


def read_statuses(url, token, job_id, done):
    """In a process of its own, so that the clients' threads do not hold it up."""
    api, times = Api(url, token), []
    while not Path(done).exists():
        began = time.perf_counter()
        api.status(job_id)
        times.append(time.perf_counter() - began)
        time.sleep(0.02)
    return times


def many_clients(folder, name, url):
    done, spawn = Path(folder, f"{name} done"), multiprocessing.get_context("spawn")
    with (
        Serve(2, closed=True, database_url=url) as service,
        ProcessPoolExecutor(1, spawn) as reader,
    ):
        api, start = service.api, threading.Barrier(CLIENTS)
        clients = [tailrace.Client(api.url) for _ in range(CLIENTS)]  # which wait out a 429
        api.result(first := api.submit(SMALL))
        reader.submit(read_statuses, api.url, api.token, first, folder).result()
        reading = reader.submit(read_statuses, api.url, api.token, first, done)
        began = time.perf_counter()

        def submit_all(client):
            start.wait()
            return [client.submit(SMALL | {"seed": seed}).id for seed in range(JOBS_EACH)]

        with ThreadPoolExecutor(CLIENTS) as threads:
            ids = [job_id for each in threads.map(submit_all, clients) for job_id in each]
        succeeded = f"{JOBS}?status=succeeded&limit=1"
        wait_for(lambda: api.http.get(succeeded).json()["total"] > len(ids), 3600, pause=0.5)
        seconds = time.perf_counter() - began
        done.touch()
        ended = Counter(re.findall(r"Job (\w+): succeeded", service.output))
        assert all(ended[job_id] == 1 for job_id in ids)
        median, slow = 1000 * np.quantile(reading.result(), [0.5, 0.99])
    print(f"{name}: {len(set(ids)):,} jobs each finished once, in {seconds:.0f} s;", end=" ")
    print(
        f"status reads {median:.0f} ms, 99th percentile {slow:.0f} ms = {slow / 100:.2f} of 100 ms"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, postgres_server() as server:
        os.environ["TAILRACE_HOME"] = folder
        urls = {"SQLite": f"sqlite:///{folder}/load.db", "PostgreSQL": server.url()}
        for name in sys.argv[1:] or urls:
            many_clients(folder, name, urls[name])
