"""Off the straight path, the form must never change the question in silence."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium, field, finished, press, unfold, watched_page
from tests.support.jobs import OU, vary
from tests.support.processes import Serve
from tests.support.programs import copy_example

EXAMPLE = "/new?example=return_time"


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    models = tmp_path_factory.mktemp("models")
    copy_example(models, "pendulum", accepts_states=True)
    with Serve(1, home=tmp_path_factory.mktemp("service"), models=models) as running:
        yield running


@pytest.fixture(scope="module", params=[False, True], ids=["no cache", "back-forward cache"])
def browser(request):
    with chromium(keeps_pages_for_back=request.param) as running:
        yield running


@pytest.fixture
def page(browser, api):
    with watched_page(browser, api.url) as (opened, faults):
        yield opened
    assert [each for each in faults if "net::ERR" not in each] == []


def back(page):
    """Playwright's own waits for a load, which a page from the cache does not have."""
    page.evaluate("history.back()")
    page.wait_for_url("**/new*", wait_until="commit")


def run(page):
    """Returns the job's id."""
    page.evaluate("document.getElementById('run').click()")
    page.wait_for_url("**/jobs/*")
    return page.url.rpartition("/")[2]


def value(page, path, expected):
    """Playwright's locators lose a page that comes back from the cache."""
    page.wait_for_function(
        "([id, text]) => document.getElementById(id)?.value === text && !editor.inert",
        arg=[f"f-{path}", expected],
    )


def test_back_and_reload_show_the_form_as_it_was_sent_and_run_a_new_job(page, api):
    page.goto(EXAMPLE)
    field(page, "event.above").fill("4.9")
    unfold(page, "Stop at the first of")
    field(page, "stop.relative_error").fill("0.0001")
    first = run(page)
    api.http.post(f"/api/v1/jobs/{first}/cancel")
    back(page)
    value(page, "event.above", "4.9")
    second = run(page)
    api.http.post(f"/api/v1/jobs/{second}/cancel")
    assert second != first
    assert api.status(second)["job"] == api.status(first)["job"]
    back(page)
    page.reload()
    value(page, "event.above", "4.9")
    value(page, "stop.relative_error", "0.0001")


def test_a_key_that_is_typed_before_the_draft_is_back_does_not_wipe_it(page):
    page.goto(EXAMPLE)
    field(page, "event.above").fill("4.9")
    field(page, "event.horizon").fill("7")
    held = []
    page.route("**/new", lambda route: held.append(route))
    page.reload()
    page.evaluate("document.getElementById('f-event.horizon').focus()")
    page.keyboard.type("1")
    page.unroute("**/new")
    value(page, "event.above", "4.9")
    value(page, "event.horizon", "7")
    assert held


def test_an_abandoned_draft_does_not_come_back_in_the_clean_example(page):
    page.goto(EXAMPLE)
    field(page, "event.above").fill("1")
    page.get_by_role("link", name="New job").click()
    page.get_by_role("link", name="Seven sigma").click()
    page.reload(wait_until="networkidle")
    value(page, "event.above", "4.95")


def test_equations_survive_another_model_and_a_look_at_the_yaml(page):
    page.goto("/new?model=equations")
    field(page, "model.drift").fill("x: - x/4")
    field(page, "model.name").select_option("ou")
    expect(field(page, "model.params.alpha")).to_be_visible()
    press(page, "YAML")
    expect(page.locator("#yaml")).to_have_value(re.compile("name: ou"))
    press(page, "Form")
    field(page, "model.name").select_option("equations")
    expect(field(page, "model.drift")).to_have_value("x: - x/4")
    field(page, "event.above").fill("1")
    expect(page.locator("#curl")).to_contain_text('"drift": {"x": "- x/4"}')


def test_a_models_name_can_be_typed_into_the_menu(page):
    page.goto("/new?model=ou")
    field(page, "model.name").focus()
    page.keyboard.type("brow", delay=250)
    expect(field(page, "model.params.drift")).to_be_visible()
    expect(field(page, "model.name")).to_have_value("brownian")


def test_a_copy_follows_a_new_observable(page, api):
    page.goto(f"/new?copy={finished(api, vary(OU, method={'name': 'ams'}, stop__repeats=2))}")
    field(page, "event.observable").fill("-x")
    job = api.status(run(page))["job"]
    assert (job["method"]["score"], job["seed"]) == ("-x", 1)


def test_an_upload_that_failed_refuses_the_run_and_can_be_removed(page, api, tmp_path):
    np.savez(state := tmp_path / "state.npz", angle=3.0, speed=2.0)
    page.goto("/new?example=models/pendulum")
    unfold(page, "More")
    page.route("**/uploads", lambda route: route.abort())
    field(page, "model.start.upload").set_input_files(state)
    expect(page.locator("#sent")).to_contain_text("Not sent")
    press(page, "Run")
    expect(page.locator("#problems")).to_contain_text("was not sent")
    page.unroute("**/uploads")
    field(page, "model.start.upload").set_input_files(state)
    expect(page.locator("#sentence")).to_contain_text("from the state in state.npz")
    press(page, "Remove it")
    expect(page.locator("#sentence")).not_to_contain_text("state")
    assert "upload" not in page.locator("#curl").text_content()


def test_an_old_preview_is_marked_and_a_run_that_is_not_sent_says_so(page):
    page.goto("/new?model=ou")
    field(page, "event.above").fill("1")
    press(page, "Preview paths")
    expect(page.locator("#chart-preview")).to_be_visible()
    expect(page.locator("#outdated")).to_be_hidden()
    field(page, "model.params.sigma").fill("2")
    expect(page.locator("#outdated")).to_be_visible()
    page.context.set_offline(True)
    press(page, "Run")
    expect(page.locator("#unanswered")).to_contain_text("the job was not sent")
    expect(page.locator("#unanswered")).to_be_in_viewport()
    page.context.set_offline(False)
    press(page, "Run")
    expect(page.locator(".lead")).to_contain_text("above 1")
