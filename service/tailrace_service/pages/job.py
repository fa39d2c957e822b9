"""The page of one job, and its buttons."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from fastapi import APIRouter, Response

from tailrace.checks.identity import ACCEPT
from tailrace.ensembles.files import files_of
from tailrace.output.chart import Chart
from tailrace.output.probability.branch_plots import trunk_and_branches
from tailrace.output.probability.curve_plots import converging
from tailrace.output.renderers import charts_of, lead_of, question_of, trust_of
from tailrace.output.text import describe_probability
from tailrace.output.trust import Trust
from tailrace.running.attribution import worlds
from tailrace.running.attribution.job import AttributionJob
from tailrace.running.kinds import KINDS
from tailrace.running.status import EARLIER_RESULT, UNFINISHED, JobDetail, Status, extension_of
from tailrace.schema.base import BaseResult
from tailrace.schema.documents import as_yaml
from tailrace.schema.job import Job
from tailrace.util.errors import JobRefused, Problem, refusal
from tailrace_service.pages.editor import drafts, fields
from tailrace_service.pages.posts import Posted
from tailrace_service.pages.rendering import page
from tailrace_service.web.context import Context, Service
from tailrace_service.web.parameters import JobId
from tailrace_service.web.prefix import redirect
from tailrace_workers.db.worlds import rows_of, whole_of
from tailrace_workers.jobs.errors import Conflict
from tailrace_workers.jobs.presence import count_workers

router = APIRouter(prefix="/jobs/{id}")


class View(NamedTuple):
    """What `templates/job.html` lays out."""

    question: str
    answer: str | None = None  # so far, if the job has no result
    remarks: Sequence[str] = ()
    facts: Sequence[tuple[str, str]] = ()
    charts: Sequence[Chart] = ()
    trust: Trust | None = None


@router.get("")
def show_job(job_id: JobId, service: Service) -> Response:
    return _page(service, job_id, {})


@router.post("/extend")
def extend(job_id: JobId, posted: Posted, service: Service) -> Response:
    try:
        rules = drafts.job_from(
            posted, fields.extension_fields(service.store.get(job_id).kind)
        ).data
        if not rules:
            raise refusal("stop", "give at least one rule")
        service.store.carry_on(job_id, extension_of(rules | {ACCEPT: ACCEPT in posted}))
    except JobRefused as refused:
        return _page(service, job_id, posted, *refused.problems)
    except Conflict as conflict:
        return _page(service, job_id, posted, Problem("stop", str(conflict)))
    return redirect(f"/jobs/{job_id}")


@router.post("/share")
def share(job_id: JobId, posted: Posted, service: Service) -> Response:
    service.store.share(job_id, posted.get("shared") == "yes")
    return redirect(f"/jobs/{job_id}")


@router.post("/resume")
def resume(job_id: JobId, posted: Posted, service: Service) -> Response:
    service.store.resume(job_id, accept_changed_model=ACCEPT in posted)
    return redirect(f"/jobs/{job_id}")


@router.post("/{action}")
def act(job_id: JobId, action: Literal["cancel", "delete"], service: Service) -> Response:
    if action == "delete":
        service.store.delete(job_id)
        return redirect("/jobs")
    with contextlib.suppress(Conflict):  # it ended first, as its page will show
        service.store.cancel(job_id)
    return redirect(f"/jobs/{job_id}")


def _view(service: Context, job: JobDetail, result: BaseResult | None) -> View:
    question, grown = question_of(job.job), None
    if isinstance(job.job, Job) and (sketch := files_of(job.id).sketch()):
        grown = trunk_and_branches(sketch, job.job)
    if result is not None:
        (answer, *remarks), facts = lead_of(result)
        charts = [*charts_of(result).values()]
        charts[1:1] = [grown] if grown else []
        return View(question, answer, remarks, facts, charts, trust_of(result))
    # For a return period, the probability so far is only that of a level on the way.
    if not isinstance(job.job, Job) or getattr(job.job.event, "return_period", None):
        return View(question, charts=[grown] if grown else [])
    chance, chart = job.progress.estimate, converging(service.store.convergence(job.id))
    so_far = f"So far: probability {describe_probability(chance)}." if chance else None
    return View(question, so_far, charts=[each for each in (grown, chart) if each])


def _worlds(service: Context, job: JobDetail) -> list[tuple[str, str]]:
    """The id and the label of each that has begun."""
    if not isinstance(job.job, AttributionJob):
        return []
    with service.database.reading() as connection:
        rows = rows_of(connection, job.id)
    return [(row.id, worlds.label(job.job, world)) for world, row in rows.items()]


def _page(service: Context, job_id: str, typed: Mapping[str, str], *problems: Problem) -> Response:
    job = service.store.get(job_id)
    result = service.store.result(job_id) if job.has_result else None
    spec, rules = job.job.model_dump(), fields.extension_fields(job.kind)
    needs_model = KINDS[job.kind].needs_model
    present = {"length": spec["length"]} if "length" in spec else spec.get("stop", {})
    cause, _, log = (job.error or "").partition("\n")
    return page(
        "job.html",
        job=job,
        result=result,
        view=_view(service, job, result),
        earlier=EARLIER_RESULT if result and job.status != Status.SUCCEEDED else None,
        before_deleting=service.store.dependents(job_id).notice,
        has_an_ensemble=service.store.has_an_ensemble(job_id),
        seen=set(),
        whole=whole_of(job.id),
        may_change=service.store.caller.admin or job.owner == service.store.caller.owner,
        worlds=_worlds(service, job),
        live=job.status in UNFINISHED,
        workers=count_workers(service.database, model=job.model if needs_model else None),
        cause=cause,
        log=log,
        model_changed=job.status == Status.FAILED and ACCEPT in (job.error or ""),
        spec=as_yaml(spec),
        rules=drafts.filled_in(rules, typed, problems),
        present_rules=as_yaml(present, one_line=True).strip("{}\n"),
        other_problems=drafts.unplaced(problems, rules),
        refused=bool(problems),
    )
