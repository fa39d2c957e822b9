"""Write a home, its back-up and what they hold: `python tests/compatibility/write_home.py FOLDER`.

Run this only with the packages of a release, and name the folder by its commit, in
`tests/workers/homes`. What it writes is never edited or written again.
"""

import contextlib
import datetime
import gzip
import hashlib
import json
import math
import os
import random
import shutil
import sys
import tarfile
import tempfile
from pathlib import Path

from tailrace.running.kept.replaying import replay
from tailrace.running.status import extension_of
from tailrace_workers.admin.backup import back_up
from tailrace_workers.db import tokens
from tailrace_workers.db.database import Database
from tailrace_workers.execution.worker import Worker
from tailrace_workers.execution.worker_pool import notify_nobody
from tailrace_workers.jobs import paces
from tailrace_workers.jobs.inputs import stored_path
from tailrace_workers.jobs.store import Store
from tailrace_workers.storage.uploads import IncomingFile

CLASSES = """
import os
import numpy as np

class Weather:
    dt, segment_steps, stationary, spinup, memory = 0.25, 4, True, 2, 2
    observables, fields = ["x"], ["heat"]
    units = {"time": "day", "x": "K", "heat": "K"}

    def start(self, rng):
        return rng.standard_normal((2, 3))

    def step(self, state, rng):
        return 0.8 * state + 0.6 * rng.standard_normal((2, 3))

    def observe(self, state):
        return [state[0].sum() / 3**0.5]

    def observe_fields(self, state):
        return {"heat": 280 + state}

class Fragile(Weather):
    def step(self, state, rng):
        broken = state.max() > 2.5 and "BREAK_MODEL" in os.environ
        return super().step(state, rng) * (np.nan if broken else 1)

class Chaotic:
    dt, segment_steps, observables = 1, 4, ["x"]
    stationary, spinup, memory, perturbation = True, 4, 4, 0.01

    def start(self, rng):
        return 0.1 + 0.8 * rng.random()

    def step(self, state, rng):
        return 3.9 * state * (1 - state)

    def observe(self, state):
        return {"x": state}

    def perturb(self, state, rng, amplitude):
        return min(max(state + amplitude * rng.normal(), 0.01), 0.99)
"""
# A random walk, in whole numbers so that every shell gives the same.
WALK = """
x=$(cat state); r=$(($2 % 65521)); echo x > out
for i in $(seq $1); do r=$(((r * 75 + 74) % 65537)); x=$((x + r % 7 - 3)); echo $x >> out; done
echo $x > state
"""
PROGRAM = {
    "adapter": "command",
    "dt": 1,
    "segment_steps": 4,
    "observables": ["x"],
    "start": ["sh", "-c", "echo 0 > state"],
    "advance": ["sh", "{model_dir}/walk", "{steps}", "{seed}"],
    "state": ["state"],
    "output": "out",
    "accepts_states": True,
}

OU = {"name": "ou", "dt": 0.1, "start": {"x": 0}}
STATIONARY = OU | {"start": "stationary"}
RING = {"name": "lorenz96", "params": {"sites": 12}, "dt": 0.05, "spinup": 5}
WEATHER = {"name": "weather"}
BLOWS_UP = {"name": "equations", "drift": {"x": "x**3"}, "noise": {"x": 0.1}, "start": {"x": 2}}


def event(kind, above, horizon, **more):
    return {"kind": kind, "observable": "x", "above": above, "horizon": horizon, **more}


MAXIMUM, FINAL, AVERAGE = event("maximum", 2.5, 2), event("final", 2, 2), event("average", 1, 4)
WINDOW, HEAT = event("maximum", 1.8, 4, window=1), event("average", 0.8, 2)
ENERGY = event("average", 11.5, 5, observable="energy")


def job(model, event, name, repeats=4, paths=None, **options):
    return {
        "seed": 1,
        "model": model,
        "event": event,
        "method": {"name": name, **options},
        "stop": {"repeats": repeats},
        "paths": {"keep": 2, **(paths or {})},
    }


def probabilities(control):
    transition = {"kind": "transition", "target": "x > 2", "avoid": "x < -0.3"}
    period = {"kind": "maximum", "observable": "x", "return_period": 1000, "horizon": 2}
    episodes = {"kind": "maximum", "observable": "x", "above": 2}
    maps, means = {"fields": ["heat"], "lags": [-1, 0]}, {"top": {"of": "x", "over": "max"}}
    chaos = {"name": "chaotic"}, event("average", 0.63, 12)
    return {
        "mc": job(OU, event("maximum", 1.5, 2), "mc", paths={"means": means}),
        "ams": job(OU, MAXIMUM, "ams", replicas=50),
        "ams-transition": job(OU, transition, "ams", replicas=50),
        "ams-run_in": job(STATIONARY, WINDOW, "ams", replicas=50),
        "ams-chaos": job(RING, ENERGY | {"above": 11}, "ams", 2, replicas=50),
        "gktl": job(OU, AVERAGE, "gktl", replicas=100, tilt=[0.5, 1]),
        "gpa": job(OU, FINAL, "gpa", replicas=100, tilt=3),
        "gev": job(OU, MAXIMUM, "gev", block=20, replicas=400),
        "guided": job(OU, FINAL, "guided", replicas=100),
        "ergodic-final": job(STATIONARY, FINAL, "ergodic", replicas=50),
        "ergodic-episodes": job(STATIONARY, episodes, "ergodic", separation=3),
        "cloning": job(STATIONARY, WINDOW, "cloning", replicas=100),
        "cloning-chaos": job(RING, ENERGY, "cloning", 2, {"fields": ["x"]}, replicas=100),
        "auto": job(OU, FINAL, "auto") | {"stop": {"repeats": 4, "steps": 2e6}},
        "auto-return_period": job(STATIONARY, period, "auto")
        | {"stop": {"repeats": 4, "steps": 2e6}},
        "class-maps": job(WEATHER, HEAT, "gktl", 2, maps, replicas=6, tilt=1, interval=1),
        "class-control": job(
            WEATHER | {"control": control}, HEAT, "gktl", 2, maps, replicas=6, tilt=1, interval=1
        ),
        "class-chaos": job(*chaos, "gktl", 2, replicas=6, tilt=2, interval=4),
        "class-ergodic": job(*chaos, "ergodic", 2, replicas=2, duration=96),
        "program": job(
            {"name": "walk"}, event("maximum", 6, 12), "ams", 2, {"restarts": 1}, replicas=5
        ),
    }


def write_models(folder):
    for name in ("Weather", "Fragile", "Chaotic"):
        (model := folder / name.lower()).mkdir(parents=True)
        (model / "model.py").write_text(CLASSES)
        (model / "model.yaml").write_text(f"adapter: python\nsource: model.py:{name}\n")
    (folder / "walk").mkdir()
    (folder / "walk" / "model.yaml").write_text(json.dumps(PROGRAM))
    (folder / "walk" / "walk").write_text(WALK)


def upload(text):
    with IncomingFile() as incoming:
        incoming.write(text.encode())
        return incoming.keep().id


def daily_flows(years=15):
    draws, first, flow, rows = random.Random(1), datetime.date(1980, 1, 1), 0.0, ["date,flow"]
    for day in range((first.replace(year=1980 + years) - first).days):
        flow = 0.5 * flow - 10 * math.log(1 - draws.random())
        rows.append(f"{first + datetime.timedelta(day)},{flow:.1f}")
    return "\n".join(rows) + "\n"


class Home:
    """Its jobs are run one unit at a time, so that each can be left half done."""

    def __init__(self, database):
        self.store, self.ids = Store(database, notify_nobody), {}

    def work(self, job_id, units=10**6):
        worker = Worker(self.store.database, 600, notify_nobody, job_id)
        while units and worker.work_once():
            units -= 1

    def submit(self, name, job):
        self.ids[name] = self.store.submit(job | {"name": name}).id
        return self.ids[name]

    def finish(self, name, job, status="succeeded"):
        self.work(job_id := self.submit(name, job))
        assert (found := self.store.get(job_id)).status == status, (name, found.error)
        return job_id

    def interrupt(self, name, job, more):
        """It is taken further once it has finished, so that it has some work and needs more."""
        self.store.carry_on(job_id := self.finish(name, job), extension_of(more))
        return job_id


def fill(home):
    store, paces.GROUP_SECONDS = home.store, 0  # so that each segment has a unit
    control = {"kind": "control", "seed": 1, "model": WEATHER, "length": 24, "runs": 3}
    control_id = home.finish("control finished", control)
    asked = probabilities(control_id)
    home.finish("auto finished", asked["auto"])
    learned = store.result(home.ids["auto finished"]).choice.method.model_dump(mode="json")
    asked["steer"] = job(OU, FINAL, **learned | {"replicas": 200})
    assert learned["name"] == "steer"
    for name, each in asked.items():
        if name != "auto":
            home.finish(f"{name} finished", each)

    def start(name, before):
        return {"job": home.ids[f"{name} finished"], "before": before}

    walk = event("final", 6, 4)
    asked |= (
        from_states := {
            "storyline": job(OU | {"start": start("ams", 0.5)}, FINAL, "mc", replicas=200),
            "storyline-program": job({"name": "walk", "start": start("program", 1)}, walk, "mc", 2),
            "state-file": job({"name": "walk", "start": {"upload": upload("5\n")}}, walk, "mc", 2),
        }
    )
    for name in ("storyline-program", "state-file"):
        asked[name]["method"]["replicas"] = 4
    series = {"kind": "series", "seed": 1, "data": {"upload": upload(daily_flows())}}
    well = {"name": "equations", "drift": {"x": "x - x**3"}, "noise": {"x": 1}, "dt": 0.1}
    change = {"change": {"sigma": 1.2}}
    tasks = {
        "attribution": job(OU, FINAL, "gpa", replicas=100, tilt=3) | change,
        "attribution-auto": asked["auto"] | change | {"stop": {"steps": 2e6}},
        "series-gev": series | {"fit": {"distribution": "gev"}},
        "series-gpd": series
        | {"fit": {"distribution": "gpd", "threshold": 60, "decluster": "3 days"}},
        "instanton-event": {"kind": "instanton", "seed": 1, "model": OU, "event": FINAL},
        "instanton-path": {
            **{"kind": "instanton", "seed": 1, "model": well | {"start": {"x": -1}}},
            "path": {"from": {"x": -1}, "to": {"x": 1}},
        },
        "control-equations": control | {"model": STATIONARY, "length": 300},
    }
    for name, each in ({name: asked[name] for name in from_states} | tasks).items():
        home.finish(f"{name} finished", each)
    of_control = {"data": {"control": home.ids["control-equations finished"], "column": "x"}}
    home.finish("series-control finished", series | of_control | {"fit": {"block": 10}})

    home.finish("mc failed", job(BLOWS_UP | {"dt": 0.1}, MAXIMUM, "mc"), "failed")
    os.environ["BREAK_MODEL"] = "1"
    home.finish("class failed", job({"name": "fragile"}, HEAT, "mc", 3, replicas=4), "failed")
    del os.environ["BREAK_MODEL"]
    for name, each in asked.items():
        more = {"repeats": each["stop"]["repeats"] + 1}
        job_id = home.interrupt(f"{name} unfinished", each, more)
        if name in ("class-maps", "class-chaos", "program"):
            home.work(job_id, 9)
        assert store.get(job_id).status in ("queued", "running"), name
    store.cancel(home.interrupt("ams cancelled", asked["ams"], {"repeats": 6}))
    home.work(home.interrupt("control unfinished", control, {"length": 48}), 1)
    home.work(home.submit("attribution unfinished", tasks["attribution"]), 3)
    home.work(cancelled := home.submit("attribution cancelled", tasks["attribution"]), 3)
    store.cancel(cancelled)
    piloted = job({"name": "chaotic"}, event("average", 0.655, 16), "auto")
    home.work(home.submit("auto in its pilot", piloted | {"stop": {"steps": 4000}}), 6)
    for name in ("ams", "series-gev", "instanton-event"):
        home.submit(f"{name} queued", (asked | tasks)[name])
    tokens.issue(store.database, "ocean")


def replayed(store, job_id):
    """What `tailrace replay` says of the first kept path, and the last row of its table."""
    with tempfile.TemporaryDirectory() as folder:
        index = replay(*stored_path(store.database, store.caller, job_id, 0, "ID"), Path(folder))
        header, *rows = Path(folder, "observables.csv").read_text().splitlines()
    last = dict(zip(header.split(","), map(float, rows[-1].split(",")), strict=True))
    return {"index": index, "rows": len(rows), "last": last}


def record(home):
    """Carries on every job, so the archives are made first."""
    store, records = home.store, {}
    for name, job_id in home.ids.items():
        found = store.get(job_id).model_dump(mode="json")
        status = {key: found[key] for key in ("name", "kind", "created_at", "job", "error")}
        entry = {"id": job_id, "rel": 1e-6, "left": {"status": found["status"]}, "status": status}
        if found["status"] == "succeeded":
            entry["result"] = json.loads(store.result_json(job_id))
            if store.result(job_id).has_maps:
                entry["maps"] = hashlib.sha256(store.maps(job_id)).hexdigest()
            if entry["result"].get("paths"):
                entry["replayed"] = replayed(store, job_id)
        records[name] = entry
    for name, entry in records.items():
        store.resume(job_id := entry["id"])
        home.work(job_id)
        if failure := store.get(job_id).error:
            entry["failure"] = failure
        elif entry["status"]["kind"] == "probability" and "pilot" not in name:
            entry["extension"] = {"repeats": store.result(job_id).repeats + 1}
            store.carry_on(job_id, extension_of(entry["extension"]))
            home.work(job_id)
            result, keys = store.result(job_id), {"level", "weight", "repeat", "event_time"}
            kept = result.paths.sample if result.paths else []
            paths = [each.model_dump(include=keys) for each in kept]
            entry["extended"] = {"repeats": result.repeats, "paths": paths}
        print(name, entry["left"], [*entry][4:], entry.get("failure"), flush=True)
    return records


def anonymous(member):
    if "__pycache__" in member.name:
        return None
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return member


def main(target):
    if target.exists():
        sys.exit(f"{target} is there already, and is never written again.")
    with tempfile.TemporaryDirectory() as scratch:
        folder, made = Path(scratch, "home"), Path(scratch, "made")
        for key in [key for key in os.environ if key.startswith("TAILRACE_")]:
            if key != "TAILRACE_CACHE":
                del os.environ[key]
        os.environ["TAILRACE_HOME"] = str(folder)
        os.environ.setdefault("TAILRACE_CACHE", str(Path(scratch, "cache")))
        made.mkdir()
        write_models(folder / "models")
        with contextlib.closing(Database(None)) as database:
            fill(home := Home(database))
            back_up(database, made / "backup.tar.gz")
        with tarfile.open(made / "home.tar.gz", "w:gz") as archive:
            for entry in sorted(folder.iterdir()):
                archive.add(entry, entry.name, filter=anonymous)
        with contextlib.closing(Database(None)) as database:
            home.store = Store(database, notify_nobody)
            records = json.dumps(record(home)).encode()
        (made / "expected.json.gz").write_bytes(gzip.compress(records, mtime=0))
        shutil.copytree(made, target)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
