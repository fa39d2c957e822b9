"""What the routes that take a document share."""

from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import Depends, Header, HTTPException, Request

from tailrace.schema import documents
from tailrace_service.web.context import Context, Service


async def read_body(request: Request, service: Context, most_bytes: int) -> bytes:
    service.submissions.admit(service.store.caller)
    content = b""
    async for chunk in request.stream():
        content += chunk
        if len(content) > most_bytes:
            raise HTTPException(413, f"The body is larger than {most_bytes // 1024} KiB.")
    return content


async def _body(request: Request, service: Service) -> AsyncIterator[bytes]:
    """Read by our own parser, so that HTTP and files accept and refuse the same jobs."""
    content = await read_body(request, service, documents.MAX_BYTES)
    async with service.checking:
        yield content


Body = Annotated[bytes, Depends(_body, scope="function")]
IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        pattern=r"^[ -~]{1,200}$",
        description="Sending the same body with the same key again returns the first answer.",
    ),
]


def takes(schema: dict[str, Any], example: dict[str, Any], required: bool = True) -> dict[str, Any]:
    media = {"schema": schema, "example": example}
    content = {"application/json": media, "application/yaml": {"schema": schema}}
    return {"requestBody": {"required": required, "content": content}}
