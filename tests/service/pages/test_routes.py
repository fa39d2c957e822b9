"""The pages without a browser, on an API with no worker."""

import html
import json
import re
from pathlib import Path

import jsonschema
import pytest
from fastapi.testclient import TestClient
from sqlalchemy import update

import tailrace
from tailrace.schema.documents import as_yaml, read_document, read_file
from tailrace.schema.result import Restarts, Snapshot
from tailrace_service.pages.editor.copies import from_a_path
from tailrace_service.server.app import create_app
from tailrace_workers.db.schema import jobs
from tailrace_workers.execution.worker import Worker
from tailrace_workers.execution.worker_pool import notify_nobody
from tailrace_workers.settings import Settings
from tests.support.jobs import OU, digits, undisturbed, vary
from tests.support.processes import free_port


@pytest.fixture
def site(tmp_path):
    settings = Settings(
        database_url=f"sqlite:///{tmp_path}/jobs.db", broker_url=f"redis://127.0.0.1:{free_port()}"
    )
    with TestClient(create_app(settings), "http://localhost") as client:
        yield client


def stored(site, job=OU, **columns):
    context = site.app.state.context
    job_id = context.store.submit(job).id
    with context.database.writing() as connection:
        connection.execute(update(jobs).where(jobs.c.id == job_id).values(id=job_id, **columns))
    return job_id


def test_a_newcomer_lands_in_the_gallery_and_is_told_when_no_worker_is_there(site, api):
    assert site.get("/").url.path == "/new"
    job_id = stored(site)
    assert "No worker is connected" in site.get("/").text
    assert "No worker is connected" in site.get(f"/jobs/{job_id}").text
    assert "No worker is connected" not in api.http.get("/jobs").text


def test_the_list_is_paged_searched_and_filtered(site):
    for number in range(30):
        stored(site, vary(OU, name=f"run {number}"), status="failed" if number < 3 else "queued")

    def names(**query):
        return [*map(int, re.findall(r">run (\d+)</a>", site.get("/jobs", params=query).text))]

    assert names() == [*range(29, 4, -1)]
    assert names(page=2) == names(page=99) == [4, 3, 2, 1, 0]
    assert names(status="failed") == [2, 1, 0]
    assert names(search="RUN 7") == [27, 17, 7]


def test_a_form_that_is_sent_twice_makes_one_job(site):
    form = {"mode": "yaml", "yaml": as_yaml(OU), "key": "k", "action": "run"}
    first, again = site.post("/new", data=form), site.post("/new", data=form)
    edited = site.post("/new", data=form | {"yaml": as_yaml(vary(OU, seed=2))})
    assert first.url == again.url != edited.url
    assert site.get("/api/v1/jobs").json()["total"] == 2


def test_another_site_cannot_post_a_form(site):
    job_id = stored(site)
    assert site.post(f"/jobs/{job_id}/delete", headers={"Origin": "null"}).status_code == 403
    assert site.get(f"/jobs/{job_id}").status_code == 200


def test_a_failed_job_shows_its_cause_and_its_log_as_text(site):
    job_id = stored(site, status="failed", error="It exited with 3. Its log ends:\n<b>NaN</b> in T")
    text = site.get(f"/jobs/{job_id}").text
    assert "It exited with 3." in text
    assert '"Log">&lt;b&gt;NaN&lt;/b&gt; in T</pre>' in text


def test_a_refused_extension_keeps_what_was_typed(site):
    text = site.post(f"/jobs/{stored(site)}/extend", data={"stop.repeats": "many"}).text
    assert 'value="many"' in text
    assert "must be a whole number" in text


@pytest.mark.slow
def test_the_page_of_the_largest_result_is_under_two_megabytes(site):
    series = [f"{each}*x/7" for each in range(1, 9)]
    job = vary(OU, event__window=0.5, event__above=1, paths={"keep": 1000, "observables": series})
    job = vary(job, model__start="stationary")  # for the chart of return times
    field = Snapshot(field="f", time=0, values=[[-1.234e-5] * 512] * 256)
    restarts = [Restarts(level=1, event_time=1, segments=[], snapshot=field)] * 10
    result = tailrace.run(job).model_copy(update={"restarts": restarts}).model_dump_json()
    page = site.get(f"/jobs/{stored(site, job, status='succeeded', result=result)}")
    assert page.text.count('class="chart"') == 16
    assert len(page.content) < 2e6 < len(result) / 10


@pytest.mark.parametrize(
    ("address", "status", "said"),
    [
        ("/jobs/abc", 404, "no job with this id"),
        ("/new?copy=%00", 404, "no job with this id"),
        ("/new?example=../pyproject", 404, "Unknown example"),
        ("/new?model=uo", 404, "Unknown model"),
        ("/jobs?page=0", 422, "page"),
        ("/compare?job=abc&job=%00", 200, "left out"),
    ],
)
def test_a_wrong_address_gets_a_page_that_says_so(site, address, status, said):
    response = site.get(address)
    assert (response.status_code, response.headers["content-type"][:9]) == (status, "text/html")
    assert said in response.text


@pytest.mark.slow
def test_the_served_schema_judges_jobs_as_the_service_does(site):
    schema = site.get("/api/v1/schemas/job.json").json()
    jsonschema.Draft202012Validator.check_schema(schema)
    examples = map(read_file, (Path(__file__).parents[3] / "examples").glob("*.yaml"))
    shorthand = vary(OU, name=2024, paths={"means": {"end": "x"}})
    own = vary(OU, model={"name": "equations", "drift": {"x": -1}, "noise": {"x": 0.25}})
    for job in [*examples, shorthand, own]:
        jsonschema.validate(job, schema)
    for wrong in (vary(OU, event__horizn=5), vary(OU, event__horizon=-1), vary(OU, method__kill=0)):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(wrong, schema)


PERIOD = vary(
    OU,
    model__dt=0.1,
    model__start="stationary",
    event={"kind": "maximum", "observable": "x", "return_period": 1e4, "horizon": 5},
    method=None,
    stop={"relative_error": 0.1},
)


def worked(site, job):
    """The job's id, and every estimate that its progress showed."""
    context = site.app.state.context
    job_id, shown = context.store.submit(job).id, set()
    worker = Worker(context.database, 600, notify_nobody)
    while worker.work_once():
        shown.add(context.store.get(job_id).progress.estimate)
    return job_id, shown


def test_the_list_and_a_start_from_an_extreme_have_the_return_level(site):
    job_id, shown = worked(site, PERIOD)
    store = site.app.state.context.store
    result = store.result(job_id)
    level = result.return_level.estimate
    assert shown == {None}
    assert f"level {level:.3g}" in site.get("/jobs").text.replace("\xa0", " ")
    assert from_a_path(job_id, PERIOD, result, 0)["event"]["above"] == level

    last = len(result.paths.sample) - 1
    model = {"name": "ou", "start": {"job": job_id, "path": last}}
    start = store.submit(vary(OU, model=model)).job.model.given_state.origin.values["x"]
    at_the_event = result.paths.sample[last].values["x"][result.paths.time.index(0)]
    assert start == pytest.approx(at_the_event, abs=1e-3)


@pytest.mark.slow
def test_a_stored_attribution_of_a_return_period_has_the_digits_of_one_process(site):
    job = vary(PERIOD, change={"sigma": 0.9}, stop={"relative_error": 0.05})
    found = json.loads(site.app.state.context.store.result_json(worked(site, job)[0]))
    assert digits(found) == undisturbed(job)
    ratio = found["changes"][0]["probability_ratio"]
    assert ratio["std_error"] <= 0.05 * ratio["estimate"]


def test_a_cancelled_extension_still_shows_its_result_plots_and_downloads(site):
    job_id = worked(site, OU)[0]
    site.post(f"/jobs/{job_id}/extend", data={"stop.repeats": "1000"})
    text = site.post(f"/jobs/{job_id}/cancel").text
    assert all(f'id="{each}"' in text for each in ("earlier", "trust", "resume"))
    assert "export?format=nc" in text
    assert site.get(f"/api/v1/jobs/{job_id}/result").json()["repeats"] == 20
    text = site.post(f"/jobs/{job_id}/extend", data={"stop.repeats": "20"}).text
    assert ('id="earlier"' in text, 'id="trust"' in text) == (False, True)


def test_a_controls_page_says_who_uses_it_before_it_is_deleted(site, models):
    model = {"name": "ou", "dt": 0.01, "start": "stationary"}
    control = worked(site, {"kind": "control", "model": model, "length": 40})[0]
    job_id = stored(site, vary(OU, model=model | {"control": control}))
    assert f"used by 1 job ({job_id})" in site.get(f"/jobs/{control}").text
    assert site.get(f"/api/v1/jobs/{control}/dependents").json() == {"total": 1, "ids": [job_id]}


def test_a_storylines_copy_keeps_its_state_once_its_source_is_deleted(site):
    store, source = site.app.state.context.store, worked(site, OU)[0]
    model = {"name": "ou", "start": {"job": source, "before": 0.5}}
    job_id = stored(site, vary(OU, model=model))
    assert "origin:" not in site.get(f"/new?copy={job_id}").text
    store.delete(source)
    text = site.get(f"/new?copy={job_id}").text
    typed = html.unescape(re.search(r'id="f-model.start"[^>]*value="([^"]*)"', text)[1])
    copy = store.submit(vary(OU, model={"name": "ou", "start": read_document(typed.encode())}))
    assert copy.job.model.start == store.get(job_id).job.model.start
