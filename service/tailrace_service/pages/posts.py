"""What a browser posts."""

from typing import Annotated
from urllib.parse import parse_qsl

from fastapi import Depends, Request

from tailrace.schema import documents
from tailrace_service.web.bodies import read_body
from tailrace_service.web.context import Service

# A form can hold a job twice, as fields and as YAML, and percent-encoding triples a byte.
MAX_FORM_BYTES = 8 * documents.MAX_BYTES


async def _form(request: Request, service: Service) -> dict[str, str]:
    content = await read_body(request, service, MAX_FORM_BYTES)
    pairs = parse_qsl(content.decode(errors="replace"), keep_blank_values=True)
    return {name: text.replace("\r\n", "\n") for name, text in pairs}


Posted = Annotated[dict[str, str], Depends(_form)]
