"""The routes, on a real `tailrace serve`."""

import json
import math

import jsonschema
import pytest
from fastapi import HTTPException
from openapi_spec_validator import validate

from tailrace_service.web import rates
from tests.support.jobs import AVERAGE, BLOW_UP, OU, digits, undisturbed, vary
from tests.support.processes import JOBS, wait_for

ENDLESS = vary(OU, stop={"repeats": 10**9})


def test_a_job_goes_in_and_its_answer_comes_out(api):
    job = vary(OU, name="<b>=1+1</b> 'é\"; --", seed=2**63 - 1)
    accepted = api.http.post(JOBS, json=job)
    assert accepted.status_code == 202
    assert api.http.get(accepted.headers["location"]).json()["name"] == job["name"]
    result = api.result(accepted.json()["id"])
    assert digits(result) == undisturbed(job)
    status = api.status(accepted.json()["id"])
    assert status["progress"]["fraction"] == 1
    assert status["progress"]["estimate"] == result["probability"]
    assert status["created_at"] <= status["started_at"] <= status["finished_at"]


@pytest.mark.parametrize(
    "method",
    [
        {"name": "gktl", "replicas": 300, "tilt": [0.5, 1]},
        {"name": "gev", "replicas": 2000, "block": 100},
        {"name": "ams", "replicas": 20, "horizons": [15], "variant": "no_extinction"},
    ],
    ids=lambda method: method["name"],
)
def test_the_other_methods_run_on_the_service_too(api, method):
    job = vary(AVERAGE, method=method, stop={"repeats": 100}, paths={"means": {"last": "x"}})
    assert digits(api.run(job)) == undisturbed(job)


def test_yaml_is_accepted_whatever_the_content_type_says(api):
    text = "model: {name: ou, dt: 1e-2}\nevent: {kind: final, observable: x, above: 0, horizon: 1}"
    assert api.http.post(JOBS, content=text).json()["job"]["model"]["dt"] == 0.01


@pytest.mark.parametrize(
    ("body", "field"),
    [
        (json.dumps(vary(OU, event__above=math.nan)), "event.above"),
        (json.dumps(vary(OU, event__observable="__import__('os')")), "event.observable"),
        (json.dumps(vary(OU, model__name="\ud800")), "model.name"),
        (json.dumps(vary(OU, stop={"repeat": math.inf})), "stop.repeat"),
        ("{", "job"),
        ("", "job"),
        ("[" * 50_000, "job"),
    ],
    ids=range(7),
)
def test_a_bad_job_gets_422_and_is_not_stored(api, body, field):
    before = api.http.get(JOBS).json()["total"]
    response = api.http.post(JOBS, content=body)
    assert response.status_code == 422
    assert response.json()["detail"][0]["field"] == field
    assert api.http.get(JOBS).json()["total"] == before


def test_a_huge_body_gets_413(api):
    assert api.http.post(JOBS, content=b" " * 300_000).status_code == 413


def test_an_idempotency_key_returns_the_first_job_and_suits_no_other(api):
    def post(job):
        return api.http.post(JOBS, json=job, headers={"Idempotency-Key": "once"})

    job = vary(OU, seed=None)
    first, again = post(job).json(), post(dict(reversed(job.items()))).json()
    assert (first["id"], first["job"]["seed"]) == (again["id"], again["job"]["seed"])
    assert post(vary(job, event__above=2)).status_code == 409


def test_jobs_are_listed_newest_first_in_pages(api):
    ids = [api.submit(vary(OU, stop={"repeats": 1})) for _ in range(3)]
    pages = [api.http.get(JOBS, params={"limit": 2, "offset": n}).json() for n in (0, 2)]
    assert [job["id"] for page in pages for job in page["items"]][:3] == ids[::-1]
    failed = api.ended(api.submit(BLOW_UP))
    assert api.http.get(JOBS, params={"status": "failed"}).json()["items"][0]["id"] == failed["id"]
    assert api.http.get(JOBS, params={"limit": 0}).json()["detail"][0]["field"] == "limit"


@pytest.mark.parametrize("job_id", ["abc123", "%00", "x'%20OR%201=1"])
def test_an_unknown_job_is_404_on_every_route(api, job_id):
    routes = ["GET ", "GET /result", "GET /events", "POST /cancel", "POST /extend", "DELETE "]
    for method, path in (route.split(" ") for route in routes):
        response = api.http.request(method, f"{JOBS}/{job_id}{path}", json={"stop": {}})
        assert response.status_code == 404


def test_a_blow_up_fails_the_job_and_says_when(api):
    job = api.ended(api.submit(BLOW_UP))
    assert (job["status"], job["error"]) == ("failed", undisturbed(BLOW_UP))
    response = api.http.get(f"{JOBS}/{job['id']}/result")
    assert response.status_code == 409
    assert "blew up at t = " in response.json()["detail"]


def test_events_show_a_converging_estimate_until_the_job_ends(api):
    job_id = api.submit(vary(OU, stop={"repeats": 3000}))
    with api.http.stream("GET", f"{JOBS}/{job_id}/events") as stream:
        assert stream.headers["content-type"].startswith("text/event-stream")
        events = [json.loads(line[5:]) for line in stream.iter_lines() if line.startswith("data:")]
    progress = [event["progress"] for event in events]
    assert events[-1]["status"] == "succeeded"
    assert [p["repeats"] for p in progress] == sorted(p["repeats"] for p in progress)
    assert any(
        0 < p["fraction"] < 1 and p["estimate"]["std_error"] for p in progress if p["repeats"]
    )


@pytest.mark.parametrize("how", ["cancel", "delete"])
def test_cancelling_or_deleting_frees_workers_from_an_endless_repeat(api, how):
    event = {"kind": "transition", "target": "x > 100", "avoid": "x < -100"}
    job_id = api.submit(vary(OU, event=event, stop={"repeats": 100, "seconds": 1e6}))
    wait_for(lambda: api.status(job_id)["progress"]["steps"])
    if how == "cancel":
        assert api.http.post(f"{JOBS}/{job_id}/cancel").json()["status"] == "cancelled"
    else:
        assert api.http.delete(f"{JOBS}/{job_id}").status_code == 204
        assert api.http.get(f"{JOBS}/{job_id}").status_code == 404
    assert api.run(OU)["repeats"] == 20


def test_a_cancelled_job_keeps_its_estimate_and_can_go_on(api):
    job_id = api.submit(ENDLESS)
    api.under_way(job_id)
    assert api.http.get(f"{JOBS}/{job_id}/result").status_code == 409
    cancelled = api.http.post(f"{JOBS}/{job_id}/cancel").json()
    assert api.http.post(f"{JOBS}/{job_id}/cancel").json() == cancelled
    stop = {"repeats": cancelled["progress"]["repeats"] + 50}
    assert api.http.post(f"{JOBS}/{job_id}/extend", json=stop).status_code == 202
    assert digits(api.result(job_id)) == undisturbed(vary(OU, stop=stop))
    assert api.http.post(f"{JOBS}/{job_id}/cancel").status_code == 409


def test_an_extended_job_equals_one_that_asked_at_once(api):
    job_id = api.submit(OU)
    api.result(job_id)
    for stop, field in [({"repeats": 5}, "stop.repeats"), ({"repeets": 5}, "stop.repeets")]:
        refused = api.http.post(f"{JOBS}/{job_id}/extend", json={"stop": stop})
        assert refused.json()["detail"][0]["field"] == field
    api.http.post(f"{JOBS}/{job_id}/extend", json={"stop": {"repeats": 333}}).raise_for_status()
    assert digits(api.result(job_id)) == digits(api.run(vary(OU, stop={"repeats": 333})))


def test_the_clock_ends_a_job_on_the_service(api):
    result = api.run(vary(ENDLESS, stop__seconds=1.5))
    assert result["stopped_by"] == "seconds"
    assert result["cost"]["seconds"] >= 1.5
    same_repeats = undisturbed(vary(OU, stop={"repeats": result["repeats"]}))
    assert result["probability"] == same_repeats["probability"]


def test_the_service_describes_itself(api):
    assert api.http.get("/healthz").json() | {"version": 0} == {
        "status": "ok",
        "version": 0,
        "broker": True,
        "workers": 2,
    }
    assert "tailrace_workers 2.0" in api.http.get("/metrics").text
    models = {model["name"]: model for model in api.http.get("/api/v1/models").json()}
    assert models["charney_devore"]["states"] == ["zonal", "blocked", "saddle", "stationary"]
    assert models["ou"]["params"]["alpha"]["default"] == 1


def test_the_openapi_description_is_valid_and_true(api):
    description = api.http.get("/openapi.json").json()
    validate(description)

    def check(value, schema):
        jsonschema.validate(value, schema | {"components": description["components"]})

    def schema_of(part):
        return part["content"]["application/json"]["schema"]

    paths = description["paths"]
    assert all(route["description"] for path in paths.values() for route in path.values())
    submit = paths[JOBS]["post"]
    example = submit["requestBody"]["content"]["application/json"]["example"]
    check(example, schema_of(submit["requestBody"]))
    for wrong in (
        vary(example, modle={}),
        vary(example, event__horizon=-1),
        vary(example, seed=-1),
    ):
        with pytest.raises(jsonschema.ValidationError):
            check(wrong, schema_of(submit["requestBody"]))
        check(api.http.post(JOBS, json=wrong).json(), schema_of(submit["responses"]["422"]))
    accepted = api.http.post(JOBS, json=example).json()
    check(accepted, schema_of(submit["responses"]["202"]))
    check(
        api.result(accepted["id"]),
        schema_of(paths[f"{JOBS}/{{id}}/result"]["get"]["responses"]["200"]),
    )


@pytest.mark.parametrize(
    "header",
    [{"Origin": "https://site.example"}, {"Host": "site.example"}, {"X-Real-IP": "192.0.2.1"}],
)
def test_without_a_token_another_site_cannot_drive_the_service(api, header):
    assert api.http.post(JOBS, json=OU, headers=header).status_code == 403
    assert api.http.get(JOBS, headers={"Origin": api.url}).status_code == 200


@pytest.mark.slow
def test_each_caller_is_limited_in_rate_apart(monkeypatch):
    clock = iter([0.0] * 12 + [0.5])
    monkeypatch.setattr(rates, "monotonic", lambda: next(clock))
    limit = rates.RateLimit("calls", per_second=2, burst=10)
    for _ in range(10):
        limit.admit("ocean")
    with pytest.raises(HTTPException, match="429: More than 2 calls"):
        limit.admit("ocean")
    limit.admit("ice")
    limit.admit("ocean")
