"""Planning a job. The workers time a small job for it, so its segments run as any others do."""

import contextlib
import time
from collections.abc import Callable

from sqlalchemy import func, select

from tailrace.running import plans
from tailrace.running.plans import Plan, Timing
from tailrace.running.status import UNFINISHED, Status
from tailrace.schema.base import BaseJob
from tailrace.simulation.segmented import in_segments
from tailrace.simulation.segments.field_files import FOLDER
from tailrace.util.errors import JobFailed
from tailrace.util.folders import job_folder
from tailrace.util.storage import storage
from tailrace_workers.db.schema import TIMING, jobs, segments
from tailrace_workers.jobs.errors import NoSuchJob
from tailrace_workers.jobs.presence import count_workers
from tailrace_workers.jobs.store import Store


def plan_here(store: Store, job: BaseJob, workers: int, work: Callable[[str], object]) -> Plan:
    """`work` runs a stored job."""
    job = store.filled(job)
    job_id = store.submit_all([plans.timing_job(job)])[0].id
    try:
        work(job_id)
        return plans.timed(job, _timing(store, job_id), workers)
    finally:
        store.delete(job_id)


def plan_on_the_service(store: Store, job: BaseJob, wait_seconds: float = 0.0) -> Plan:
    """For a filled job. If the timing has not ended, the same call later takes it up."""
    trial, give_up_at = plans.timing_job(job), time.monotonic() + wait_seconds
    key = TIMING + trial.model_dump_json()
    while True:
        with contextlib.suppress(NoSuchJob):  # a like request has read it, and deleted it
            job_id = store.submit_all([trial], key)[0].id
            while store.get(job_id).status in UNFINISHED:
                if time.monotonic() >= give_up_at:
                    return plans.counted(job).model_copy(update={"timing_job": job_id})
                time.sleep(0.1)
            try:
                timing = _timing(store, job_id)
            finally:
                store.delete(job_id)
            workers = count_workers(store.database, model=trial.model.name)
            return plans.timed(job, timing, workers)


def _timing(store: Store, job_id: str) -> Timing:
    if (ended := store.get(job_id)).status != Status.SUCCEEDED:
        cause = (ended.error or "It was cancelled.").split("`tailrace logs")[0]
        raise JobFailed(f"Its model could not be timed. {cause.split('Finished work is kept')[0]}")
    if not in_segments(model := plans.model_of(ended.job)):
        return Timing(ended.progress.seconds / max(ended.progress.steps, 1))
    with store.database.reading() as connection:
        paces = connection.execute(
            select(jobs.c.pace, jobs.c.start_pace).where(jobs.c.id == job_id)
        ).first()
        size = connection.scalar(
            select(func.max(segments.c.size)).where(segments.c.job_id == job_id)
        )
    if paces is None:
        raise NoSuchJob
    fields = (each.size for each in storage().files(job_folder(job_id) / FOLDER).values())
    return Timing(
        paces.pace / model.restart_every, paces.start_pace, size or 0, max(fields, default=0)
    )
