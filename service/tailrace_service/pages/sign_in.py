"""Signing in to a service that has tokens."""

import re

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from tailrace_service.pages.posts import Posted
from tailrace_service.pages.rendering import page
from tailrace_service.web import access
from tailrace_service.web.context import Service
from tailrace_workers.db.tokens import cookie_for

router = APIRouter()


def _here(path: str) -> str:
    """The path if it is on this site, so that signing in cannot redirect to another."""
    return path if re.fullmatch(r"/[a-z][\w/?=&%+.~-]*", path, re.ASCII) else "/"


@router.get(access.SIGN_IN)
def show_sign_in(service: Service, then: str = "/") -> Response:
    if not service.keyring.is_locked:
        return RedirectResponse(_here(then), 303)
    return page("sign_in.html", then=_here(then), wrong=False)


@router.post(access.SIGN_IN)
async def sign_in(request: Request, posted: Posted, service: Service) -> Response:
    then = _here(posted.get("then", ""))
    response = RedirectResponse(then, 303)
    if not service.keyring.is_locked:
        return response
    # Another site could otherwise sign a visitor in as someone else, and then read their jobs.
    foreign = "origin" in request.headers and not access.is_from_our_pages(request)
    cookie = cookie_for(posted.get("token", "").strip().encode())
    if foreign or await service.keyring.caller(cookie) is None:
        return page("sign_in.html", then=then, wrong=True)
    secure = request.headers.get("origin", "").startswith("https:")
    response.set_cookie(access.COOKIE, cookie, secure=secure, httponly=True, samesite="lax")
    return response


@router.post(access.SIGN_OUT)
def sign_out() -> Response:
    response = RedirectResponse(access.SIGN_IN, 303)
    response.delete_cookie(access.COOKIE)
    return response
