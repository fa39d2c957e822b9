import json

import pytest

from tests.support.jobs import BLOW_UP, FINAL, OU, undisturbed, vary
from tests.support.processes import JOBS, command, wait_for

COMPARISONS = "/api/v1/comparisons"
ASKED = vary(FINAL, methods=[{"name": "mc"}, {"name": "ams", "score": "x"}], stop={"steps": 10**6})


def finished(api, location):
    wait_for(lambda: api.http.get(location).json()["finished"])
    return api.http.get(location).json()


def figures(comparison):
    return [
        [entry[key] for key in ("label", "probability", "work")] for entry in comparison["entries"]
    ]


def test_the_route_and_the_command_give_the_same_comparison(api, job_file):
    accepted = api.http.post(COMPARISONS, json=ASKED)
    assert accepted.status_code == 202
    served = finished(api, accepted.headers["location"])
    assert served["agree"]
    assert (
        served["entries"][0]["probability"] == undisturbed(vary(ASKED, methods=None))["probability"]
    )
    options = ["--method", "mc", "--score", "x", "--steps", "1e6", "--json"]
    done = command("compare", job_file(FINAL), *options)
    assert (done.returncode, done.stderr) == (0, "")
    assert figures(json.loads(done.stdout)) == figures(served)


def test_a_comparison_is_stored_whole_or_not_at_all_and_once_for_a_key(api):
    before = api.http.get(JOBS).json()["total"]
    refused = api.http.post(COMPARISONS, json=vary(ASKED, methods=[{"name": "gktl", "tilt": 1}]))
    assert refused.json()["detail"][0]["field"] == "methods.0.name"
    key = {"Idempotency-Key": "compare once"}
    ids = {api.http.post(COMPARISONS, json=ASKED, headers=key).json()["id"] for _ in range(2)}
    assert (len(ids), api.http.get(JOBS).json()["total"]) == (1, before + 3)
    fewer = vary(ASKED, methods=ASKED["methods"][:1])
    assert api.http.post(COMPARISONS, json=fewer, headers=key).status_code == 409


def test_any_stored_jobs_on_one_question_can_be_compared(api):
    jobs = [OU, vary(OU, seed=2, method={"name": "mc"}), FINAL]
    ids = [api.http.post(JOBS, json=job).json()["id"] for job in jobs]
    assert finished(api, f"{COMPARISONS}/{ids[0]}-{ids[1]}")["least_work"] == 0
    assert api.http.get(f"{COMPARISONS}/{ids[0]}-{ids[2]}").status_code == 422
    assert api.http.get(f"{COMPARISONS}/{ids[0]}-abc").status_code == 404


@pytest.mark.slow
@pytest.mark.parametrize(
    ("job", "options", "status", "said"),
    [
        (vary(OU, stop={"steps": 10**7}), [], 0, "[ams] did least work: [mc] would need"),
        (OU, ["--method", "{name: gpa, tlit: 2}"], 2, "did you mean 'tilt'"),
        (BLOW_UP, [], 1, "[ams]: The model blew up"),
    ],
)
def test_the_command_says_how_it_went(job_file, job, options, status, said):
    done = command("compare", job_file(job), *options)
    assert done.returncode == status
    assert said in " ".join((done.stdout + done.stderr).split())
