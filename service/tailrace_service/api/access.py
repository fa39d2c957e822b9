"""Who may call the API, and how often."""

import secrets
from time import monotonic
from urllib.parse import urlsplit

from fastapi import HTTPException
from fastapi.responses import JSONResponse
from fastapi.security import HTTPBearer
from pydantic import SecretStr
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from tailrace_service.network import is_loopback

SUBMISSIONS_A_SECOND = 200
SUBMISSIONS_AT_ONCE = 2000

# Only for the API's description; `AccessGuard` does the checking.
BEARER = HTTPBearer(auto_error=False, description="Needed only if the service has TAILRACE_TOKEN.")

_OPEN_PATHS = ("/", "/healthz", "/docs", "/openapi.json")


class AccessGuard:
    """With a token, callers must present it. Without one, a web page must not be able to call."""

    def __init__(self, app: ASGIApp, token: SecretStr | None) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(scope) if scope["type"] == "http" else None
        await (refusal or self._app)(scope, receive, send)

    def _refusal(self, scope: Scope) -> JSONResponse | None:
        headers = Headers(scope=scope)
        if self._token is None:
            host, origin = headers.get("host", "localhost"), headers.get("origin")
            if is_loopback(_host_name(host)) and origin in (None, f"http://{host}"):
                return None
            detail = (
                "Without TAILRACE_TOKEN the service answers only to localhost, from no other site."
            )
            return JSONResponse({"detail": detail}, 403)
        scheme, _, given = headers.get("authorization", "").partition(" ")
        right = secrets.compare_digest(
            given.encode("latin-1"), self._token.get_secret_value().encode()
        )
        if scope["path"] in _OPEN_PATHS or (right and scheme.lower() == "bearer"):
            return None
        detail = "Send the service's token as 'Authorization: Bearer ...', or set TAILRACE_TOKEN."
        return JSONResponse({"detail": detail}, 401, {"WWW-Authenticate": "Bearer"})


def _host_name(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


class RateLimit:
    """A token bucket. Only the event loop uses it, so it needs no lock."""

    def __init__(self) -> None:
        self._allowance, self._counted_at = float(SUBMISSIONS_AT_ONCE), monotonic()

    def admit(self) -> None:
        moment = monotonic()
        earned = (moment - self._counted_at) * SUBMISSIONS_A_SECOND
        self._allowance, self._counted_at = (
            min(self._allowance + earned, SUBMISSIONS_AT_ONCE),
            moment,
        )
        if self._allowance < 1:
            detail = f"More than {SUBMISSIONS_A_SECOND} submissions a second. Slow down."
            raise HTTPException(429, detail, {"Retry-After": "1"})
        self._allowance -= 1
