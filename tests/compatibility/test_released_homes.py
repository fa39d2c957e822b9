"""What a release stored opens whole, and goes on or says why not."""

import csv
import hashlib
import json
import sqlite3
import tarfile
from contextlib import closing

import numpy as np
import pytest
import xarray

import tailrace
from tailrace_workers.db import tokens
from tailrace_workers.db.database import Database
from tailrace_workers.execution.worker_pool import notify_nobody
from tailrace_workers.jobs.store import Store
from tests.compatibility.homes import (
    OUTDATED,
    RELEASES,
    check_replays,
    differences,
    outdated_ids,
    recorded,
    unpack,
)
from tests.support.processes import JOBS, Serve, command

EXPORTED = (
    *("ams-horizons finished", "auto-final extended", "gktl-segments_deterministic finished"),
    *("series-gev finished", "instanton-event finished", "auto-return_period finished"),
    *("class-control finished", "attribution finished", "control finished", "storyline finished"),
)
RAISE = "If its sampling has changed, raise the method's version. Never edit the recorded values."


def check_that_all_open(api, client, jobs, folder):
    listed = {status.name: status.id for status in client.list(limit=None)}
    assert listed == {name: job["id"] for name, job in jobs.items()}
    lost = []
    for name, job in jobs.items():
        lost += differences(api.status(job["id"]), job["status"], where=f"{name}: status")
        if "result" in job:
            served = api.http.get(f"{JOBS}/{job['id']}/result").raise_for_status().json()
            saved = json.loads(client.download(job["id"], folder / "result.json").read_text())
            lost += differences(served, job["result"], where=f"{name}: result")
            lost += differences(saved, job["result"], where=f"{name}: export")
            assert api.http.get(f"/jobs/{job['id']}").status_code == 200, name
        if "maps" in job:
            maps = api.http.get(f"{JOBS}/{job['id']}/maps").raise_for_status().content
            assert hashlib.sha256(maps).hexdigest() == job["maps"], name
    assert not lost, "\n".join(lost)


def check_exports(client, job, folder):
    result = job["result"]
    with client.download(job["id"], folder / "result.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert not differences(json.loads(rows[0]["job"]), result["job"])
    with xarray.open_dataset(client.download(job["id"], folder / "result.nc")) as dataset:
        assert not differences(json.loads(dataset.attrs["job"]), result["job"])
        if "probability" in result:
            assert float(dataset["probability"]) == result["probability"]["estimate"]
            assert len(rows) >= len(result["curve"])
    assert client.download(job["id"], folder / "result.png").read_bytes().startswith(b"\x89PNG")


def check_restart_files(client, job, folder):
    [path] = job["result"]["restarts"]
    with tarfile.open(client.download(job["id"], folder / "restarts.tar")) as archive:
        files = [each.name for each in archive if each.isfile()]
    assert path["segments"]
    for segment in path["segments"]:
        assert any(segment["folder"] in name for name in files), (segment, files)


def check_that_all_resume(api, jobs, outdated):
    for name, job in jobs.items():
        if job["left"]["status"] in ("failed", "cancelled"):
            answer = api.http.post(f"{JOBS}/{job['id']}/resume")
            assert (answer.is_error, OUTDATED in answer.text) == (job["id"] in outdated,) * 2, name
    for name, job in jobs.items():
        status = api.ended(job["id"])
        if job["id"] in outdated and job["left"]["status"] in ("queued", "running"):
            assert (status["status"], OUTDATED in status["error"]) == ("failed", True), name
        elif job["id"] in outdated:
            assert status["status"] == job["left"]["status"], name
        elif "failure" in job:
            assert (status["status"], "blew up" in status["error"]) == ("failed", True), name
        else:
            assert (status["status"], status["error"]) == ("succeeded", None), name
            if "known" in job:  # its pilot begins again, and may choose otherwise
                check_chance(api.result(job["id"])["probability"], job["known"], name)


def check_chance(chance, known, name):
    if "segments" in name:  # one small repeat, whose own error is unsure
        assert known / 4 < chance["estimate"] < known * 4, name
    else:
        assert abs(chance["estimate"] - known) < 4 * chance["std_error"], name
        assert chance["std_error"] < known / 10, name


def _beyond(paths, level):
    """A result keeps the paths that pass its return level, and shares the weight among those."""
    kept = [each for each in paths if each["level"] > level]
    whole = sum(each["weight"] for each in kept)
    return [
        {key: each[key] for key in ("level", "repeat")} | {"weight": each["weight"] / whole}
        for each in kept
    ]


def check_that_all_extend(api, jobs, outdated):
    """The estimator may have changed, so what is compared is the weighted sample of paths."""
    jobs, changed = {name: job for name, job in jobs.items() if "extension" in job}, []
    for name, job in jobs.items():
        answer = api.http.post(f"{JOBS}/{job['id']}/extend", json=job["extension"])
        assert (answer.is_error, OUTDATED in answer.text) == (job["id"] in outdated,) * 2, name
    for name, job in jobs.items():
        if job["id"] not in outdated:
            result, then = api.result(job["id"]), job["extended"]
            now = {"repeats": result["repeats"], "paths": (result["paths"] or {}).get("sample", [])}
            then = {"repeats": then["repeats"], "paths": then.get("paths", [])}
            if level := (result["return_level"] or {}).get("estimate"):
                now["paths"], then["paths"] = (
                    _beyond(each["paths"], level) for each in (now, then)
                )
            changed += differences(now, then, job["rel"], name)
        elif "result" in job:
            changed += differences(api.result(job["id"]), job["result"], where=name)
    assert not changed, "\n".join([*changed, RAISE])


def contents(home):
    """The rows and the files, without those that only tie a home to its database or its workers."""
    with closing(sqlite3.connect(home / "tailrace.db")) as database:
        tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        rows = {name: {*database.execute(f"SELECT * FROM {name}")} for (name,) in tables}
    del rows["identity"], rows["workers"]
    files = [each for each in home.glob("*/**/*") if each.is_file() and ".running" not in str(each)]
    return rows, {each.relative_to(home): each.read_bytes() for each in files}


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_a_restored_back_up_holds_exactly_what_the_home_does(release, tmp_path, monkeypatch):
    """So all that the next test finds of the home is true of the back-up too."""
    unpack(release, home := tmp_path / "home")
    unpack(release, restored := tmp_path / "restored", only="models")  # which a back-up lacks
    done = command("restore", release / "backup.tar.gz", home=restored)
    assert done.returncode == 0, done.stderr
    for each in (home, restored):
        monkeypatch.setenv("TAILRACE_HOME", str(each))
        Database(None).close()
    rows, files = contents(restored)
    assert len(rows["jobs"]) >= len(recorded(release))
    assert len(files) > 200
    assert (rows, files) == contents(home)


# One test, since each stage changes the jobs, and a service takes seconds to start.
@pytest.mark.servers
@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_every_job_opens_exports_replays_and_goes_on(release, tmp_path, monkeypatch):
    jobs = recorded(release)
    unpack(release, home := tmp_path / "home")
    outdated = outdated_ids(home)
    monkeypatch.setenv("TAILRACE_HOME", str(home))
    with closing(Database(None)) as database:
        check_replays(Store(database, notify_nobody), jobs, tmp_path)
        owners = [row.owner for row in tokens.listed(database)]
        assert owners == ["ocean"] * (release.name != "b117aff")
    # The releases' values were recorded without AVX-512, with which `steer` takes other paths.
    found = np.show_config("dicts")["SIMD Extensions"].get("found", [])
    wide = [each for each in found if each.startswith(("AVX512", "X86_V4"))]
    monkeypatch.setenv("NPY_DISABLE_CPU_FEATURES", " ".join(wide))
    token = "t" * 32
    with (
        Serve(2, home=home, token=token) as service,
        tailrace.Client(service.api.url, token=token) as client,
    ):
        service.api.http.headers["Authorization"] = f"Bearer {token}"
        check_that_all_open(service.api, client, jobs, tmp_path)
        for name in jobs.keys() & EXPORTED:
            check_exports(client, jobs[name], tmp_path)
        kept = jobs.get("program finished") or jobs["ams-segments_noisy finished"]
        check_restart_files(client, kept, tmp_path)
        check_that_all_resume(service.api, jobs, outdated)
        check_that_all_extend(service.api, jobs, outdated)
