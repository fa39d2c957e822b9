import pytest

from tests.support.browser import chromium, watched_page


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def page(browser, api):
    with watched_page(browser, api.url) as (opened, faults):
        yield opened
    assert faults == []
