"""Signing in and out."""

import re

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool

from tailrace_service.pages.posts import Posted
from tailrace_service.pages.rendering import page
from tailrace_service.web import access
from tailrace_service.web.context import Context, Service
from tailrace_service.web.prefix import redirect
from tailrace_workers.db.tokens import OPERATOR

router = APIRouter()


def _here(path: str) -> str:
    """The path if it is on this site, so that signing in cannot redirect to another."""
    return path if re.fullmatch(r"/[a-z][\w/?=&%+.~-]*", path, re.ASCII) else "/"


@router.get(access.SIGN_IN)
async def show_sign_in(
    request: Request, service: Service, then: str = "/", token: str = "", wrong: bool = False
) -> Response:
    if not service.keyring.is_locked:
        return redirect(_here(then))
    if not token:
        return page("sign_in.html", then=_here(then), wrong=wrong)
    # With a user's link, another site could sign a visitor in as that user, and read their jobs.
    if await service.keyring.bearer_of(token.encode()) != OPERATOR:
        return redirect(f"{access.SIGN_IN}?wrong=1")
    return await _signed_in(request, service, token.encode(), _here(then))


@router.post(access.SIGN_IN)
async def sign_in(request: Request, posted: Posted, service: Service) -> Response:
    then = _here(posted.get("then", ""))
    if not service.keyring.is_locked:
        return redirect(then)
    # Another site could otherwise sign a visitor in as someone else, and then read their jobs.
    foreign = "origin" in request.headers and not access.is_from_our_pages(request)
    token = posted.get("token", "").strip().encode()
    if foreign or await service.keyring.bearer_of(token) is None:
        return page("sign_in.html", then=then, wrong=True)
    return await _signed_in(request, service, token, then)


async def _signed_in(request: Request, service: Context, token: bytes, then: str) -> Response:
    name, response = access.cookie_name(request), redirect(then)
    if earlier := request.cookies.get(name):  # which could never be signed out otherwise
        await run_in_threadpool(service.keyring.sign_out, earlier)
    cookie = await run_in_threadpool(service.keyring.sign_in, token)
    secure = request.headers.get("origin", str(request.base_url)).startswith("https:")
    # With no path it is for the prefix that the browser sees, and not for a hub's other servers.
    response.set_cookie(name, cookie, path=None, secure=secure, httponly=True, samesite="lax")
    return response


@router.post(access.SIGN_OUT)
def sign_out(request: Request, service: Service) -> Response:
    name, response = access.cookie_name(request), redirect(access.SIGN_IN)
    service.keyring.sign_out(request.cookies.get(name, ""))
    response.set_cookie(name, max_age=0, path=None)
    return response
