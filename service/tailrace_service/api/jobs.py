"""The job routes."""

import asyncio
import tempfile
from collections.abc import AsyncIterator, Iterator
from pathlib import Path
from typing import Annotated, BinaryIO, Literal

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from fastapi.sse import EventSourceResponse, ServerSentEvent

from tailrace.output import files
from tailrace.running.kinds import KINDS, AnyResult
from tailrace.running.status import (
    UNFINISHED,
    Dependents,
    JobDetail,
    JobPage,
    Resumption,
    Status,
    extension_of,
)
from tailrace.schema import documents
from tailrace.schema.validation import validate
from tailrace.simulation.segments.archives import tar_of
from tailrace_service.api.errors import documented
from tailrace_service.web.access import BEARER, is_still_admitted
from tailrace_service.web.bodies import Body, IdempotencyKey, takes
from tailrace_service.web.context import Service
from tailrace_service.web.parameters import JobId, Search
from tailrace_service.web.prefix import place
from tailrace_workers.jobs.errors import NoSuchJob

_POLL_SECONDS = 0.1

_STOP = {"$ref": "#/components/schemas/Stop"}
_ACCEPTING = {"type": "object", "properties": {"accept_changed_model": {"type": "boolean"}}}
_JOBS = [{"$ref": f"#/components/schemas/{kind.job.__name__}"} for kind in KINDS.values()]
_EXAMPLE = {
    "model": {"name": "ou", "dt": 0.01, "start": "stationary"},
    "event": {"kind": "maximum", "observable": "x", "above": 3, "horizon": 5},
    "stop": {"relative_error": 0.05},
}

TAKES_A_JOB = takes({"anyOf": _JOBS}, _EXAMPLE)

router = APIRouter(
    prefix="/api/v1/jobs",
    tags=["jobs"],
    dependencies=[Depends(BEARER)],
    responses=documented(401, 403, 422, 503),
)


def _having(key: str, schema: dict[str, str]) -> dict[str, object]:
    return {"type": "object", "properties": {key: schema}, "required": [key]}


def _existing(job_id: JobId, service: Service) -> JobDetail:
    return service.store.get(job_id)


@router.post(
    "",
    status_code=202,
    responses=documented(409, 413, 429),
    openapi_extra=TAKES_A_JOB,
)
def submit_job(
    body: Body,
    service: Service,
    response: Response,
    idempotency_key: IdempotencyKey = None,
) -> JobDetail:
    """Check a job, store it and queue its work. Once accepted, it survives any restart."""
    job = service.store.submit(documents.read_document(body), idempotency_key)
    response.headers["Location"] = f"{place.get().prefix}{router.prefix}/{job.id}"
    return job


@router.get("")
def list_jobs(
    service: Service,
    limit: Annotated[int, Query(ge=1, le=500, description="Jobs on a page.")] = 50,
    offset: Annotated[int, Query(ge=0, le=10**9, description="Jobs to skip.")] = 0,
    status: Annotated[Status | None, Query(description="Only jobs with this status.")] = None,
    search: Search = "",
) -> JobPage:
    """A page of jobs, newest first."""
    return service.store.page(limit, offset, status, search)


@router.get("/{id}", responses=documented(404))
def get_job(job: Annotated[JobDetail, Depends(_existing)]) -> JobDetail:
    """The job's status, its progress and its estimate so far."""
    return job


@router.get("/{id}/result", response_model=AnyResult, responses=documented(404, 409))
def get_result(job_id: JobId, service: Service) -> Response:
    """The job's latest result. An extended job keeps it until the extension succeeds."""
    return Response(service.store.result_json(job_id), media_type="application/json")


@router.get(
    "/{id}/export",
    response_class=Response,
    responses={
        200: {"content": {media: {} for media in files.MEDIA_TYPES.values()}},
        **documented(404, 409),
    },
)
def export_result(
    job_id: JobId,
    service: Service,
    suffix: Annotated[Literal["json", "csv", "nc", "png", "svg", "pdf"], Query(alias="format")],
    plot: Annotated[str | None, Query(description="For a picture; the first by default.")] = None,
    ensemble: Annotated[bool, Query(description="With `nc`: all its paths instead.")] = False,
) -> Response:
    """The result as a file, which carries the job, its seed and the version that ran it."""
    title = service.store.get(job_id).job.name
    name = files.file_name(title, job_id, suffix, "ensemble" if ensemble else plot)
    headers = {
        "Content-Disposition": f'attachment; filename="{name}"',
        "X-Content-Type-Options": "nosniff",
    }
    if ensemble:
        with tempfile.TemporaryDirectory(prefix="tailrace-") as folder:
            file = service.store.write_ensemble(job_id, Path(folder, name), suffix).open("rb")
        return StreamingResponse(
            _pieces(file), headers=headers, media_type=files.MEDIA_TYPES[suffix]
        )
    content = files.export(service.store.result_to_export(job_id, suffix), suffix, plot)
    return Response(content, headers=headers, media_type=files.MEDIA_TYPES[suffix])


def _pieces(file: BinaryIO) -> Iterator[bytes]:
    with file:
        yield from iter(lambda: file.read(2**20), b"")


@router.get("/{id}/events", response_class=EventSourceResponse, responses=documented(404))
async def follow_job(
    job: Annotated[JobDetail, Depends(_existing)], service: Service, request: Request
) -> AsyncIterator[ServerSentEvent]:
    """Server-sent events, each holding what `GET /api/v1/jobs/{id}` returns.

    One is sent at once and one for each change. The stream closes once the job has ended or has
    been deleted, or once the caller's token is revoked.
    """
    yield ServerSentEvent(raw_data=job.model_dump_json())
    while job.status in UNFINISHED and not service.stopping.is_set():
        await asyncio.sleep(_POLL_SECONDS)
        if not await is_still_admitted(request, service.keyring):
            return
        try:
            latest = await run_in_threadpool(service.store.get, job.id)
        except NoSuchJob:
            return
        if latest != job:
            yield ServerSentEvent(raw_data=latest.model_dump_json())
        job = latest


@router.post("/{id}/cancel", responses=documented(404, 409))
def cancel_job(job_id: JobId, service: Service) -> JobDetail:
    """Stop working on a job. Finished repeats are kept, and extending it carries on from them."""
    return service.store.cancel(job_id)


@router.post(
    "/{id}/extend",
    status_code=202,
    responses=documented(404, 409, 413, 429),
    openapi_extra=takes(
        {"anyOf": [_having("stop", _STOP), _STOP, _having("length", {"type": "number"})]},
        {"stop": {"relative_error": 0.01}},
    ),
)
def extend_job(job_id: JobId, body: Body, service: Service) -> JobDetail:
    """Replace the job's stopping rules and carry on. The new rules count the work already done.

    The body is `{"stop": rules}`, or the rules alone. For a control run it is `{"length": time}`.
    Any of those can also have `accept_changed_model`, as when resuming.
    """
    return service.store.carry_on(job_id, extension_of(documents.read_document(body)))


@router.post(
    "/{id}/resume",
    status_code=202,
    responses=documented(404, 409, 413, 429),
    openapi_extra=takes(_ACCEPTING, {"accept_changed_model": False}, required=False),
)
def resume_job(job_id: JobId, body: Body, service: Service) -> JobDetail:
    """Carry on a job that failed or was cancelled, from the work that it had finished.

    If the model has changed its behaviour, the job fails unless `accept_changed_model` is true.
    """
    asked = validate(Resumption, documents.read_document(body) if body.strip() else {})
    return service.store.resume(job_id, accept_changed_model=bool(asked.accept_changed_model))


@router.post("/{id}/share", responses=documented(404, 409))
def share_control(job_id: JobId, service: Service) -> JobDetail:
    """Let every user find, read and use a control run. Only its owner can change it."""
    return service.store.share(job_id)


@router.post("/{id}/unshare", responses=documented(404, 409))
def unshare_control(job_id: JobId, service: Service) -> JobDetail:
    """Make a control run private again. The jobs that already use it go on."""
    return service.store.share(job_id, shared=False)


@router.get(
    "/{id}/restarts",
    response_class=StreamingResponse,
    responses={200: {"content": {"application/x-tar": {}}}, **documented(404, 409)},
)
def download_restarts(job_id: JobId, service: Service) -> StreamingResponse:
    """The restart files of the most extreme paths, as a tar archive."""
    name = f"restarts-{job_id}"
    headers = {"Content-Disposition": f'attachment; filename="{name}.tar"'}
    archive = tar_of(service.store.restarts(job_id), name)
    return StreamingResponse(archive, media_type="application/x-tar", headers=headers)


@router.get(
    "/{id}/logs",
    response_class=StreamingResponse,
    responses={200: {"content": {"text/plain": {}}}, **documented(404)},
)
def get_logs(job_id: JobId, service: Service) -> StreamingResponse:
    """The whole logs of the job's latest failed segments. It is empty if none has failed."""
    headers = {"X-Content-Type-Options": "nosniff"}
    return StreamingResponse(service.store.logs(job_id), media_type="text/plain", headers=headers)


@router.get(
    "/{id}/maps",
    response_class=Response,
    responses={200: {"content": {"application/octet-stream": {}}}, **documented(404, 409)},
)
def download_maps(job_id: JobId, service: Service) -> Response:
    """The result's fields, packed for the Python client. Others should use the NetCDF export."""
    return Response(service.store.maps(job_id), media_type="application/octet-stream")


@router.get("/{id}/dependents", responses=documented(404))
def get_dependents(job_id: JobId, service: Service) -> Dependents:
    """The jobs that use a control run. If it is deleted, its files stay for as long as they do."""
    return service.store.dependents(job_id)


@router.delete("/{id}", status_code=204, responses=documented(404))
def delete_job(job_id: JobId, service: Service) -> None:
    """Remove a job and its result permanently, stopping it if it is running."""
    service.store.delete(job_id)
