"""Errors as responses. None echoes the request, which may hold NaN or be huge."""

import logging
from collections.abc import Callable, Iterable, Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from sqlalchemy import exc
from starlette.exceptions import HTTPException

from tailrace.util.errors import JobRefused, Problem, StorageError
from tailrace_service.api.errors import MEANINGS, Refusal
from tailrace_service.pages.rendering import page
from tailrace_service.web.access import is_page
from tailrace_workers.jobs.errors import Conflict, NoSuchJob, NotYours, TooManyJobs

log = logging.getLogger(__name__)


def install_handlers(app: FastAPI) -> None:
    app.add_exception_handler(JobRefused, _refused)
    app.add_exception_handler(RequestValidationError, _refused)
    app.add_exception_handler(HTTPException, _as_raised)
    for kind, code in ((NoSuchJob, 404), (Conflict, 409), (TooManyJobs, 429), (StorageError, 503)):
        app.add_exception_handler(kind, _plainly(code))
    app.add_exception_handler(NotYours, _plainly(403))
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
    return _answer(request, 503, MEANINGS[503], {"Retry-After": "1"})
