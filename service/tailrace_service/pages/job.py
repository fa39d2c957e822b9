"""The page of one job, and its buttons. What depends on the job's kind is in `kinds`."""

import contextlib
from collections.abc import Mapping
from typing import Literal

from fastapi import APIRouter, Response
from fastapi.responses import RedirectResponse

from tailrace.documents import as_yaml
from tailrace.errors import JobRefused, Problem, refusal
from tailrace.status import UNFINISHED, Status
from tailrace.validation import validate
from tailrace_service.api.context import Context, Service
from tailrace_service.api.jobs import Extension, JobId
from tailrace_service.pages.editor import drafts, fields
from tailrace_service.pages.kinds import view_of
from tailrace_service.pages.posts import Posted
from tailrace_service.pages.rendering import page
from tailrace_workers.presence import count_workers
from tailrace_workers.store import Conflict

router = APIRouter(prefix="/jobs/{id}")


@router.get("")
def show_job(job_id: JobId, service: Service) -> Response:
    return _page(service, job_id, {})


@router.post("/extend")
def extend(job_id: JobId, posted: Posted, service: Service) -> Response:
    try:
        rules = drafts.job_from(posted, fields.stop_fields()).data
        if not rules:
            raise refusal("stop", "give at least one rule")
        service.store.extend(job_id, validate(Extension, rules).stop)
    except JobRefused as refused:
        return _page(service, job_id, posted, *refused.problems)
    except Conflict as conflict:
        return _page(service, job_id, posted, Problem("stop", str(conflict)))
    return RedirectResponse(f"/jobs/{job_id}", 303)


@router.post("/{action}")
def act(job_id: JobId, action: Literal["cancel", "resume", "delete"], service: Service) -> Response:
    if action == "delete":
        service.store.delete(job_id)
        return RedirectResponse("/jobs", 303)
    if action == "resume":
        service.store.resume(job_id)
    else:
        with contextlib.suppress(Conflict):  # it ended first, as its page will show
            service.store.cancel(job_id)
    return RedirectResponse(f"/jobs/{job_id}", 303)


def _page(service: Context, job_id: str, typed: Mapping[str, str], *problems: Problem) -> Response:
    job, result = service.store.get(job_id), None
    if job.status == Status.SUCCEEDED:
        try:
            result = service.store.result(job_id)
        except Conflict:  # extended this very moment
            job = service.store.get(job_id)
    spec, rules = job.job.model_dump(), fields.stop_fields()
    cause, _, log = (job.error or "").partition("\n")
    return page(
        "job.html",
        job=job,
        result=result,
        view=view_of(service, job, result),
        live=job.status in UNFINISHED,
        workers=count_workers(service.database, model=None if job.kind == "series" else job.model),
        cause=cause,
        log=log,
        spec=as_yaml(spec),
        rules=drafts.filled_in(rules, typed, problems),
        present_rules=as_yaml(spec.get("stop", {}), one_line=True).strip("{}\n"),
        other_problems=drafts.unplaced(problems, rules),
        refused=bool(problems),
    )
