import pytest

from tests.support.processes import Serve


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Serve(2, home=tmp_path_factory.mktemp("service")) as running:
        yield running


@pytest.fixture
def api(service):
    return service.api
