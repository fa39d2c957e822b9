"""Homes and back-ups that a release wrote, by `write_home.py`. Never edit or remove one."""

import csv
import gzip
import json
import tarfile
from pathlib import Path

import pytest
import xarray

import tailrace
from tests.compatibility.digits import NEW_VERSION, differences, digits
from tests.support.processes import JOBS, Serve, command

RELEASES = sorted(Path(__file__).with_name("homes").iterdir())
EXPORTED = (
    *("ams-horizons finished", "auto-final extended", "gktl-segments_deterministic finished"),
    *("series-gev finished", "instanton-event finished"),
)


def unpack(release, source, home):
    with tarfile.open(release / "home.tar.gz") as archive:
        # A back-up does not hold the models folder.
        wanted = [each for each in archive if source == "home" or each.name.startswith("models")]
        archive.extractall(home, wanted, filter="data")
    if source == "backup":
        restored = command("restore", release / "backup.tar.gz", home=home)
        assert restored.returncode == 0, restored.stderr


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


def changes(api, client, name, job, recorded):
    status = api.ended(job["id"])
    if status["status"] != "succeeded":
        return [f"{name} is {status['status']}: {status['error']}"]
    return differences(digits(client.result(job["id"])), job[recorded], job["rel"], name)


def check_that_all_resume(api, client, jobs):
    for job in jobs.values():
        if job["left"]["status"] in ("failed", "cancelled"):
            client.resume(job["id"])
    changed = []
    for name, job in jobs.items():
        if "undisturbed" in job:
            changed += changes(api, client, name, job, "undisturbed")
        elif "failure" in job:
            status = api.ended(job["id"])
            assert (status["status"], status["error"]) == ("failed", job["failure"]), name
        elif "known" in job:
            # Its pilot may begin again under a later algorithm, and choose otherwise.
            chance = api.result(job["id"])["probability"]
            if "segments" in name:  # one small repeat, whose own error is unsure
                assert job["known"] / 4 < chance["estimate"] < job["known"] * 4, name
            else:
                assert abs(chance["estimate"] - job["known"]) < 4 * chance["std_error"], name
                assert chance["std_error"] < job["known"] / 10, name
    assert not changed, "\n".join(["On resuming:", *changed, NEW_VERSION.format("the method")])


def check_that_all_extend(api, client, jobs):
    jobs = {name: job for name, job in jobs.items() if "extension" in job}
    for job in jobs.values():
        client.extend(job["id"], **job["extension"])
    changed = [
        line for name, job in jobs.items() for line in changes(api, client, name, job, "extended")
    ]
    assert not changed, "\n".join(["On extending:", *changed, NEW_VERSION.format("the method")])


# One test, since each stage changes the jobs, and a service takes seconds to start.
@pytest.mark.servers
@pytest.mark.parametrize("source", ["home", "backup"])
@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_every_job_opens_exports_resumes_and_extends(release, source, tmp_path):
    jobs = json.loads(gzip.decompress((release / "expected.json.gz").read_bytes()))
    unpack(release, source, home := tmp_path / "home")
    with Serve(2, home=home) as service, tailrace.Client(service.api.url) as client:
        check_that_all_open(service.api, client, jobs, tmp_path)
        for name in EXPORTED:
            check_exports(client, jobs[name], tmp_path)
        check_restart_files(client, jobs["ams-segments_noisy finished"], tmp_path)
        check_that_all_resume(service.api, client, jobs)
        check_that_all_extend(service.api, client, jobs)
