"""Making sure that a stored job's work belongs to the model that this worker has on disk.

It is done by workers alone, since the API's machine may have other programs, or none.
"""

import json
from collections.abc import Iterator
from functools import partial

import numpy as np
from sqlalchemy import select

from tailrace.checks.identity import Stored
from tailrace.controls.job import ControlJob
from tailrace.estimates.pool import Pool
from tailrace.events.study import Study
from tailrace.running.preparing.preparation import reopen
from tailrace.running.sampling import identity
from tailrace.running.sampling.batching import PILOT
from tailrace.running.sampling.identity import RecordedRepeat
from tailrace.schema.provenance import Provenance
from tailrace.schema.stored import as_stored
from tailrace.simulation.segmented import fingerprint_of
from tailrace.simulation.simulator import ProgressCallback
from tailrace.util.errors import JobFailed
from tailrace.util.files import locked
from tailrace.util.folders import cache_folder, job_folder
from tailrace_workers.db.database import Database
from tailrace_workers.db.schema import jobs
from tailrace_workers.jobs.errors import CannotContinue
from tailrace_workers.jobs.locked_job import LockedJob
from tailrace_workers.scheduling.leases import Claim, LeaseLost, Leases
from tailrace_workers.storage.records import MODEL_TEST, Records

_MOST_REPEATS = 3  # whose records are read


def vouch(leases: Leases, lease: Claim, job_id: str, on_progress: ProgressCallback) -> Provenance:
    """Return the record of the lease's job, or of one of its worlds, or raise `JobFailed`."""
    database = leases.database
    with locked(cache_folder() / "locks" / f"job-{job_id[:2]}", on_progress):
        with database.writing() as connection:
            if (job := LockedJob.lock(connection, job_id)) is None:
                raise LeaseLost
        try:
            study, record = job.study(), job.provenance
        except CannotContinue as reason:
            raise JobFailed(str(reason)) from None
        fingerprint = fingerprint_of(study.model)
        if fingerprint is None or record.covers(fingerprint.digest):
            return record
        record = identity.vouched(
            study,
            record,
            job_folder(lease.job_id) / (lease.token + MODEL_TEST),
            on_progress,
            stored=partial(_stored, database, job, study, on_progress),
            control_seed=_seed_of(database, study.model.spec.control_id),
        )
        leases.note_provenance(lease, job_id, record)
        return record


def _stored(
    database: Database, job: LockedJob, study: Study, on_progress: ProgressCallback
) -> Stored | None:
    def repeats() -> Iterator[RecordedRepeat]:
        with database.reading() as connection:
            records = Records(connection, job.id)
            found = {each: records.since(each, 0) for each in records.repeats()[:_MOST_REPEATS]}
        for repeat, rows in found.items():
            own = reopen(job.spec, Pool()) if repeat == PILOT.start else study
            yield RecordedRepeat(own, repeat, {r.id: np.frombuffer(r.rows, "<f8") for r in rows})

    is_pooled = bool(job.pool.repeats or job.pool.choice)
    return identity.stored_work(study, repeats(), is_pooled, on_progress)


def _seed_of(database: Database, control_id: str | None) -> int | None:
    """The folder of a control run that an earlier release made does not hold its seed."""
    with database.reading() as connection:
        spec = connection.scalar(select(jobs.c.spec).where(jobs.c.id == (control_id or "")))
    control = spec and as_stored(ControlJob, json.loads(spec))
    return control.seed if control and not control.existing else None
