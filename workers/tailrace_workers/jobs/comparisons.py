"""Comparing stored jobs."""

import contextlib

from tailrace.running.comparing import comparison
from tailrace.running.comparing.comparison import Comparison, ComparisonRequest, Entry
from tailrace.running.status import UNFINISHED
from tailrace.schema.job import Job
from tailrace.schema.result import Result
from tailrace.util.errors import refusal
from tailrace_workers.jobs import inputs
from tailrace_workers.jobs.errors import Conflict
from tailrace_workers.jobs.store import Store


def jobs_of(store: Store, asked: ComparisonRequest) -> list[Job]:
    """All from one state, if it starts on a stored job's path."""
    return comparison.jobs_to_compare(inputs.with_origin(store.database, store.caller, asked))


def compare_stored(store: Store, job_ids: list[str]) -> Comparison:
    stored = [store.get(job_id) for job_id in job_ids]
    jobs, entries = [each.job for each in stored if isinstance(each.job, Job)], []
    if len(jobs) < len(stored):
        raise refusal("id", "only jobs that ask for a probability can be compared")
    comparison.check_one_question(jobs)
    for label, each in zip(comparison.labels(jobs), stored, strict=True):
        entry = Entry(label=label, job_id=each.id, status=each.status, error=each.error)
        with contextlib.suppress(Conflict):  # it has no result
            result = Result.model_validate_json(store.result_json(each.id))
            entry = comparison.with_result(entry, result)
        entries.append(entry)
    return comparison.compare(entries, all(each.status not in UNFINISHED for each in stored))
