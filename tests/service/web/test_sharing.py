"""A service that a group shares, on a real `tailrace serve`."""

import os
import re
import signal
from itertools import islice
from types import SimpleNamespace

import h5py
import netCDF4
import pytest

from tailrace_workers.db import tokens
from tailrace_workers.db.database import Database
from tests.support.jobs import OU, vary
from tests.support.processes import JOBS, Api, Serve, command, wait_for
from tests.support.programs import MAP_JOB, write_map
from tests.support.series import table

pytestmark = pytest.mark.servers

UPLOADS = "/api/v1/uploads"
ENDLESS_REPEAT = vary(
    OU, method={"name": "mc", "replicas": 1000}, event__horizon=1e7, stop={"repeats": 5}
)


@pytest.fixture(scope="module")
def group(tmp_path_factory):
    home = tmp_path_factory.mktemp("group")
    given = {"root": command("token", "add", "root", "--admin", home=home).stdout.strip()}
    database = Database(f"sqlite:///{home}/tailrace.db")
    given |= {owner: tokens.issue(database, owner) for owner in ("ocean", "ice")}
    with Serve(1, closed=True, home=home) as service:
        callers = {owner: bearer(service, token) for owner, token in given.items()}
        yield SimpleNamespace(
            service=service, home=home, database=database, tokens=given, **callers
        )
    database.close()


def bearer(service, token):
    return Api(service.api.url, headers={"Authorization": f"Bearer {token}"})


def routes(api):
    paths = api.http.get("/openapi.json").json()["paths"]
    return [(method, path) for path, methods in paths.items() for method in methods]


def test_a_stranger_gets_nothing_and_no_token_is_stored(group):
    stranger = bearer(group.service, "tailrace_wrong")
    answers = {
        path: stranger.http.request(method, path).status_code for method, path in routes(stranger)
    }
    assert {path for path in answers if answers[path] != 401} == {
        "/healthz",
        "/readyz",
        "/api/v1/schemas/job.json",
    }
    assert stranger.http.get("/jobs").headers["location"].startswith("./sign-in")
    stored = b"".join(file.read_bytes() for file in group.home.glob("tailrace.db*"))
    assert not any(token[-40:].encode() in stored for token in group.tokens.values())


def test_to_another_owner_a_job_does_not_exist_on_any_route_or_page(group):
    job_id = group.ocean.submit(vary(OU, name="secret plan"))
    result = group.ocean.result(job_id)
    asked = [(method, path) for method, path in routes(group.ice) if "{id}" in path]
    asked += [("get", "/jobs/{id}"), ("get", "/new?copy={id}")]
    asked += [("post", f"/jobs/{{id}}/{verb}") for verb in ("cancel", "resume", "delete", "extend")]
    assert len(asked) >= 16
    for method, path in asked:
        body = "stop.repeats=99" if path.startswith("/jobs") else '{"repeats": 99}'
        body = "" if path.endswith("resume") else body
        url = path.format(id=job_id) + "?format=csv" * path.endswith("export")
        assert group.ice.http.request(method, url, content=body).status_code == 404, path
    for page in (JOBS, "/jobs", f"{JOBS}?search={job_id}", f"/compare?job={job_id}"):
        assert "secret plan" not in group.ice.http.get(page).text
        assert "secret plan" in group.root.http.get(page).text
    assert group.root.status(job_id)["owner"] == "ocean"
    assert group.ocean.result(job_id) == result
    for words in ("accepted from ocean", "running", "succeeded"):
        assert f"Job {job_id}: {words}" in group.service.output


def test_a_shared_control_run_can_be_found_read_and_used_but_not_changed(group):
    url, model = group.service.api.url, {"name": "ou", "dt": 0.01, "start": "stationary"}
    control = group.ocean.submit({"kind": "control", "model": model, "length": 2000, "runs": 2})
    result = group.ocean.result(control)
    series = {"kind": "series", "data": {"control": control, "column": "x"}}
    job = vary(OU, model=model | {"control": control})
    for each in (job, series):
        assert "ask them to `tailrace share` it" in group.ice.http.post(JOBS, json=each).text

    assert "Share with all users" in group.ocean.http.get(f"/jobs/{control}").text
    assert command("share", control, url=url, token=group.tokens["ocean"]).returncode == 0
    [found] = group.ice.http.get(JOBS, params={"search": control}).json()["items"]
    assert (found["owner"], found["shared"]) == ("ocean", True)
    assert group.ice.result(control) == result
    assert group.ice.http.get(f"{JOBS}/{control}/export?format=csv").is_success
    page = group.ice.http.get(f"/jobs/{control}").text
    assert "Shared by ocean" in page
    assert not re.search('id="(share|open-delete|open-extend)"', page)
    assert group.ice.result(user := group.ice.submit(job))["control"]["length"] == 2000
    for verb in ("cancel", "extend", "share", "unshare"):
        changed = group.ice.http.post(f"{JOBS}/{control}/{verb}", json={"length": 4000})
        assert (changed.status_code, "only its owner" in changed.text) == (403, True), verb
    assert group.ice.http.delete(f"{JOBS}/{control}").status_code == 403
    assert group.ocean.http.get(f"{JOBS}/{user}").status_code == 404
    assert group.ocean.http.get(f"{JOBS}/{control}/dependents").json() == {"total": 1, "ids": []}
    page = group.ocean.http.get(f"/jobs/{control}").text
    assert ("used by 1 job." in page, user in page) == (True, False)
    assert "Only a control run" in group.ice.http.post(f"{JOBS}/{user}/share").text

    group.ocean.http.post(f"/jobs/{control}/share", data={"shared": "no"})
    assert group.ice.http.get(f"{JOBS}/{control}").status_code == 404
    assert group.ice.http.post(JOBS, json=job).status_code == 422
    assert group.ice.http.get(f"/jobs/{user}").is_success


def test_one_idempotency_key_serves_each_owner_apart(group):
    headers = {"Idempotency-Key": "1"}
    ids = [
        api.http.post(JOBS, json=OU, headers=headers).json()["id"]
        for api in (group.ocean, group.ice, group.ice)
    ]
    assert ids[0] != ids[1] == ids[2]


def test_an_upload_is_of_no_use_to_another_owner(group):
    upload = group.ocean.http.post(UPLOADS, content=table()).json()["id"]
    job = {"kind": "series", "data": {"upload": upload}}
    assert "no such upload" in group.ice.http.post(JOBS, json=job).text
    form = {"kind": "series", "data.upload": upload}
    assert "3,652 values" in group.ocean.http.post("/new", data=form).text
    assert "3,652 values" not in group.ice.http.post("/new", data=form).text
    assert group.ocean.run(job)["data"]["count"] == 3652


@pytest.mark.parametrize("way", ["storage", "link"])
def test_an_upload_cannot_make_the_service_read_another_file(group, tmp_path, way):
    with netCDF4.Dataset(private := tmp_path / "private.nc", "w") as file:
        file.createDimension("time", 500)
        file.createVariable("x", "f8", "time")[:] = range(500)
    with h5py.File(bait := tmp_path / "bait.nc", "w") as file:
        if way == "link":
            file["x"] = h5py.ExternalLink(private, "x")
        else:
            file.create_dataset("x", (500,), "u1", external=[(private, 0, 500)])
    upload = group.ice.http.post(UPLOADS, content=bait.read_bytes()).json()["id"]
    refused = group.ice.http.post(JOBS, json={"kind": "series", "data": {"upload": upload}})
    assert (refused.status_code, "keeps data in other files" in refused.text) == (422, True)


def test_a_revoked_token_and_its_cookie_stop_working(group):
    visitor = bearer(group.service, token := tokens.issue(group.database, "visitor"))
    browser = Api(group.service.api.url)
    wait_for(lambda: browser.http.post("/sign-in", data={"token": token}).status_code == 303, 5)
    assert "Sign out" in browser.http.get("/jobs").text
    assert visitor.http.get(JOBS).status_code == 200
    assert command("token", "revoke", "visitor", home=group.home).returncode == 0
    wait_for(lambda: visitor.http.get(JOBS).status_code == 401, seconds=5)
    assert browser.http.get("/jobs").status_code == 303
    assert re.search("revoked +visitor", command("token", "list", home=group.home).stdout)


def test_a_small_job_is_done_while_a_huge_one_holds_the_only_worker(group):
    huge = group.ocean.submit(ENDLESS_REPEAT)
    wait_for(lambda: group.ocean.status(huge)["progress"]["steps"])
    assert group.ice.run(OU)["repeats"] == 20
    standing = group.ocean.status(huge)
    assert (standing["status"], standing["progress"]["repeats"]) == ("running", 0)
    metrics = group.ice.http.get("/metrics").text
    assert 'tailrace_units_running{model="ou"} 1.0' in metrics
    assert 'tailrace_units_retried{model="ou"} 0.0' in metrics
    group.ocean.http.delete(f"{JOBS}/{huge}")


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (
            "a: &a [1,1,1,1,1,1,1,1,1]\n"
            + "".join(
                f"{b}: &{b} [{f'*{a},' * 9}]\n" for a, b in zip("abcdefgh", "bcdefghi", strict=True)
            ),
            "20,000 values",
        ),
        ("[" * 5000, "levels deep"),
        ("!!python/object/apply:os.getcwd []", "neither JSON nor YAML"),
        (vary(OU, event__observable="x + 9**9**9"), "huge power"),
        (vary(OU, event__observable="__import__(x)"), "unknown function"),
        (vary(OU, model__name="../../tmp"), "unknown model"),
        (vary(OU, model__params={"alpha": "1\n&run"}), "must be a number"),
        (vary(OU, method__replicas=10**9), "at most 100,000"),
        (vary(OU, event__horizon=1e12), "over the limit"),
        (vary(OU, event__window=1000, event__horizon=2000, method__replicas=10**5), "over 1 GiB"),
        ({"kind": "series", "data": {"file": "series.csv"}}, "reads no path"),
    ],
    ids=lambda each: each if isinstance(each, str) and len(each) < 25 else "",
)
def test_past_a_limit_the_refusal_says_which(group, body, words):
    refused = group.ice.http.post(JOBS, **{"content" if isinstance(body, str) else "json": body})
    assert (refused.status_code, words in refused.text) == (422, True), refused.text


def test_on_sigterm_a_worker_finishes_the_current_segment(models, tmp_path):
    begun = tmp_path / "begun"
    write_map(
        models,
        f"f = open({str(begun)!r}, 'ab', 0); f.write(b'b'); time.sleep(3); f.write(b'e')",
    )
    with Serve(1, drain_seconds=60) as service:
        assert service.api.http.get("/readyz").is_success
        service.api.submit(MAP_JOB)
        wait_for(begun.exists)
        os.kill(service.popen.pid, signal.SIGTERM)
        assert service.popen.wait(50) == 0
    with Database(None).reading() as connection:
        recorded = connection.exec_driver_sql("SELECT count(*) FROM segments WHERE steps > 0")
        assert (begun.read_text(), recorded.scalar()) == ("be", 1)


def test_an_event_stream_ends_when_its_token_is_revoked(group):
    caller = bearer(group.service, tokens.issue(group.database, "leaver"))
    job_id = caller.submit(ENDLESS_REPEAT)
    with caller.http.stream("GET", f"{JOBS}/{job_id}/events") as stream:
        lines = stream.iter_lines()
        assert job_id in next(lines)
        tokens.revoke(group.database, "leaver")
        assert len([*islice(lines, 40)]) < 40  # a heartbeat changes the status each second
    assert group.root.status(job_id)["status"] in ("queued", "running")
    group.root.http.delete(f"{JOBS}/{job_id}")
