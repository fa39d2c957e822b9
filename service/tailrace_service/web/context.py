"""What the routes share."""

import asyncio
import threading
from dataclasses import dataclass, field, replace
from typing import Annotated

from fastapi import Depends, Request

from tailrace_service.web.keyring import Keyring
from tailrace_service.web.rates import RateLimit
from tailrace_workers.db.database import Database
from tailrace_workers.jobs.store import Store
from tailrace_workers.scheduling.broker import Notifier


@dataclass(frozen=True)
class Context:
    database: Database
    store: Store
    notifier: Notifier
    submissions: RateLimit
    keyring: Keyring
    stopping: threading.Event = field(default_factory=threading.Event)
    # Checking a job holds the GIL, so many at once would hold up every other request.
    checking: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(2))


async def _context(request: Request) -> Context:
    context: Context = request.app.state.context
    return replace(
        context, store=Store(context.database, context.notifier.notify, request.state.caller)
    )


Service = Annotated[Context, Depends(_context)]
