"""The tokens and the cookies that a service accepts, cached briefly from the database."""

import contextlib
import math
import threading
from time import monotonic

from fastapi.concurrency import run_in_threadpool
from pydantic import SecretStr
from sqlalchemy.exc import SQLAlchemyError

from tailrace_workers.db import sessions, tokens
from tailrace_workers.db.database import Database
from tailrace_workers.db.tokens import OPERATOR, Caller, digest_of, digest_of_token

_FRESH_SECONDS = 1.0  # how long a revoked token can still be accepted
_FRESH_SECONDS_IF_UNKNOWN = 0.05


class Keyring:
    def __init__(self, database: Database, operators: SecretStr | None) -> None:
        self._database = database
        self._operators: dict[str, Caller] = {}
        if operators:
            digest = digest_of_token(operators.get_secret_value().strip().encode())
            self._operators[digest] = OPERATOR
        self._callers: dict[str, Caller | None] = {}  # by the digest of a token or of a cookie
        self._reading = threading.Lock()  # or an older read could bring an ended session back
        self._read_at = -math.inf
        self._read()

    @property
    def is_locked(self) -> bool:
        """Whether a caller needs a token."""
        return bool(self._callers)

    async def bearer_of(self, token: bytes) -> Caller | None:
        return await self._caller(digest_of_token(token) if token else None)

    async def holder_of(self, cookie: str | None) -> Caller | None:
        return await self._caller(digest_of(cookie) if cookie else None)

    def sign_in(self, token: bytes) -> str:
        """Begin a session for a token that was accepted, and return its cookie."""
        cookie = sessions.begin(self._database, digest_of_token(token))
        self._read()
        return cookie

    def sign_out(self, cookie: str) -> None:
        sessions.end(self._database, cookie)
        self._read()

    async def _caller(self, digest: str | None) -> Caller | None:
        is_unknown = digest and digest not in self._callers
        if monotonic() - self._read_at > (
            _FRESH_SECONDS_IF_UNKNOWN if is_unknown else _FRESH_SECONDS
        ):
            self._read_at = monotonic()
            with contextlib.suppress(SQLAlchemyError):  # the routes will report that
                await run_in_threadpool(self._refresh)
        return self._callers.get(digest or "")

    def _refresh(self) -> None:
        if not self._reading.locked():  # so that requests do not queue for a slow database
            self._read()

    def _read(self) -> None:
        with self._reading:
            bearers = self._operators | {
                row.digest: None if row.revoked_at else Caller(row.owner, row.admin)
                for row in tokens.listed(self._database)
            }
            held = sessions.live(self._database).items()
            holders = {cookie: bearers[token] for cookie, token in held if token in bearers}
            self._callers = bearers | holders
