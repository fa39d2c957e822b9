"""The list of jobs."""

import contextlib
from typing import Annotated, Literal
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Response

from tailrace.output.renderers import trust_of
from tailrace.running.kinds import parse_result
from tailrace.running.status import JobSummary, Status
from tailrace_service.pages.rendering import page
from tailrace_service.web.context import Service
from tailrace_service.web.parameters import Search
from tailrace_service.web.prefix import redirect
from tailrace_workers.jobs.errors import Conflict, NoSuchJob
from tailrace_workers.jobs.presence import count_workers
from tailrace_workers.jobs.store import Store

PAGE_SIZE = 25

_REMEMBERED = 10_000
_doubts: dict[object, str | None] = {}  # since a result is slow to read, and the list is polled

router = APIRouter()


@router.get("/")
def go_to_the_start(service: Service) -> Response:
    return redirect("/jobs" if service.store.page(1, 0).total else "/new", 307)


@router.get("/jobs")
def show_jobs(
    service: Service,
    search: Search = "",
    status: Status | Literal[""] = "",
    number: Annotated[int, Query(alias="page", ge=1, le=10**7)] = 1,
) -> Response:
    found = service.store.page(PAGE_SIZE, (number - 1) * PAGE_SIZE, status or None, search)
    last = max(1, -(-found.total // PAGE_SIZE))

    def link(to: int) -> str:
        return "jobs?" + urlencode({"search": search, "status": status, "page": to})

    if number > last:
        return redirect(link(last), 307)
    return page(
        "jobs.html",
        found=found,
        doubts={each.id: _doubt_about(service.store, each) for each in found.items},
        search=search,
        status=status,
        statuses=list(Status),
        newer=link(number - 1) if number > 1 else None,
        older=link(number + 1) if number < last else None,
        workers=count_workers(service.database),
    )


def _doubt_about(store: Store, job: JobSummary) -> str | None:
    """Give the verdict of a result that is not sound."""
    if job.status != Status.SUCCEEDED:
        return None
    if (key := (job.id, job.finished_at)) not in _doubts:
        if len(_doubts) > _REMEMBERED:
            _doubts.clear()
        with contextlib.suppress(NoSuchJob, Conflict):
            trust = trust_of(parse_result(store.result_json(job.id)))
            _doubts[key] = None if trust.grade == "sound" else trust.verdict
    return _doubts.get(key)
