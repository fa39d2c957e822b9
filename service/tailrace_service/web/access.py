"""Who may call the API."""

import re
from contextvars import ContextVar
from urllib.parse import urlencode, urlsplit

from fastapi import HTTPException, Request, Response
from fastapi.responses import JSONResponse
from fastapi.security import HTTPBearer
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tailrace.util.credentials import is_loopback
from tailrace_service.web.keyring import Keyring
from tailrace_service.web.prefix import redirect
from tailrace_service.web.rates import REQUESTS, RateLimit
from tailrace_workers.db.tokens import OPERATOR, Caller, digest_of

# Only for the API's description; `AccessGuard` does the checking.
BEARER = HTTPBearer(auto_error=False, description="Needed unless the service has --no-token.")

JOB_SCHEMA = "/api/v1/schemas/job.json"
SIGN_IN, SIGN_OUT = "/sign-in", "/sign-out"
ANONYMOUS = Caller("(stranger)", False)  # no owner can have this name

# Whose token the current request carried, if any.
signed_in: ContextVar[Caller | None] = ContextVar("signed_in", default=None)
# Tells a page's scripts one session from another, and gives nothing of the cookie away.
session_mark: ContextVar[str] = ContextVar("session_mark", default="")

_PROBES = ("/healthz", "/readyz")
_OPEN_PATHS = (*_PROBES, "/docs", "/openapi.json", "/favicon.ico", JOB_SCHEMA, SIGN_IN)
_FROM_A_PROXY = ("forwarded", "via", "x-forwarded-for", "x-forwarded-host", "x-real-ip")
_FOR_PROGRAMS = ("/api/", *_PROBES, "/metrics", "/openapi.json", "/static/")


def is_page(path: str) -> bool:
    return not path.startswith(_FOR_PROGRAMS)


class AccessGuard:
    """With tokens, callers must present one. Without, a web page must not be able to call."""

    def __init__(self, app: ASGIApp, keyring: Keyring) -> None:
        self._app, self._keyring = app, keyring
        self._requests = RateLimit("requests", *REQUESTS)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = await self._refusal(Request(scope)) if scope["type"] == "http" else None

        async def send_uncached(message: Message) -> None:
            """A cache would show one user's results to the next."""
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).setdefault("Cache-Control", "no-store")
            await send(message)

        await (refusal or self._app)(scope, receive, send_uncached)

    async def _refusal(self, request: Request) -> Response | None:
        path, caller = request.scope["path"], await _caller_of(request, self._keyring)
        signed_in.set(caller)
        cookie = request.cookies.get(cookie_name(request), "")
        session_mark.set(digest_of(cookie)[:16] if caller else "")
        if not self._keyring.is_locked:
            if not _is_local(request):
                detail = "With --no-token the service answers only to localhost, and to no proxy."
                return JSONResponse({"detail": detail}, 403)
            caller = OPERATOR
        request.state.caller = caller or ANONYMOUS
        try:
            self._requests.admit(caller)
        except HTTPException as limit:
            return JSONResponse({"detail": limit.detail}, limit.status_code, limit.headers)
        if caller or path in _OPEN_PATHS or path.startswith("/static/"):
            return None
        if is_page(path):
            asked = f"{path}?{request.scope['query_string'].decode('latin-1')}".rstrip("?")
            then = asked if request.method == "GET" else "/"
            return redirect(f"{SIGN_IN}?{urlencode({'then': then})}")
        detail = (
            "Send your token as 'Authorization: Bearer ...', or set TAILRACE_TOKEN to it. The "
            "operator's is in the file `token` of the service's home folder."
        )
        return JSONResponse({"detail": detail}, 401, {"WWW-Authenticate": "Bearer"})


async def is_still_admitted(request: Request, keyring: Keyring) -> bool:
    """For a response that goes on and on."""
    return bool(await _caller_of(request, keyring)) or not keyring.is_locked


def cookie_name(request: Request) -> str:
    """A browser keeps one set of cookies for all of a host's ports, so the name has the port."""
    return "-".join(["tailrace", *re.findall(r":([0-9]+)$", request.headers.get("host", ""))])


async def _caller_of(request: Request, keyring: Keyring) -> Caller | None:
    """Against cross-site forgery, the cookie counts only for a GET or from our own pages."""
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return await keyring.bearer_of(token.encode("latin-1"))
    looks = request.method == "GET" and "origin" not in request.headers
    counts = looks or is_from_our_pages(request)
    return await keyring.holder_of(request.cookies.get(cookie_name(request)) if counts else None)


def is_from_our_pages(request: Request) -> bool:
    host, origin = request.headers.get("host"), request.headers.get("origin")
    behind_a_proxy = request.headers.get("sec-fetch-site") == "same-origin"
    return behind_a_proxy or origin in (f"http://{host}", f"https://{host}")


def _is_local(request: Request) -> bool:
    host, origin = request.headers.get("host", "localhost"), request.headers.get("origin")
    try:
        name = urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return False
    forwarded = any(header in request.headers for header in _FROM_A_PROXY)
    return is_loopback(name) and not forwarded and origin in (None, f"http://{host}")
