"""The comparison routes. A comparison is only its jobs, so nothing more is stored."""

import re
from typing import Annotated

from fastapi import APIRouter, Depends, Path, Response

from tailrace.running.comparing.comparison import MAX_METHODS, Comparison, ComparisonRequest
from tailrace.running.status import JOB_ID
from tailrace.schema import documents
from tailrace.schema.validation import validate
from tailrace_service.api.errors import documented
from tailrace_service.web.access import BEARER
from tailrace_service.web.bodies import Body, IdempotencyKey, takes
from tailrace_service.web.context import Service
from tailrace_service.web.prefix import place
from tailrace_workers.jobs.comparisons import compare_stored, jobs_of
from tailrace_workers.jobs.errors import NoSuchJob
from tailrace_workers.jobs.inputs import allowed

_EXAMPLE = {
    "model": {"name": "ou", "dt": 0.01},
    "event": {"kind": "final", "observable": "x", "above": 2, "horizon": 2},
    "methods": [{"name": "mc"}, {"name": "ams"}, {"name": "gpa", "tilt": 4}],
    "stop": {"steps": 20_000_000},
}

router = APIRouter(
    prefix="/api/v1/comparisons",
    tags=["comparisons"],
    dependencies=[Depends(BEARER)],
    responses=documented(401, 403, 422, 503),
)


def _schema() -> dict[str, object]:
    schema = ComparisonRequest.model_json_schema(ref_template="#/components/schemas/{model}")
    del schema["$defs"]  # the same as a job's
    return schema


@router.post(
    "",
    status_code=202,
    responses=documented(409, 413, 429),
    openapi_extra=takes(_schema(), _EXAMPLE),
)
def submit_comparison(
    body: Body, service: Service, response: Response, idempotency_key: IdempotencyKey = None
) -> Comparison:
    """Queue a job for each method, all with the same budget of steps."""
    store = service.store
    asked = allowed(validate(ComparisonRequest, documents.read_document(body)), store.caller)
    jobs = store.submit_all(jobs_of(store, asked), idempotency_key)
    comparison = compare_stored(service.store, [job.id for job in jobs])
    response.headers["Location"] = f"{place.get().prefix}{router.prefix}/{comparison.id}"
    return comparison


@router.get("/{id}", responses=documented(404))
def get_comparison(
    ids: Annotated[
        str, Path(alias="id", description="The ids of any jobs on one question, joined by hyphens.")
    ],
    service: Service,
) -> Comparison:
    """Whether the jobs' intervals agree and which did least work, as far as they have ended."""
    if not re.fullmatch(f"{JOB_ID}(-{JOB_ID}){{0,{MAX_METHODS - 1}}}", ids):
        raise NoSuchJob
    return compare_stored(service.store, ids.split("-"))
