"""The application: its parts put together, with the sweeper running beside it."""

import contextlib
import threading
from collections.abc import AsyncIterator
from typing import Any

from fastapi import FastAPI

from tailrace.util.version import __version__
from tailrace_service.api import comparisons, jobs, plans, service, uploads
from tailrace_service.pages.routes import add_pages
from tailrace_service.server.errors import install_handlers
from tailrace_service.web.access import AccessGuard
from tailrace_service.web.context import Context
from tailrace_service.web.keyring import Keyring
from tailrace_service.web.prefix import Prefixed
from tailrace_service.web.rates import SUBMISSIONS, RateLimit
from tailrace_workers.db.database import open_with_retries
from tailrace_workers.jobs.store import Store
from tailrace_workers.scheduling.broker import Notifier, checked_url
from tailrace_workers.scheduling.sweeper import Outages, sweep_until
from tailrace_workers.settings import Settings

_DESCRIPTION = """
How likely is an extreme, and how often does it return? Submit a job, follow its status or its
events, then fetch the result. Send your token as a bearer token.
"""


class _Application(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """FastAPI describes an event stream in the terms of OpenAPI 3.2, which 3.1 tools refuse."""
        description = super().openapi()
        responses = description["paths"][jobs.router.prefix + "/{id}/events"]["get"]["responses"]
        responses["200"]["content"] = {"text/event-stream": {"schema": {"type": "string"}}}
        return description


def create_app(settings: Settings) -> FastAPI:
    notifier = Notifier(checked_url(settings.broker_url))
    outages = Outages(settings.lease_seconds)  # first, since the wait for the database may be one
    database = open_with_retries(settings.database_url)
    keyring, submissions = Keyring(database, settings.token), RateLimit("submissions", *SUBMISSIONS)
    context = Context(database, Store(database, notifier.notify), notifier, submissions, keyring)

    @contextlib.asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        arguments = (context.stopping, database, notifier.notify, outages, settings.keep_days)
        threading.Thread(target=sweep_until, args=arguments, name="sweeper", daemon=True).start()
        yield
        context.stopping.set()
        database.close()

    app = _Application(
        title="Tailrace",
        version=__version__,
        description=_DESCRIPTION,
        lifespan=lifespan,
        docs_url=None,  # ours needs no internet
        redoc_url=None,
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.context = context
    for routes in (jobs, plans, uploads, comparisons, service):
        app.include_router(routes.router)
    add_pages(app)
    app.add_middleware(AccessGuard, keyring=keyring)
    app.add_middleware(Prefixed, root_path=settings.root_path)
    install_handlers(app)
    return app
