"""Requests to a service, retried through outages. Each must be safe to send twice."""

import contextlib
import time
from collections.abc import Iterator
from typing import Any, BinaryIO

import httpx

from tailrace.util.credentials import is_loopback, stored_token
from tailrace.util.errors import JobRefused, Problem, ServiceError
from tailrace.util.listeners import own_address

# How long to keep trying a service that has answered before, and one that has not.
OUTAGE_SECONDS = 120.0
_FIRST_CONTACT_SECONDS = 2.0
_TRANSIENT = (429, 502, 503, 504)


class FileBody:
    """A request body that rewinds its file each time it is sent."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def __iter__(self) -> Iterator[bytes]:
        self._file.seek(0)
        return iter(lambda: self._file.read(2**20), b"")


class Transport:
    def __init__(self, url: str, token: str | None) -> None:
        address = _address(url)
        is_local = is_loopback(address.host)
        token = (token or "").strip()
        self._uses_stored_token = is_local and not token
        # A proxy reads all of a plain request. Given a transport, httpx uses no proxy.
        is_direct = is_local or (address.scheme == "http" and bool(token or address.userinfo))
        self._http = httpx.Client(
            base_url=address,
            headers=_bearing(token) if token else {},
            timeout=30,
            transport=httpx.HTTPTransport() if is_direct else None,
        )
        self._retry_seconds = _FIRST_CONTACT_SECONDS

    @property
    def url(self) -> str:
        return str(self._http.base_url.copy_with(userinfo=b"")).rstrip("/")

    def close(self) -> None:
        self._http.close()

    def request(self, method: str, path: str, **options: Any) -> bytes:
        return self._send(self._http.build_request(method, path, **options), stream=False).content

    def chunks(self, path: str) -> Iterator[bytes]:
        """Stream a response that is too large to hold in memory."""
        response = self._send(self._http.build_request("GET", path), stream=True)
        with contextlib.closing(response):
            try:
                yield from response.iter_bytes()
            except httpx.TransportError as error:
                raise ServiceError(f"The download from {self.url} broke off: {error}") from None

    def _send(self, request: httpx.Request, stream: bool) -> httpx.Response:
        give_up_at, again = time.monotonic() + self._retry_seconds, False
        while True:
            signed = self._with_stored_token(request)
            try:
                response = self._http.send(signed or request, stream=stream)
                if not response.is_success:
                    response.read()
            except httpx.TransportError as error:
                trouble = f"{error}. Start one with `tailrace serve`, or check the URL."
                # Once a request may have arrived, giving up soon would leave its fate unknown.
                if not again and isinstance(error, httpx.ReadTimeout):
                    give_up_at = time.monotonic() + OUTAGE_SECONDS
            else:
                self._retry_seconds = OUTAGE_SECONDS
                deleted_before = again and (request.method, response.status_code) == ("DELETE", 404)
                if response.is_success or deleted_before:
                    return response
                if response.status_code == 401 and not signed and self._with_stored_token(request):
                    continue  # the service began to listen just as the request was sent
                if response.status_code not in _TRANSIENT:
                    raise self._error(response)
                trouble = str(_detail(response))
            if time.monotonic() > give_up_at:
                raise ServiceError(f"No answer from a service at {self.url}: {trouble}")
            again = True
            time.sleep(0.5)

    def _with_stored_token(self, request: httpx.Request) -> httpx.Request | None:
        """Copy the request with the operator's token, if its own service is there to receive it.

        This is asked at every try, since another program can take the port during an outage.
        """
        url = request.url
        if not (self._uses_stored_token and (token := stored_token())):
            return None
        if not (host := own_address(url.host, url.port or 80)):
            return None
        return httpx.Request(
            request.method,
            url.copy_with(host=host),
            headers=[*request.headers.raw, *_bearing(token).items()],
            stream=request.stream,
            extensions=request.extensions,
        )

    def _error(self, response: httpx.Response) -> Exception:
        detail = _detail(response)
        if response.status_code == 422 and isinstance(detail, list):
            with contextlib.suppress(KeyError, TypeError):
                return JobRefused(*(Problem(each["field"], each["message"]) for each in detail))
        return ServiceError(f"{self.url} answered {response.status_code}: {detail}")


def _bearing(token: str) -> dict[bytes, bytes]:
    if not token.isprintable():  # the library's own error would quote it
        raise ServiceError("The token has a line break or a control character in it.")
    return {b"Authorization": f"Bearer {token}".encode()}


def _address(url: str) -> httpx.URL:
    """Read a service's URL. No error quotes it, since it may hold a password or a token."""
    with contextlib.suppress(httpx.InvalidURL):
        address = httpx.URL(url if "://" in url else f"http://{url}")
        if not (address.query or address.fragment):
            return address
    raise ServiceError(
        "The service's address is not a URL such as http://127.0.0.1:8000, with no ? or # in it."
    )


def _detail(response: httpx.Response) -> Any:
    try:
        return response.json()["detail"]
    except (ValueError, KeyError, TypeError):
        return response.reason_phrase
