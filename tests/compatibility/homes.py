"""The homes and back-ups that releases wrote, by `write_home.py`. Never edit or remove one."""

import csv
import gzip
import json
import math
import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

from tailrace.methods.registry import method_named
from tailrace.running.kept.replaying import replay
from tailrace_workers.jobs.inputs import stored_path

HOMES = Path(__file__).parents[1] / "workers" / "homes"
RELEASES = sorted(each for each in HOMES.iterdir() if each.is_dir())
OUTDATED = "cannot go on. Submit it as a new job"


def recorded(release):
    """What that release said of each of its jobs, by name."""
    return json.loads(gzip.decompress((release / "expected.json.gz").read_bytes()))


def unpack(release, home, only=""):
    with tarfile.open(release / "home.tar.gz") as archive:
        archive.extractall(home, [e for e in archive if e.name.startswith(only)], filter="data")


def outdated_ids(home):
    """The jobs of a home, not yet migrated, that a method of today must not go on with.

    Every method of these releases is at version 1, but for `ergodic` with an `interval`, and for a
    count of windows whose event is a maximum with a horizon.
    """
    with closing(sqlite3.connect(home / "tailrace.db")) as database:
        rows = database.execute("SELECT id, spec, pool FROM jobs WHERE kind = 'probability'")
        jobs = {
            job_id: (
                json.loads(json.loads(pool)["choice"] or spec)["method"],
                json.loads(spec)["event"],
            )
            for job_id, spec, pool in rows
        }
    return {
        job_id[:16]  # a world stands for its attribution
        for job_id, (method, event) in jobs.items()
        if getattr(method_named(method["name"]), "version", None) != 1
        or (method["name"] == "ergodic" and "interval" in method)
        or (method["name"] == "ergodic" and event["kind"] == "maximum" and "horizon" in event)
    }


def differences(now, then, rel=0.0, where="result"):
    """A line for each recorded value that is not there now. Fields may have been added since."""
    if isinstance(then, dict) and isinstance(now, dict):
        pairs = [(f"{where}.{key}", now.get(key, "missing"), then[key]) for key in then]
    elif isinstance(then, list) and isinstance(now, list) and len(now) == len(then):
        pairs = [(f"{where}[{index}]", now[index], each) for index, each in enumerate(then)]
    elif isinstance(then, float) and isinstance(now, float):
        # What is 0 but for rounding has no digits to compare.
        same = math.isclose(now, then, rel_tol=rel) or max(abs(now), abs(then)) < rel * 1e-3
        return [] if same else [f"{where} is {now!r}, and was {then!r}"]
    else:
        return [] if now == then else [f"{where} is {now!r:.200}, and was {then!r:.200}"]
    return [line for path, new, old in pairs for line in differences(new, old, rel, path)]


def check_replays(store, jobs, folder):
    """Each job's first kept path, as far as the release's own replay was recorded."""
    lost = []
    for name, job in jobs.items():
        if paths := job.get("result", {}).get("paths"):
            (into := folder / job["id"]).mkdir()
            index = replay(*stored_path(store.database, store.caller, job["id"], 0, "ID"), into)
            with (into / "observables.csv").open() as file:
                rows = list(csv.DictReader(file))
            last = {key: float(value) for key, value in rows[-1].items()}
            now = {"index": index, "rows": len(rows), "last": last}
            then = {"index": {key: paths["sample"][0][key] for key in ("level", "event_time")}}
            lost += differences(now, job.get("replayed", then), job["rel"], name)
    assert not lost, "\n".join(lost)
