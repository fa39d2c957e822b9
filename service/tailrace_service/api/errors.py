"""Errors as responses. None echoes the request, which may hold NaN or be huge."""

import logging
from collections.abc import Callable, Iterable, Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field
from sqlalchemy import exc
from starlette.exceptions import HTTPException

from tailrace.errors import JobRefused, Problem
from tailrace_service.api.access import is_page
from tailrace_service.pages.rendering import page
from tailrace_workers.store import Conflict, NoSuchJob, TooManyJobs

log = logging.getLogger(__name__)


class Error(BaseModel):
    detail: str = Field(description="What is wrong, and what to do about it.")


class Refusal(BaseModel):
    """The input makes no sense. Nothing was stored or run."""

    detail: list[Problem]


_MEANINGS = {
    401: "The service has tokens, and this request carried none of them.",
    403: "The service has no tokens, and the request came from another host name or site.",
    404: "There is no such job.",
    409: "The request does not suit the state of the job.",
    413: "The body is too large.",
    422: "The input was refused; each problem names its field and the mend.",
    429: "Too many requests or submissions, or too many unfinished jobs.",
    503: "The database is not answering, or its disk is full. Try again.",
    507: "The service's disk is full.",
}


def documented(*codes: int) -> dict[int | str, dict[str, Any]]:
    return {
        code: {"model": Refusal if code == 422 else Error, "description": _MEANINGS[code]}
        for code in codes
    }


def install_handlers(app: FastAPI) -> None:
    app.add_exception_handler(JobRefused, _refused)
    app.add_exception_handler(RequestValidationError, _refused)
    app.add_exception_handler(HTTPException, _as_raised)
    for kind, code in ((NoSuchJob, 404), (Conflict, 409), (TooManyJobs, 429)):
        app.add_exception_handler(kind, _plainly(code))
    for outage in (exc.OperationalError, exc.InterfaceError, exc.TimeoutError):
        app.add_exception_handler(outage, _database_down)


def _answer(
    request: Request, code: int, message: str, headers: Mapping[str, str] | None = None
) -> Response:
    if not is_page(request.url.path):
        return JSONResponse({"detail": message}, code, headers)
    title = HTTPStatus(code).phrase
    response = page("error.html", code, title=title, lines=[message] * (message != title))
    response.headers.update(headers or {})
    return response


def _refused(request: Request, error: Any) -> Response:
    problems: Iterable[Problem] = getattr(error, "problems", None) or [
        Problem(str(each["loc"][-1]), each["msg"]) for each in error.errors()
    ]
    if is_page(request.url.path):
        return page("error.html", 422, title="Refused", lines=problems)
    return JSONResponse(Refusal(detail=list(problems)).model_dump(), 422)


def _as_raised(request: Request, error: Any) -> Response:
    return _answer(request, error.status_code, error.detail, error.headers)


def _plainly(code: int) -> Callable[[Request, Exception], Response]:
    return lambda request, error: _answer(request, code, str(error))


def _database_down(request: Request, error: Exception) -> Response:
    log.warning("The database is not answering: %s", getattr(error, "orig", error))
    return _answer(request, 503, _MEANINGS[503], {"Retry-After": "1"})
