import pytest

from tailrace_workers.db.database import Database
from tailrace_workers.execution.worker_pool import notify_nobody
from tailrace_workers.jobs.store import Store


@pytest.fixture
def database(database_url):
    opened = Database(database_url)
    yield opened
    opened.close()


@pytest.fixture
def store(database):
    return Store(database, notify_nobody)
