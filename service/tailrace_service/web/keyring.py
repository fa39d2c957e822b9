"""The tokens that a service accepts, cached briefly from the database."""

import contextlib
import math
from time import monotonic

from fastapi.concurrency import run_in_threadpool
from pydantic import SecretStr
from sqlalchemy.exc import SQLAlchemyError

from tailrace_workers.db import tokens
from tailrace_workers.db.database import Database
from tailrace_workers.db.tokens import OPERATOR, Caller, cookie_for, digest_of

_FRESH_SECONDS = 1.0  # how long a revoked token can still be accepted
_FRESH_SECONDS_IF_UNKNOWN = 0.05


class Keyring:
    def __init__(self, database: Database, operators: SecretStr | None) -> None:
        self._database = database
        secret = operators and operators.get_secret_value().encode()
        self._operators = {digest_of(cookie_for(secret)): OPERATOR} if secret else {}
        self._callers: dict[str, Caller | None] = {}
        self._read_at = -math.inf
        self._read()

    @property
    def is_locked(self) -> bool:
        """Whether a caller needs a token."""
        return bool(self._callers)

    async def caller(self, cookie: str | None) -> Caller | None:
        digest = cookie and digest_of(cookie)
        is_unknown = digest and digest not in self._callers
        if monotonic() - self._read_at > (
            _FRESH_SECONDS_IF_UNKNOWN if is_unknown else _FRESH_SECONDS
        ):
            self._read_at = monotonic()
            with contextlib.suppress(SQLAlchemyError):  # the routes will report that
                await run_in_threadpool(self._read)
        return self._callers.get(digest or "")

    def _read(self) -> None:
        stored = {
            row.digest: None if row.revoked_at else Caller(row.owner, row.admin)
            for row in tokens.listed(self._database)
        }
        self._callers = {**self._operators, **stored}
