"""Inject faults into a running service, and check that no job's digits change.

Run: python -m validation.faults [--faults 100] [--seed 1] [--database sqlite|postgresql]
     [--bucket | --slurm]
The seed fixes the order of the faults and of the jobs; the moment at which each lands is chance.
"""

import argparse
import logging
import os
import random
import subprocess
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing
from pathlib import Path

from sqlalchemy import select

import tailrace
from tailrace.running.status import UNFINISHED
from tailrace_workers.db.database import Database
from tailrace_workers.db.schema import units
from tests.support.cluster import Cluster, cluster
from tests.support.instantons import CROSSING
from tests.support.jobs import AVERAGE, OU, digits, undisturbed, vary
from tests.support.processes import Api, wait_for
from tests.support.programs import MAP_JOB, write_map
from tests.support.servers import slurm_cluster

log = logging.getLogger(__name__)

_A_WHILE = "time.sleep(0.03)"  # so that faults find segments under way, and checkpoints stored
EXTERNAL = [
    vary(MAP_JOB, method__replicas=8, event__horizon=50),
    vary(MAP_JOB, method={"name": "ams", "replicas": 6}, event__above=0.61, stop={"repeats": 2}),
]
BUILT_IN = [
    vary(OU, stop={"repeats": 300}),
    vary(AVERAGE, stop={"relative_error": 0.01}),
    vary(OU, method=None, model__dt=0.05, stop={"relative_error": 0.05}),
    CROSSING,
]


class JobTracker:
    """Keeps a built-in job and an external one running, and checks each as it ends."""

    def __init__(self, client, rng):
        self._client, self._rng, self._open = client, rng, {}
        self._expected = [undisturbed(job) for job in (*EXTERNAL, *BUILT_IN)]
        self.counts = Counter()

    def look(self, more=True):
        """Returns how far the open jobs have got."""
        progress = {}
        for job_id, place in [*self._open.items()]:
            job = self._client.get(job_id)
            progress[job_id] = job.progress.seconds
            if job.status == "failed":
                assert "resume" in job.error, job.error
                self.counts["failed with the cause, and were resumed"] += 1
                self._client.resume(job_id)
            elif job.status not in UNFINISHED:
                assert digits(self._client.result(job_id)) == self._expected[place], job
                self.counts["ended with the undisturbed digits"] += 1
                del self._open[job_id]
        for first, kinds in ((0, EXTERNAL), (len(EXTERNAL), BUILT_IN)) if more else ():
            if not any(first <= place < first + len(kinds) for place in self._open.values()):
                place = self._rng.randrange(len(kinds))
                self._open[self._client.submit(kinds[place]).id] = first + place
                self.counts["jobs were accepted"] += 1
        return progress

    def wait_for_work(self):
        """So that the next fault finds a worker at work, and not one that is starting."""
        before = self.look()
        wait_for(
            lambda: any(now > before.get(job, 0) for job, now in self.look().items()), pause=0.1
        )

    def finish(self):
        wait_for(lambda: (self.look(more=False), not self._open)[1], seconds=200, pause=0.2)
        assert len(self._client.list(limit=None)) == self.counts["jobs were accepted"]


def _answers(url):
    try:
        return Api(url).http.get("/readyz").is_success
    except Exception:
        return False


def run_campaign(folder, models, database, faults, seed, bucket=False, slurm=False):
    """`models` must be this process's models folder too. Returns what happened, counted."""
    write_map(models, _A_WHILE)
    rng = random.Random(seed)
    with (
        cluster(folder, models, database, bucket) as service,
        tailrace.Client(service.url, service.token) as client,
    ):
        tracker = JobTracker(client, random.Random(seed))
        if slurm:
            write_map(models, _A_WHILE, launcher="slurm")
        for fault in faults:
            wait_for(lambda: _answers(service.url), pause=0.1)
            tracker.wait_for_work()
            time.sleep(rng.uniform(0, 0.4))
            if fault == "damage_checkpoints":
                wait_for(lambda: tracker.look() and service.checkpoints(), pause=0.1)
            log.info(fault)
            getattr(service, fault)(rng)
        wait_for(lambda: _answers(service.url), pause=0.1)
        tracker.finish()
        service.stop(*service.workers, "api")
        wait_for(lambda: not service.survivors(), seconds=10)
        with closing(Database(service.database_url)) as stored, stored.reading() as connection:
            assert not connection.execute(select(units).where(units.c.status != "succeeded")).all()
        assert not service.stored_files()
        if slurm:
            wait_for(lambda: not subprocess.check_output(["squeue", "--noheader"]), seconds=20)
    for words, label in (("lease ran out", "leases ran out"), ("be remade", "checkpoints remade")):
        tracker.counts[label] = service.log.count(words)
    return tracker.counts


def shuffled(count, seed, kinds):
    """Each kind of fault as often as the others."""
    faults = [kinds[n % len(kinds)] for n in range(count)]
    return random.Random(seed).sample(faults, count)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--database", choices=["sqlite", "postgresql"], default="sqlite")
    parser.add_argument("--bucket", action="store_true", help="S3, and a home for each part")
    parser.add_argument("--slurm", action="store_true", help="segments as batch jobs")
    logging.basicConfig(format="%(asctime)s %(message)s")
    log.setLevel(logging.INFO)
    asked, began = parser.parse_args(), time.monotonic()
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        if asked.slurm:
            os.environ["SLURM_CONF"] = str(stack.enter_context(slurm_cluster()))
        os.environ.setdefault("TAILRACE_CACHE", f"{folder}/cache")
        os.environ["TAILRACE_MODELS"] = f"{folder}/models"
        faults = shuffled(
            asked.faults, asked.seed, Cluster.FAULTS + ("kill_storage",) * 3 * asked.bucket
        )
        counts = run_campaign(
            folder, folder / "models", asked.database, faults, asked.seed, asked.bucket, asked.slurm
        )
    print(f"{asked.faults} faults on {asked.database} in {time.monotonic() - began:.0f} s")
    print(*(f"{count:5} {label}" for label, count in counts.items()), sep="\n")
