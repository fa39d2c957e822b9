"""The route that tells what a job would cost."""

import asyncio
import time

from fastapi import APIRouter, Depends, Request, Response
from fastapi.concurrency import run_in_threadpool

from tailrace.running.plans import Plan
from tailrace.schema import documents
from tailrace.util.errors import JobFailed
from tailrace_service.api.errors import documented
from tailrace_service.api.jobs import TAKES_A_JOB
from tailrace_service.web.access import BEARER
from tailrace_service.web.bodies import read_body
from tailrace_service.web.context import Service
from tailrace_workers.jobs.errors import Conflict
from tailrace_workers.jobs.inputs import from_outside
from tailrace_workers.jobs.plans import plan_on_the_service

_WAIT_SECONDS = 20.0  # within what clients and proxies wait for

router = APIRouter(
    prefix="/api/v1/plans",
    tags=["jobs"],
    dependencies=[Depends(BEARER)],
    responses=documented(401, 403, 409, 413, 422, 429, 503),
)


@router.post(
    "",
    responses={202: {"model": Plan, "description": "The timing goes on. Ask again later."}},
    openapi_extra=TAKES_A_JOB,
)
async def plan_job(request: Request, service: Service, response: Response) -> Plan:
    """What a job would cost. The workers time a few of its segments, and run nothing else."""
    store, body = service.store, await read_body(request, service, documents.MAX_BYTES)
    async with service.checking:
        job = await run_in_threadpool(
            lambda: store.filled(from_outside(documents.read_document(body), store.caller))
        )
    give_up_at = time.monotonic() + _WAIT_SECONDS
    try:
        while (plan := await run_in_threadpool(plan_on_the_service, store, job)).timing_job:
            if time.monotonic() > give_up_at or service.stopping.is_set():
                response.status_code = 202
                break
            await asyncio.sleep(0.2)
    except JobFailed as failure:
        raise Conflict(str(failure)) from None
    return plan
