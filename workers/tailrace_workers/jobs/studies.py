"""The control run of a job that gives its keys. It is a job of its own, which the other awaits."""

import json
import secrets

from sqlalchemy import Connection, or_, select

from tailrace.controls.job import ControlJob
from tailrace.controls.keys import are_equal, equal_to
from tailrace.running.status import ID_LENGTH, Status
from tailrace.schema.stored import as_stored
from tailrace.simulation.catalog import digest_on_disk
from tailrace_workers.db.schema import jobs
from tailrace_workers.db.tokens import Caller
from tailrace_workers.jobs import extensions
from tailrace_workers.jobs.locked_job import LockedJob, insert_job

_HALTED = Status.FAILED, Status.CANCELLED


def control_for(connection: Connection, caller: Caller, wanted: ControlJob) -> tuple[str, int]:
    """Find an equal one that the caller can use, or else store it. Also gives the units queued."""
    name, fingerprint = wanted.model.name, jobs.c.model_fingerprint
    for control_id in equal_to(wanted):
        query = select(*jobs.c["owner", "shared", "status"]).where(jobs.c.id == control_id)
        row = connection.execute(query).first()  # `tailrace.run` leaves none
        if not row or (
            row.status == Status.SUCCEEDED and (row.shared or row.owner in (None, caller.owner))
        ):
            return control_id, 0
    unmade = select(jobs.c.id, jobs.c.spec).where(
        jobs.c.kind == "control",
        jobs.c.model == name,
        jobs.c.owner == caller.owner,
        or_(fingerprint.is_(None), fingerprint == digest_on_disk(name)),
    )
    for row in connection.execute(unmade.order_by(jobs.c.number)).all():
        if are_equal(as_stored(ControlJob, json.loads(row.spec)), wanted):
            # Its lock, which is held to the end, makes it see the new job when it ends.
            return row.id, resume_control(connection, caller, row.id)
    control_id = secrets.token_hex(ID_LENGTH // 2)
    return control_id, insert_job(connection, control_id, caller.owner, wanted)


def resume_control(connection: Connection, caller: Caller, control_id: str) -> int:
    control = LockedJob.lock(connection, control_id)
    if control and control.status in _HALTED and (caller.admin or control.owner == caller.owner):
        return extensions.resume(connection, control)
    return 0
