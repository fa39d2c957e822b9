import csv
import json
import re
import subprocess
from itertools import pairwise

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.browser import field, finished, line_of, press, unfold, watched_page
from tests.support.gridded import CONTROL, HEAT_WAVE, WEATHER
from tests.support.jobs import BLOW_UP, OU, digits, undisturbed, vary
from tests.support.processes import Serve, command
from tests.support.programs import copy_example, write_model
from tests.support.proxy import proxied
from tests.support.series import analysed, table, written

HOSTILE = ["<script>alert(1)</script>", "=1+1", '<a href="/x">$\\b$</a><img src=/y> %{x} &amp;']


def test_from_the_gallery_through_a_running_job_to_a_curve_and_a_download(page):
    page.goto("/new")
    page.get_by_role("link", name="Seven sigma").click()
    expect(page.locator("#sentence")).to_contain_text("x goes above 4.95 by t = 5")
    unfold(page, "Stop at the first of")
    field(page, "stop.relative_error").fill("0.0001")
    press(page, "Run")

    expect(page.locator(".badge")).to_have_text("running")
    expect(page.locator(".answer")).to_contain_text("So far")
    expect(page.locator("#stage")).to_contain_text("Sampling")
    expect(line_of(page, "convergence")).to_be_visible()
    press(page, "Cancel")
    expect(page.locator(".badge")).to_have_text("cancelled")
    press(page, "Resume")
    expect(page.locator(".badge")).to_have_text("running")
    press(page, "Extend")
    field(page, "stop.relative_error").fill("0.05")
    press(page, "Carry on")

    expect(page.locator(".answer")).to_contain_text("It happens about once in 2.")
    for chart in ("curve", "paths", "convergence", "genealogy"):
        expect(line_of(page, chart)).to_be_attached()
    with page.expect_download() as download:
        page.get_by_role("link", name="CSV").click()
    assert download.value.suggested_filename.startswith("seven-sigma-")
    with download.value.path().open() as file:
        [row] = [row for row in csv.DictReader(file) if row["is_event"] == "1"]
    assert float(row["return_time"]) == pytest.approx(2.4866e10, rel=0.15)

    address = page.url
    press(page, "Delete")
    press(page, "Delete it")
    page.wait_for_url("**/jobs")
    assert page.request.get(address).status == 404


def test_a_refused_form_marks_the_field_and_loses_nothing(page):
    page.goto("/new?model=ou")
    expect(field(page, "model.start-help").locator("code").last).to_have_text("stationary")
    typed = {"model.params.alpha": "1,5", "event.above": "3", "name": "<b>mine</b>"}
    unfold(page, "This job")
    for path, text in typed.items():
        field(page, path).fill(text)
    press(page, "Run")
    expect(field(page, "model.params.alpha")).to_be_focused()
    expect(field(page, "model.params.alpha-problem")).to_contain_text("must be a number")

    field(page, "model.name").select_option("brownian")
    expect(field(page, "model.params.drift")).to_be_visible()
    field(page, "model.name").select_option("ou")
    expect(field(page, "model.params.alpha")).to_be_visible()
    page.reload()
    for path, text in typed.items():
        expect(field(page, path)).to_have_value(text)

    field(page, "model.params.alpha").fill("1.5")
    unfold(page, "More")
    field(page, "model.dt").fill("0.01")
    field(page, "event.horizon").fill("5.005")
    expect(field(page, "event.horizon-problem")).to_contain_text("use 5 or 5.01")
    expect(field(page, "model.params.alpha-problem")).to_be_empty()


def test_the_form_and_the_yaml_are_one_job_that_curl_sends_too(page, api):
    page.goto("/new?model=ou")
    press(page, "YAML")
    page.locator("#yaml").fill("model: {name: ou}\nevnt: 1")
    press(page, "Form")
    expect(page.locator("#problems")).to_contain_text("did you mean 'event'?")
    page.locator("#yaml").fill(json.dumps(vary(OU, name="it's $HOME")))
    press(page, "Form")
    expect(field(page, "method.replicas")).to_have_value("100")
    field(page, "event.above").fill("2.5")
    expect(page.locator("#sentence")).to_contain_text("above 2.5")
    sent = subprocess.check_output(page.locator("#curl").text_content(), shell=True)
    wanted = undisturbed(vary(OU, name="it's $HOME", event__above=2.5))
    assert digits(api.result(json.loads(sent)["id"])) == wanted
    script = {}
    exec(page.locator("#python").text_content(), script)
    assert digits(script["result"]) == wanted


def test_a_job_can_be_previewed_and_run_by_keyboard_alone(page):
    def tab_to(target):
        for _ in range(60):
            page.keyboard.press("Tab")
            if target.evaluate("element => element === document.activeElement"):
                return
        pytest.fail(f"Tab never reached {target}")

    page.goto("/new?model=ou")
    tab_to(field(page, "event.above"))
    page.keyboard.type("2")
    tab_to(page.locator("#preview"))
    page.keyboard.press("Enter")
    expect(page.locator("#chart-preview .legendtext")).to_have_text(["ordinary paths", "the level"])
    page.keyboard.press("Shift+Tab")
    page.keyboard.press("Enter")
    expect(page.locator(".badge")).to_have_text("succeeded")


def test_hostile_names_stay_text_in_every_page_and_plot(page, api):
    ids = [finished(api, vary(OU, name=name)) for name in HOSTILE]
    for name, job_id in zip(HOSTILE, ids, strict=True):
        page.goto(f"/jobs/{job_id}")
        expect(page.locator("h1")).to_have_text(name)
        page.get_by_role("link", name="Copy and edit").click()
        expect(field(page, "name")).to_have_value(name)
    page.goto("/jobs")
    for name in HOSTILE:
        page.get_by_label(f"Compare {name}").check()
    press(page, "Compare the ticked jobs")
    legend = page.locator(".legendtext")
    expect(legend).to_have_count(3)
    for name, shown in zip(HOSTILE[::-1], legend.all_text_contents(), strict=True):
        assert name[:40] in shown
    expect(page.locator(".lead")).to_contain_text("The intervals agree")


def test_the_list_is_live_keeps_ticks_and_shows_jobs_that_were_run_here(
    page, api, service, job_file
):
    finished(api, vary(OU, name="listed first"))
    page.goto("/jobs?search=listed")
    page.get_by_label("Compare listed first").check()
    command("run", job_file(vary(OU, name="listed second")), home=service.home)
    expect(page.get_by_label("Compare listed second")).to_be_visible()
    expect(page.get_by_label("Compare listed first")).to_be_checked()
    expect(page.locator("tbody tr")).to_have_count(2)


def test_every_page_fits_a_narrow_screen(browser, api):
    done, failed = finished(api, vary(OU, name="W" * 200)), finished(api, BLOW_UP)
    pages = {
        "/new": ".cards",
        "/new?example=channels": "#run",
        "/jobs": "tbody tr",
        f"/jobs/{done}": ".js-line",
        f"/jobs/{failed}": "text=blew up",
        f"/compare?job={done}": ".js-line",
        "/models": "text=dx = (-alpha*x) dt + (sigma) dW",
        "/docs": ".opblock",
    }
    with watched_page(browser, api.url, width=360) as (page, faults):
        for address, drawn in pages.items():
            page.goto(address)
            page.locator(drawn).first.wait_for(state="attached")
            assert page.evaluate("document.documentElement.scrollWidth") <= 360, address
    assert faults == []


def test_a_service_with_a_token_asks_for_it_once(browser, tmp_path):
    with (
        Serve(1, home=tmp_path, token="open sesame") as service,
        watched_page(browser, service.api.url) as (page, faults),
    ):
        page.goto("/new?example=double_well")
        page.get_by_label("Token").fill("open barley")
        press(page, "Sign in")
        expect(page.get_by_role("alert")).to_contain_text("not one of this service's tokens")
        page.get_by_label("Token").fill("open sesame")
        press(page, "Sign in")
        press(page, "Run")
        with page.expect_download():
            page.get_by_role("link", name="NetCDF").click()

        [cookie] = page.context.cookies()
        assert "sesame" not in cookie["value"]
        assert cookie["httpOnly"]
        held = {"Cookie": f"{cookie['name']}={cookie['value']}"}
        forged = {"Cookie": f"{cookie['name']}=0"}
        delete = f"/api/v1{page.url.removeprefix(service.api.url)}"
        for origin in ({}, {"Origin": "http://127.0.0.1:1"}, {"Origin": "null"}):
            assert service.api.http.delete(delete, headers=held | origin).status_code == 401
        assert service.api.http.get(delete, headers=held).status_code == 200
        assert service.api.http.get(delete, headers=forged).status_code == 401
        for then in ("//example.org", "https://example.org", "/\\example.org"):
            form = {"token": "open sesame", "then": then}
            assert service.api.http.post("/sign-in", data=form).headers["location"] == "./"
        press(page, "Sign out")
        page.goto("/jobs")
        expect(page.get_by_label("Token")).to_be_visible()
    assert faults == []


def test_an_instanton_goes_from_the_gallery_to_its_phase_plane(page):
    page.goto("/new")
    page.get_by_role("link", name="An outbreak of prey").click()
    field(page, "event.above").fill("0.3")
    press(page, "Run")
    expect(page.locator(".answer")).to_contain_text("The action is 0.034")
    expect(line_of(page, "phase")).to_be_attached()


def test_a_series_goes_from_a_file_to_its_plots(page, tmp_path):
    file = written(tmp_path, table("{0},{1},{1}1", "date,<b>flow</b>,stage\n"))
    page.goto("/new")
    page.get_by_role("link", name="My own data").click()
    field(page, "data.upload").set_input_files(file)
    expect(page.locator("#problems")).to_contain_text("name one of <b>flow</b>, stage")
    field(page, "data.column").fill("<b>flow</b>")
    expect(page.locator("#understood")).to_contain_text("3,652 values")
    press(page, "Run")
    level = analysed(file, data={"column": 2}).return_levels[0].level
    expect(page.locator(".answer")).to_contain_text(f"{level:.3g}")
    expect(line_of(page, "return_levels")).to_be_attached()
    expect(page.locator("h1")).to_have_text(f"{file.name}: <b>flow</b>")
    page.get_by_role("link", name="Copy and edit").click()
    expect(page.locator("#understood")).to_contain_text("1990-01-01 to 1999-12-31")


def test_a_control_is_extended_on_its_page(page, api):
    page.goto(f"/jobs/{finished(api, CONTROL)}")
    expect(page.locator(".answer")).to_contain_text("400 days")
    expect(line_of(page, "runs")).to_be_attached()
    press(page, "Extend")
    field(page, "length").fill("800")
    press(page, "Carry on")
    expect(page.locator(".answer")).to_contain_text("800 days")


def test_a_map_is_drawn_with_its_coast_and_its_units(browser, models, tmp_path):
    write_model(models / "weather", WEATHER)
    with (
        Serve(1, home=tmp_path / "home", models=models) as service,
        watched_page(browser, service.api.url) as (page, faults),
    ):
        page.goto(f"/jobs/{finished(service.api, vary(HEAT_WAVE, stop__repeats=1))}")
        for name in ("map-heat", "map-heat-at-1"):
            (chart := page.locator(f"#chart-{name}")).scroll_into_view_if_needed()
            expect(chart.locator(".heatmaplayer image")).to_be_visible()
            expect(line_of(page, name)).to_be_attached()
            expect(chart).to_contain_text("Anomaly of heat (K)")
    assert faults == []


def test_the_home_page_leads_with_questions_and_the_form_with_the_model_and_the_event(page):
    page.goto("/new")
    expect(page.locator("#questions a")).to_have_count(4)
    expect(page.locator("#coupling")).to_contain_text("tailrace scaffold")
    examples = page.locator('li:has(a[href*="example="])')
    assert examples.count() == examples.locator("img").count() > 15
    page.get_by_role("link", name="Onset of blocking").click()
    expect(page.locator("legend")).to_have_text(["Model", "Event"])
    assert page.evaluate("document.documentElement.scrollHeight") < 1600
    expect(field(page, "stop.relative_error")).to_be_hidden()


def test_a_result_opens_with_its_verdict_and_leads_to_a_change_and_to_a_storyline(page, api):
    job_id = finished(api, vary(OU, event__kind="final", event__above=2, stop__repeats=100))
    page.goto(f"/jobs/{job_id}")
    expect(page.locator("#trust")).to_contain_text(re.compile("Sound. .* Tested: the time step"))
    (term := page.locator(".term", has_text="replicas")).focus()
    assert "side by side" in term.evaluate("term => getComputedStyle(term, '::after').content")

    page.get_by_role("link", name="Change a parameter").click()
    field(page, "change.sigma").fill("[1.1, 1.2]")
    expect(page.locator("#sentence")).to_contain_text("with sigma 1.1 or 1.2 than with sigma 1?")
    press(page, "Run")
    expect(page.locator(".answer")).to_contain_text("With sigma 1.2 it is")
    for chart in ("curve", "ratio", "sweep", "shift"):
        expect(line_of(page, chart)).to_be_attached()
    page.locator("#worlds").get_by_role("link", name="sigma 1.2").click()
    expect(page.get_by_role("button", name="Delete")).to_have_count(0)
    page.goto(f"/compare?job={job_id}&job={page.url.rpartition('/')[2]}")
    expect(page.locator(".legendtext").last).to_contain_text("sigma 1.2")
    expect(page.locator("#ratios")).to_contain_text("Against sigma 1: With sigma 1.2 it is")

    page.goto(f"/jobs/{job_id}")
    page.get_by_role("link", name="Start from this extreme").click()
    expect(page.locator("#sentence")).to_contain_text(f"before the event of path 0 of job {job_id}")
    press(page, "Run")
    expect(line_of(page, "outcomes")).to_be_attached()
    expect(page.locator(".answer")).to_contain_text("The probability is")

    page.goto(f"/jobs/{finished(api, vary(OU, stop__repeats=2))}")
    expect(page.locator("#trust")).to_contain_text("Read with care")


def test_no_two_ticks_of_a_log_axis_collide_even_on_a_phone(browser, api, tmp_path):
    upload = api.http.post(
        "/api/v1/uploads", content=written(tmp_path, table("{0},{1}")).read_bytes()
    )
    series = {"data": {"upload": upload.json()["id"]}, "return_periods": [10, 10_000]}
    steady = vary(OU, model__start="stationary")  # whose curve is of return times
    with watched_page(browser, api.url, 360) as (page, faults):
        for job, chart in [(series, "return_levels"), (steady, "curve"), (OU, "convergence")]:
            page.goto(f"/jobs/{finished(api, job)}")
            page.wait_for_function(
                f"document.querySelector('#chart-{chart} .plot').layout?.xaxis.nticks"
            )
            measure = "ticks => ticks.map(each => each.getBoundingClientRect().toJSON())"
            boxes = page.locator(f"#chart-{chart} .xtick text").evaluate_all(measure)
            boxes.sort(key=lambda box: box["x"])
            assert len(boxes) > 1
            assert all(a["x"] + a["width"] + 4 < b["x"] for a, b in pairwise(boxes)), chart
    assert faults == []


@pytest.mark.parametrize("strips", [True, False])
def test_the_pages_work_under_a_proxys_prefix(browser, models, tmp_path, monkeypatch, strips):
    prefix = "/user/ada/proxy/8000"
    if not strips:
        monkeypatch.setenv("TAILRACE_ROOT_PATH", prefix)
    copy_example(models, "pendulum", accepts_states=True)
    np.savez(state := tmp_path / "state.npz", angle=3.0, speed=2.0)
    with (
        Serve(1, home=tmp_path / "home", models=models, token="open sesame") as service,
        proxied(service.api.url, prefix, strips) as url,
        watched_page(browser, url) as (page, faults),
    ):
        page.goto(f"{url}/")
        page.get_by_label("Token").fill("open sesame")
        press(page, "Sign in")
        assert [each["path"] for each in page.context.cookies()] == [prefix]
        page.get_by_role("link", name="pendulum").click()
        unfold(page, "More")
        field(page, "model.start.upload").set_input_files(state)
        unfold(page, "Method")
        field(page, "method.replicas").fill("60")
        expect(page.locator("#sentence")).to_contain_text("from the state in state.npz")
        press(page, "Time a few segments")
        expect(page.locator("#plan")).to_contain_text(re.compile("Wall time|still timing"))
        press(page, "Run")
        expect(page.locator("#standing dl")).to_contain_text("ordinary paths")
        expect(line_of(page, "paths")).to_be_attached()
        with page.expect_download():
            page.get_by_role("link", name="CSV").click()
        press(page, "Extend")
        press(page, "Carry on")
        expect(page.locator("dialog .problem").last).to_contain_text("give at least one rule")
        press(page, "Close")
        page.get_by_role("link", name="API").click()
        page.locator(".opblock", has_text="/api/v1/models").get_by_role("button").first.click()
        press(page, "Try it out")
        press(page, "Execute")
        expect(page.locator(".live-responses-table")).to_contain_text("allen_cahn")
        press(page, "Sign out")
        page.goto(f"{url}/jobs")
        expect(page.get_by_label("Token")).to_be_visible()
    assert faults == []
