"""A service is closed to all but its operator, who needs no extra step."""

import json
import re
import stat
import subprocess
from contextlib import closing

import pytest
from fastapi.testclient import TestClient
from playwright.sync_api import expect
from sqlalchemy import update

import tailrace
from tailrace.util.errors import ServiceError, SetupError
from tailrace_service.network import invitation, with_operators_token
from tailrace_service.server.app import create_app
from tailrace_workers.db import tokens
from tailrace_workers.db.database import Database
from tailrace_workers.db.schema import sessions
from tailrace_workers.settings import Settings
from tests.support.browser import chromium, watched_page
from tests.support.jobs import OU, vary
from tests.support.processes import JOBS, Api, Serve, command, environment, free_port


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    (home := tmp_path_factory.mktemp("closed")).chmod(0o755)
    with Serve(1, closed=True, home=home) as running:
        yield running


@pytest.fixture(scope="module")
def browser():
    with chromium(keeps_pages_for_back=True) as running:
        yield running


def issued(service, owner):
    with closing(Database(f"sqlite:///{service.home}/tailrace.db")) as database:
        return tokens.issue(database, owner)


def test_only_whoever_can_read_the_token_file_is_let_in(service, monkeypatch):
    file, url = service.home / "token", service.api.url
    assert file.read_text().strip() == service.api.token
    assert [stat.S_IMODE(each.stat().st_mode) for each in (service.home, file)] == [0o700, 0o600]
    assert Api(url).http.post(JOBS, json=OU).status_code == 401
    with tailrace.Client(url) as neighbour, pytest.raises(ServiceError, match="401"):
        neighbour.list()

    monkeypatch.setenv("TAILRACE_HOME", str(service.home))
    with tailrace.Client(url) as client:
        job = client.submit(OU)
    assert job.id in command("list", url=url).stdout


def test_the_link_signs_in_the_operator_and_nobody_else(service):
    visitor = Api(service.api.url, follow_redirects=True)
    for token in ("wrong", issued(service, "ocean")):
        page = visitor.http.get("/sign-in", params={"token": token})
        assert "not one of this service's tokens" in page.text
        assert f"token={token}" not in f"{page.url} {page.text}"
    assert not visitor.http.cookies
    page = visitor.http.get(service.link)
    assert "Sign out" in page.text
    assert service.api.token not in f"{page.url} {page.text} {visitor.http.cookies}"


def test_signing_out_leaves_the_next_user_no_result_no_cookie_and_no_draft(service, browser):
    job_id = service.api.submit(vary(OU, name="secret plan"))
    service.api.ended(job_id)
    level = '[id="f-event.above"]'
    with watched_page(browser, service.api.url) as (page, faults):
        page.goto(service.link)
        page.goto("/new?example=return_time")
        page.locator(level).fill("0.7654")
        expect(page.locator("#sentence")).to_contain_text("0.7654")
        curl = page.locator("#curl").text_content()
        sent = subprocess.check_output(curl, shell=True, env=environment(home=service.home))
        assert json.loads(sent)["job"]["event"]["above"] == 0.7654
        service.api.http.delete(f"{JOBS}/{json.loads(sent)['id']}")
        page.goto(f"/jobs/{job_id}")
        page.go_back(wait_until="commit")
        expect(page.locator(level)).to_have_value("0.7654")  # its own user still has it
        expect(page.locator(level)).to_be_visible()

        page.goto(f"/jobs/{job_id}")
        (other_tab := page.context.new_page()).goto(f"/jobs/{job_id}")
        expect(other_tab.get_by_role("heading", name="secret plan")).to_be_visible()
        [cookie] = page.context.cookies()
        held = Api(service.api.url, cookies={cookie["name"]: cookie["value"]})
        assert held.http.get(f"{JOBS}/{job_id}/result").headers["cache-control"] == "no-store"

        page.get_by_role("button", name="Sign out").click()
        expect(page.get_by_label("Token")).to_be_visible()
        assert held.http.get(f"{JOBS}/{job_id}/result").status_code == 401
        expect(other_tab.get_by_label("Token")).to_be_visible()
        assert page.evaluate("sessionStorage.length") == 0
        page.go_back(wait_until="commit")
        expect(page).to_have_url(re.compile(f"sign-in.*{job_id}"))
        assert "secret plan" not in page.content()

        other_tab.get_by_label("Token").fill(issued(service, "ice"))
        other_tab.get_by_role("button", name="Sign in").click()
        expect(other_tab.get_by_role("button", name="Sign out")).to_be_visible()
        page.go_back(wait_until="commit")
        expect(page.locator("header")).to_contain_text("ice")
        page.wait_for_load_state("networkidle")
        assert page.locator(level).input_value() not in ("", "0.7654")
    assert faults == []


def test_a_session_outlives_a_restart_but_not_its_time_or_its_token(database_url):
    def start(token):
        broker = f"redis://127.0.0.1:{free_port()}"
        return create_app(Settings(database_url=database_url, broker_url=broker, token=token))

    def status(token, cookies):
        with TestClient(start(token), cookies=cookies) as site:
            return site.get(JOBS).status_code

    with TestClient(start("first")) as site:
        site.post("/sign-in", data={"token": "first"}, follow_redirects=False)
        cookies = dict(site.cookies)
    assert (status("first", cookies), status("second", cookies)) == (200, 401)
    with closing(Database(database_url)) as database, database.writing() as connection:
        connection.execute(update(sessions).values(ends_at=sessions.c.ends_at - 30 * 86400))
    assert status("first", cookies) == 401


def test_the_token_is_made_once_and_a_chosen_one_is_neither_stored_nor_printed(models):
    file = models.with_name("home") / "token"
    chosen = with_operators_token(Settings(token="chosen"), "127.0.0.1", no_token=False)
    assert chosen.token.get_secret_value() == "chosen"
    assert "chosen" not in invitation(chosen, "http://127.0.0.1:1")
    assert not file.exists()
    first, again = (with_operators_token(Settings(), "127.0.0.1", False).token for _ in range(2))
    assert first.get_secret_value() == again.get_secret_value() == file.read_text().strip()
    assert with_operators_token(Settings(), "127.0.0.1", no_token=True).token is None


def test_a_service_that_has_users_cannot_be_opened(models):
    with closing(Database(None)) as database:
        tokens.issue(database, "ocean")
    with pytest.raises(SetupError, match="has given out tokens"):
        with_operators_token(Settings(), "127.0.0.1", no_token=True)
