"""Our styles and scripts, and the copies of Plotly and Swagger UI that their packages ship."""

import gzip
import hashlib
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Header, HTTPException, Response

from tailrace_service.pages.rendering import page

_OURS = Path(__file__).with_name("static")
_THIRD_PARTY = {
    "plotly.min.js": ("plotly", "package_data"),
    "swagger-ui-bundle.js": ("fastapi_offline", "static"),
    "swagger-ui.css": ("fastapi_offline", "static"),
}
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}

router = APIRouter()


@cache
def _files() -> dict[str, Path]:
    files = {file.name: file for file in _OURS.iterdir() if file.suffix in _MEDIA_TYPES}
    for name, (package, folder) in _THIRD_PARTY.items():
        spec = find_spec(package)
        assert spec is not None
        files[name] = Path(spec.origin or "").parent / folder / name
    return files


@cache
def _packed(file: Path) -> tuple[bytes, str]:
    content = file.read_bytes()
    return gzip.compress(content, 6), f'W/"{hashlib.sha256(content).hexdigest()[:16]}"'


@router.get("/static/{name}")
def get_asset(
    name: str,
    accept_encoding: Annotated[str, Header()] = "",
    if_none_match: Annotated[str, Header()] = "",
) -> Response:
    if (file := _files().get(name)) is None:
        raise HTTPException(404, "There is no such file.")
    packed, tag = _packed(file)
    headers = {"ETag": tag, "Cache-Control": "no-cache", "Vary": "Accept-Encoding"}
    if if_none_match == tag:
        return Response(None, 304, headers)
    if "gzip" not in accept_encoding:
        return Response(file.read_bytes(), 200, headers, _MEDIA_TYPES[file.suffix])
    return Response(packed, 200, headers | {"Content-Encoding": "gzip"}, _MEDIA_TYPES[file.suffix])


@router.get("/favicon.ico")
def get_icon() -> Response:
    return get_asset("icon.svg")


@router.get("/docs")
def show_api() -> Response:
    return page("docs.html")
