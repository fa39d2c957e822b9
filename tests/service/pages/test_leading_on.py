"""Where a result, a model or the list leads, in a browser."""

import pytest
from playwright.sync_api import expect

from tailrace_service.pages.jobs import PAGE_SIZE
from tests.support.browser import field, finished, line_of, press
from tests.support.jobs import OU, WALK, vary
from tests.support.processes import Serve, wait_for
from tests.support.programs import copy_example

CLIMATE = {"kind": "control", "name": "A century", "model": {"name": "toy_climate"}}
CLIMATE |= {"length": 36500, "seed": 1}
QUICK = vary(OU, event__above=1, method={"name": "mc"}, stop={"repeats": 1})


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    models = tmp_path_factory.mktemp("models")
    copy_example(models, "toy_climate")
    copy_example(models, "pendulum", segment_step=5)
    with Serve(1, home=tmp_path_factory.mktemp("service"), models=models) as running:
        yield running


def test_a_control_run_leads_to_a_job_whose_branches_grow_and_to_a_second_question(page, api):
    control = finished(api, CLIMATE)
    page.goto("/new?model=toy_climate")
    press(page, "A century")
    expect(field(page, "model.control")).to_have_value(control)
    field(page, "model.params.warming").fill("1")
    expect(page.locator("#controls")).to_be_hidden()

    page.goto(f"/jobs/{control}")
    page.get_by_role("link", name="New job on this").click()
    expect(field(page, "event.during")).to_have_value("JJA")
    field(page, "event.anomaly").select_option("true")
    field(page, "event.above").fill("2.9")
    press(page, "Run")
    expect(page.locator(".badge").first).to_have_text("succeeded")
    expect(page.locator("#chart-branches .legendtext")).to_contain_text(["runs", "branches"])
    for link in page.locator(".files a", has_text="SVG").all():
        assert api.http.get("/" + link.get_attribute("href")).status_code == 200
    expect(page.locator("#checks")).to_contain_text("The control run shows no drift in tas")
    page.locator("#paragraph summary").click()
    expect(page.locator("#paragraph p")).to_contain_text("RESTART")

    page.get_by_role("link", name="Ask something else").click()
    expect(field(page, "event.observable-help")).to_contain_text("soil")
    field(page, "event.above").fill("0.5")
    press(page, "Run")
    expect(line_of(page, "curve")).to_be_attached()


def test_each_model_says_what_it_offers_and_a_broken_one_is_listed(page):
    for address in ("/new", "/models"):
        page.goto(address)
        expect(page.locator(".broken")).to_contain_text("did you mean 'segment_steps'")
        card = page.locator(".card", has=page.get_by_role("heading", name="toy_climate"))
        expect(card).to_contain_text("takes no state of your own")
        expect(card.get_by_role("link", name="How much likelier?")).to_be_visible()
    card = page.locator(".card", has=page.get_by_role("heading", name="ou", exact=True))
    card.get_by_role("link", name="Make a control run").click()
    field(page, "length").fill("100")
    press(page, "Run")
    expect(page.locator(".badge").first).to_have_text("succeeded")


def test_ticks_outlast_paging_and_each_curve_has_its_name_and_its_pattern(page, api):
    names = [f"Étude {n}, with a name that is rather long" for n in range(PAGE_SIZE + 1)]
    for job_id in [
        api.submit(vary(QUICK, name=e, model__dt=0.1 / (1 + (e == names[0])))) for e in names
    ]:
        api.ended(job_id)
    page.goto("/jobs?search=étude")
    page.get_by_label(f"Compare {names[-1]}").check()
    page.get_by_role("link", name="Older").click()
    page.get_by_label(f"Compare {names[0]}").check()
    page.get_by_role("link", name="Newer").click()
    expect(page.get_by_label(f"Compare {names[-1]}")).to_be_checked()
    press(page, "Compare the ticked jobs")
    expect(page.locator(".legendtext")).to_contain_text([f"{names[-1]}: dt 0.1", names[0]])
    lines = page.evaluate("document.querySelector('.plot').data.filter(each => each.name)")
    assert len({each["line"]["dash"] for each in lines}) == 2


def test_the_list_marks_a_doubtful_result(page, api):
    finished(api, vary(OU, name="marked", stop__repeats=2))
    finished(api, vary(QUICK, name="unmarked"))
    page.goto("/jobs?search=marked")
    expect(page.locator("tbody tr .warned")).to_have_text(["read with care"])


def test_a_resumed_attribution_is_running_and_a_transition_has_no_shift(page, api):
    job = vary(WALK, change={"sigma": 0.6}, method__replicas=100, stop={"relative_error": 1e-4})
    job_id = api.submit(job)
    wait_for(lambda: api.status(job_id)["progress"]["repeats"])
    page.goto(f"/jobs/{job_id}")
    press(page, "Cancel")
    press(page, "Resume")
    expect(page.locator(".badge").first).to_have_text("running", timeout=10_000)
    api.http.post(f"/api/v1/jobs/{job_id}/cancel")
    page.goto(f"/jobs/{finished(api, vary(job, stop={'repeats': 5}))}")
    expect(page.locator(".answer")).to_contain_text("times as likely")
    assert "level that is as rare" not in page.locator("main").inner_text()
    expect(page.locator("#chart-shift")).to_have_count(0)
