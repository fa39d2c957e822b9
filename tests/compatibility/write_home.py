"""Write a home, its back-up and their answers: `python -m tests.compatibility.write_home NAME`.

Run this only with a release, named by its commit. It looks into that release's database to catch
jobs half done. What it writes is never edited or written again: a new release gets a new folder.
"""

import contextlib
import gzip
import json
import math
import os
import shutil
import signal
import sqlite3
import sys
import tarfile
import tempfile
from pathlib import Path

import tailrace
from tests.compatibility import models, pin
from tests.compatibility.digits import PINNED, digits, write_series
from tests.support.processes import JOBS, TAILRACE, Background, Serve, command, wait_for

HOMES = Path(__file__).with_name("homes")
CASES = json.loads(PINNED.read_text())
ON_EQUATIONS = (
    *("mc-maximum", "ams-classic", "ams-no_extinction", "ams-horizons", "ams-stationary_window"),
    *("ams-instanton", "gktl-one_tilt", "gktl-several_tilts", "gpa-final", "gev-maximum"),
    *("ergodic-final", "guided-final", "steer-final", "auto-final", "auto-return_period"),
)
IN_SEGMENTS = (
    *("mc-segments_noisy", "ams-segments_noisy", "gktl-segments_deterministic"),
    "auto-segments_noisy",
)
OTHER_KINDS = ("series-gev", "instanton-event")
BLOWS_UP = {"name": "equations", "drift": {"x": "x**3"}, "noise": {"x": 0.1}, "start": {"x": 2}}
BREAKS = """

class Fragile(Noisy):
    def step(self, state, rng):
        import os

        broken = state > 0.9 and "BREAK_MODEL" in os.environ
        return float("nan") if broken else super().step(state, rng)
"""


def job_of(case, state):
    job = CASES[case]["job"] | {"name": f"{case} {state}"}
    if case == "series-gev":
        return job | {"data": {"file": "flow.csv"}}
    if case in OTHER_KINDS:
        return job
    job["paths"] = job["paths"] | {"keep": 2}
    auto = case.startswith("auto")
    if source := CASES[case]["class"]:
        job["model"] = {"name": source.lower()}
        if auto:
            return job | {"event": pin.event("final", 1.2, 1), "stop": {"steps": 1500}}
        job["method"] = job["method"] | {"replicas": 8}
        job["paths"]["restarts"] = int(case.startswith("ams"))
    elif state not in ("finished", "extended", "queued") and not auto:
        job["stop"] = {"repeats": 1200 if case.startswith("mc") else 400}
    return job


def known_chance(job):
    """The final value of x -> 0.9 x + noise, from 0, is normal."""
    steps, noise = (20, 0.1) if job["model"]["name"] == "ou" else (10, 0.09)
    variance = noise * (1 - 0.81**steps) / (1 - 0.81)
    return math.erfc(job["event"]["above"] / math.sqrt(2 * variance)) / 2


def write_models(folder):
    for name in ("Noisy", "Chaotic", "Fragile"):
        (model := folder / name.lower()).mkdir(parents=True)
        (model / "model.py").write_text(Path(models.__file__).read_text() + BREAKS)
        (model / "model.yaml").write_text(f"adapter: python\nsource: model.py:{name}\n")


def stored(home, name):
    """How far a job has got, in the rows of one moment."""
    query = """
        SELECT id, status, stopped_by, json_extract(progress, '$.repeats') AS repeats,
            (SELECT count(*) FROM units WHERE job_id = jobs.id) AS units,
            (SELECT count(*) FROM units WHERE job_id = jobs.id AND first < 0) AS pilot_units,
            (SELECT count(*) FROM units WHERE job_id = jobs.id AND status = 'running') AS leases,
            (SELECT count(*) FROM segments WHERE job_id = jobs.id AND repeat >= 0) AS segments,
            (SELECT count(checkpoint) FROM segments WHERE job_id = jobs.id) AS checkpoints
        FROM jobs WHERE name = ?
    """
    with contextlib.closing(sqlite3.connect(home / "tailrace.db", timeout=30)) as database:
        database.row_factory = sqlite3.Row
        row = database.execute(query, [name]).fetchone()
        return row and dict(row)


def half_done(case, state, row):
    if row["stopped_by"] or row["status"] == "succeeded":
        return False
    if state == "in its pilot":
        return row["pilot_units"] and row["checkpoints"] >= 10 * (case in IN_SEGMENTS)
    if case in IN_SEGMENTS:
        enough = 150 if case.startswith("auto") else 20
        return row["segments"] >= enough and row["checkpoints"]
    return case in OTHER_KINDS or row["repeats"]


def interrupt(home, case, state):
    job = job_of(case, state)
    sent = {}
    if case == "series-gev":  # `run` would store the file's absolute path
        upload = min(each.name for each in (home / "uploads").iterdir()).partition(".")[0]
        sent = {"data": {"upload": upload, "name": "flow.csv"}}

    def due():
        row = stored(home, job["name"])
        return row and row["leases"] and half_done(case, state, row)

    for _ in range(6):
        Path("job.json").write_text(json.dumps(job | sent))
        with Background([TAILRACE, "run", "job.json", "--workers=1"]) as process:
            wait_for(lambda: due() or process.popen.poll() is not None, pause=0.001)
            if process.popen.poll() is None:
                sign = signal.SIGINT if state == "cancelled" else signal.SIGKILL
                os.killpg(process.popen.pid, sign)
            process.popen.wait()
            row = stored(home, job["name"])
            assert row, process.output
        if half_done(case, state, row):
            print(job["name"], row, flush=True)
            return job
        command("delete", row["id"]).check_returncode()
        if case in ON_EQUATIONS:  # no longer than it must be, since the tests finish it
            job["stop"] = {rule: 3 * value for rule, value in job["stop"].items()}
    raise RuntimeError(f"{job['name']} ended too soon to be caught")


def fill(home):
    """Returns the jobs that were submitted."""
    jobs = []
    os.environ["BREAK_MODEL"] = "1"
    with Serve(2) as service, tailrace.Client(service.api.url) as client:
        for case in (*ON_EQUATIONS, *IN_SEGMENTS, *OTHER_KINDS):
            for state in ("finished", "extended")[: 1 if case in OTHER_KINDS else 2]:
                jobs.append(job_of(case, state))
                result = client.wait(status := client.submit(jobs[-1]), progress=False)
                if state == "extended":
                    client.wait(client.extend(status, repeats=result.repeats + 1), progress=False)
        jobs.append(job_of("mc-maximum", "failed") | {"model": BLOWS_UP | {"dt": 0.1}})
        jobs.append(job_of("ams-segments_noisy", "failed") | {"model": {"name": "fragile"}})
        for job in jobs[-2:]:
            assert service.api.ended(client.submit(job).id)["status"] == "failed"
    del os.environ["BREAK_MODEL"]
    with Serve(1, worker_models="brownian") as service, tailrace.Client(service.api.url) as client:
        for case in ("ams-classic", "auto-final", "mc-segments_noisy"):
            client.submit(job := job_of(case, "queued"))
            jobs.append(job)
        jobs.append(job_of("gpa-final", "cancelled while queued"))
        client.cancel(client.submit(jobs[-1]))
    # After the service has stopped, since it would carry these on.
    for state, cases in {
        "cancelled": ("ams-classic", "ams-segments_noisy"),
        "in its pilot": ("auto-final", "auto-segments_noisy"),
        "killed": (*ON_EQUATIONS, *IN_SEGMENTS, *OTHER_KINDS),
    }.items():
        jobs += [interrupt(home, case, state) for case in cases]
    return jobs


def record(home, jobs):
    """Carries on every job in `home`, so the archives are made first."""
    records = {}
    for job in jobs:
        row, case = stored(home, job["name"]), job["name"].split()[0]
        entry = records[job["name"]] = {"id": row["id"], "rel": CASES[case]["rel"], "left": row}
        if row["status"] == "succeeded":
            continue
        if case.startswith("auto") and row["pilot_units"]:
            entry["known"] = known_chance(job)
            continue
        restarts = row["id"] if job.get("paths", {}).get("restarts") else None
        try:
            entry["undisturbed"] = digits(tailrace.run(job, restarts=restarts))
        except tailrace.JobFailed as failure:
            entry["failure"] = str(failure)
    with Serve(2) as service, tailrace.Client(service.api.url) as client:
        for entry in records.values():
            status = service.api.status(entry["id"])
            entry["status"] = {key: status[key] for key in ("name", "kind", "created_at", "job")}
            if entry["left"]["status"] == "succeeded":
                entry["result"] = service.api.http.get(f"{JOBS}/{entry['id']}/result").json()
            elif entry["left"]["status"] in ("failed", "cancelled"):
                entry["status"] |= {key: status[key] for key in ("status", "error")}
                client.resume(entry["id"])
        for entry in records.values():
            if entry["status"]["kind"] == "probability" and not {"known", "failure"} & {*entry}:
                repeats = client.wait(entry["id"], progress=False).repeats
                entry["extension"] = {"repeats": repeats + 1}
                client.extend(entry["id"], **entry["extension"])
                entry["extended"] = digits(client.wait(entry["id"], progress=False))
    return records


def anonymous(member):
    if "__pycache__" in member.name:
        return None
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return member


def main(name):
    target = HOMES.absolute() / name
    if target.exists():
        sys.exit(f"{target} is there already, and is never written again.")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        home, made = Path(scratch, "home"), Path(scratch, "made")
        for key in [key for key in os.environ if key.startswith("TAILRACE_")]:
            if key != "TAILRACE_CACHE":
                del os.environ[key]
        os.environ["TAILRACE_HOME"] = str(home)
        os.environ.setdefault("TAILRACE_CACHE", str(Path(scratch, "cache")))
        made.mkdir()
        write_models(home / "models")
        write_series(Path("flow.csv"), years=15)
        jobs = fill(home)
        command("backup", made / "backup.tar.gz").check_returncode()
        with tarfile.open(made / "home.tar.gz", "w:gz") as archive:
            for entry in sorted(home.iterdir()):
                archive.add(entry, entry.name, filter=anonymous)
        records = json.dumps(record(home, jobs)).encode()
        (made / "expected.json.gz").write_bytes(gzip.compress(records, mtime=0))
        shutil.copytree(made, target)


if __name__ == "__main__":
    main(sys.argv[1])
