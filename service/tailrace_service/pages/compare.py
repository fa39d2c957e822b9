"""The curves of chosen jobs on one plot."""

import contextlib
import re
from typing import Annotated

from fastapi import APIRouter, Query, Response

from tailrace.output.attribution.summary import describe_ratio
from tailrace.output.chart import COLOURS
from tailrace.output.overlay import labelled, overlay
from tailrace.running.attribution.ratios import ratio
from tailrace.running.comparing import comparison
from tailrace.running.comparing.differences import differences, in_words
from tailrace.running.status import JOB_ID, JobDetail, Status
from tailrace.schema.base import BaseResult
from tailrace.schema.result import Result
from tailrace.util.errors import JobRefused
from tailrace_service.pages.rendering import page
from tailrace_service.web.context import Context, Service
from tailrace_service.web.parameters import Search
from tailrace_workers.jobs.comparisons import compare_stored
from tailrace_workers.jobs.errors import Conflict, NoSuchJob

MOST_JOBS = len(COLOURS)
_OFFERED = 30

router = APIRouter()


@router.get("/compare")
def show_comparison(
    service: Service,
    wanted: Annotated[list[str] | None, Query(alias="job")] = None,
    search: Search = "",
) -> Response:
    ids = [each for each in dict.fromkeys(wanted or ()) if re.fullmatch(JOB_ID, each)]
    chosen: list[tuple[JobDetail, BaseResult]] = []
    for job_id in ids[:MOST_JOBS]:
        with contextlib.suppress(NoSuchJob, Conflict):
            chosen.append((service.store.get(job_id), service.store.result(job_id)))
    jobs, results = [job for job, _ in chosen], [result for _, result in chosen]
    named = labelled(results)
    recent = service.store.page(_OFFERED, 0, Status.SUCCEEDED, search).items
    return page(
        "compare.html",
        rows=list(zip(named, jobs, COLOURS, strict=False)),
        chart=overlay(named),
        verdict=_verdict(service, jobs),
        ratios=_ratios(results),
        left_out=len(ids) - len(chosen),
        most=MOST_JOBS,
        chosen=jobs,
        others=[each for each in recent if all(each.id != job.id for job in jobs)],
        search=search,
    )


def _ratios(results: list[BaseResult]) -> list[str]:
    """Against the first, if they ask about one event and differ only in their model's settings."""
    sampled = [each for each in results if isinstance(each, Result)]
    apart = differences([each.job for each in sampled])
    keys = {key for each in apart for key in each}
    if len(sampled) < len(results) or not keys or not all(k.startswith("model.") for k in keys):
        return []
    if len({each.level for each in sampled}) > 1:
        return []
    first, *others = zip(sampled, map(in_words, apart), strict=True)
    found = [(label, ratio(each.probability, first[0].probability)) for each, label in others]
    said = [f"With {label or 'neither'} it is {describe_ratio(each)}." for label, each in found]
    shared = len({each.job.seed for each in sampled}) < len(sampled)
    caution = ["Jobs with one seed are not independent, so these intervals may be too wide."]
    return [f"Against {first[1] or 'the first'}:", *said, *caution * shared]


def _verdict(service: Context, jobs: list[JobDetail]) -> str | None:
    if not 2 <= len(jobs) <= comparison.MAX_METHODS:
        return None
    try:
        return compare_stored(service.store, [job.id for job in jobs]).verdict
    except JobRefused:  # they ask different questions
        return None
