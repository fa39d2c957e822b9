"""The list of jobs when 10,000 are stored. Run: python -m benchmarks.pages"""

import statistics
import tempfile
import time

from sqlalchemy import insert, select

from tailrace_workers.db.database import Database
from tailrace_workers.db.schema import jobs
from tests.support.jobs import OU
from tests.support.processes import Serve

JOBS = 10_000
TARGET = 0.1  # seconds
ADDRESSES = (
    "/jobs",
    "/jobs?page=400",
    "/jobs?status=succeeded&search=run+77",
    "/jobs?search=nothing",
    "/api/v1/jobs",
    "/api/v1/jobs?search=run&offset=9950",
)


def copy_the_job(database):
    """Whole rows, since the results beside the listed columns are what slows a scan."""
    with database.writing() as connection:
        row = connection.execute(select(jobs)).one()._asdict()
        del row["number"]
        for number in range(1, JOBS):
            connection.execute(
                insert(jobs), row | {"id": f"{number:016x}", "name": f"run {number}"}
            )
    return len(row["result"])


def median_seconds(api, address):
    times = []
    for _ in range(21):
        began = time.perf_counter()
        api.http.get(address).raise_for_status()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home, Serve(1, closed=True, home=home) as service:
        service.api.run(OU)
        size = copy_the_job(Database(f"sqlite:///{home}/tailrace.db"))
        print(f"{JOBS:,} jobs, each with a result of {size / 1000:.0f} kB")
        for address in ADDRESSES:
            seconds = median_seconds(service.api, address)
            print(f"{address}: {1000 * seconds:.0f} ms = {seconds / TARGET:.2f} of 100 ms")
