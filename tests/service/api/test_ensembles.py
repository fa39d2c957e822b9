"""Asking again and a study in one file, through the commands, the client and the pages."""

import json
import re

import pytest
import xarray
from playwright.sync_api import expect

import tailrace
from tests.support.browser import chromium, watched_page
from tests.support.gridded import RING
from tests.support.jobs import vary
from tests.support.processes import JOBS, command

STUDY = vary(RING, model__control={"length": 400, "runs": 4}, paths={"ensemble": True})


@pytest.mark.slow
def test_the_commands_run_a_study_and_hand_it_over(tmp_path):
    def said(*words):
        done = command(*words, home=tmp_path / "home", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return done.stdout

    (tmp_path / "study.json").write_text(json.dumps(STUDY))
    job_id = re.search(r"^Id +(\w+)", said("run", "study.json"), re.M)[1]
    assert "control run of 400 days" in said("show", job_id, "--methods")
    said("export", job_id, "runs.nc", "--ensemble")
    (tmp_path / "again.json").write_text(
        json.dumps({"ensemble": job_id, "event": vary(RING["event"], observable="x2")})
    )
    chance = json.loads(said("run", "again.json", "--json"))["probability"]["estimate"]
    with xarray.open_dataset(tmp_path / "runs.nc", decode_timedelta=False) as runs:
        hit = runs.x2.isel(time=slice(1, None)).mean("time") > 4.5
        assert float((runs.weight.isel(time=-1) * hit).sum()) == pytest.approx(chance)


@pytest.mark.servers
def test_the_client_opens_an_ensemble_and_a_job_without_one_says_so(api):
    with tailrace.Client(api.url) as client:
        first = client.wait(client.submit(STUDY), progress=False)
        assert dict(first.ensemble().sizes) == {"member": 1000, "time": 41}
        again = client.wait(
            client.submit({"kind": "probability", "ensemble": first.id, "event": RING["event"]}),
            progress=False,
        )
        assert again.probability.estimate == pytest.approx(first.probability.estimate)
        with pytest.raises(tailrace.ServiceError, match="kept no ensemble"):
            again.ensemble()
    wrong = api.http.get(f"{JOBS}/{first.id}/export", params={"format": "csv", "ensemble": True})
    assert wrong.status_code == 422


@pytest.mark.browser
def test_a_jobs_page_leads_to_another_question(api):
    api.result(job_id := api.submit(STUDY))
    with chromium() as browser, watched_page(browser, api.url) as (page, faults):
        page.goto(f"/jobs/{job_id}")
        page.get_by_role("link", name="Ask something else of these runs").click()
        page.locator('[id="f-event.observable"]').fill("x2")
        expect(page.locator("#sentence")).to_contain_text("mean of x2")
        page.get_by_role("button", name="Run", exact=True).click()
        expect(page.locator("#standing")).to_contain_text(
            f"a count in the ensemble of job {job_id}", timeout=60_000
        )
        expect(page.locator("#methods")).to_contain_text("sampled for another")
    assert faults == []
