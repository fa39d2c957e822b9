"""Real Chromium, watched for anything that a page should never do."""

import contextlib
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

PATIENCE = 90_000  # milliseconds: a first job compiles its model
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]


@contextlib.contextmanager
def chromium(keeps_pages_for_back=False):
    """Playwright turns off the back-forward cache, which a user's browser has."""
    ignored = ["--disable-back-forward-cache"] * keeps_pages_for_back
    names = ("chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.skip("needs Chromium: apt-get install chromium")
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=program, args=_QUIET, ignore_default_args=ignored
        )


@contextlib.contextmanager
def watched_page(browser, url, width=1280):
    """A page, and its faults: console messages, errors, alerts and requests to elsewhere."""
    faults = []

    def note_request(request):
        if not request.url.startswith((f"{url}/", "data:", "blob:")):
            faults.append(f"request to {request.url}")

    with browser.new_context(base_url=url, viewport={"width": width, "height": 800}) as context:
        page = context.new_page()
        page.set_default_timeout(PATIENCE)
        page.on("request", note_request)
        page.on("console", lambda message: faults.append(f"console: {message.text}"))
        page.on("pageerror", lambda error: faults.append(f"error: {error}"))
        page.on("dialog", lambda dialog: (faults.append("an alert"), dialog.dismiss()))
        yield page, faults


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def field(page, path):
    return page.locator(f'[id="f-{path}"]')


def unfold(page, title):
    page.locator("summary", has=page.get_by_text(title, exact=True)).first.click()


def line_of(page, chart):
    return page.locator(f"#chart-{chart} .scatterlayer path.js-line").first


def finished(api, job):
    api.ended(job_id := api.submit(job))
    return job_id
