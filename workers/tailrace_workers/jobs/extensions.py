"""Carrying a job on under its lock: resuming it, extending it, or going back to its last result.

Each function returns the number of units queued. A refusal undoes the whole transaction.
"""

import json
import math
from typing import Any

from sqlalchemy import Connection, delete

from tailrace.controls import task as controls
from tailrace.controls.identity import accept_a_change as accept_for_a_control
from tailrace.controls.job import ControlJob
from tailrace.running.preparing.preparation import with_budget
from tailrace.running.status import Status
from tailrace.schema.job import Stop
from tailrace.util.errors import refusal
from tailrace.util.folders import control_folder
from tailrace_workers.db import earlier
from tailrace_workers.db.schema import jobs, units
from tailrace_workers.jobs.attributions import Attribution, progress_of
from tailrace_workers.jobs.errors import CannotContinue, Conflict
from tailrace_workers.jobs.locked_job import LockedJob
from tailrace_workers.storage import control_files


def resume(connection: Connection, job: LockedJob) -> int:
    """Carry on a job that failed or was cancelled, under the rules that it had."""
    if job.awaited:
        return job.reopen(job.job)
    _check_controls(job)
    if not job.is_single_task:
        return job.reopen(job.study().job)
    job.write(status=Status.QUEUED, finished_at=None, error=None)
    return (Attribution(connection, job).resume() if job.has_worlds else 0) + job.advance()


def extend(connection: Connection, job: LockedJob, stop: Stop) -> int:
    """Carry on under new rules. If the extension so far has passed them, it is given up first."""
    if job.pieces:
        raise refusal("stop", "a control run has no stopping rules; give a longer length")
    if job.is_single_task and not job.has_worlds:
        raise Conflict("Only a probability job can be extended. Submit this one again.")
    if job.awaited:
        job.study()  # which says why it cannot
    if job.earlier_state:
        is_as_before = _as_given(stop) == _as_given(_earlier_stop(job.earlier_state))
        if is_as_before or _has_outrun(connection, job, stop):
            job = _gone_back(connection, job)
        if is_as_before:
            return 0
    _check_controls(job)
    for rule, done in _spent(connection, job).items():
        if (getattr(stop, rule) or done) < done:
            raise refusal(f"stop.{rule}", f"the job has already done {done:,}; give more")
    if job.status == Status.SUCCEEDED:
        earlier.keep(connection, job.id)
    if job.has_worlds:
        return Attribution(connection, job).extend(stop)
    study = job.study()
    stop = with_budget(stop, study.model, job.pool.steps, job.seconds)
    return job.reopen(study.job.model_copy(update={"stop": stop}))


def lengthen(connection: Connection, job: LockedJob, length: float) -> int:
    """Take a control run to a new length, which may be that of its last result."""
    if not isinstance(stored := job.job, ControlJob):
        raise refusal("length", "is only for a control run; give stopping rules")
    finished = stored.length if job.status == Status.SUCCEEDED else None
    if job.earlier_state:
        finished = json.loads(json.loads(job.earlier_state)["spec"])["length"]
    wanted, queued = controls.extended(stored, job.id, length, finished), 0
    if job.earlier_state and wanted.length == finished:
        _gone_back(connection, job)
    else:
        if job.status == Status.SUCCEEDED:
            earlier.keep(connection, job.id)
        queued = job.reopen(wanted)
    controls.note_length(wanted, job.id)
    return queued


def accept_a_change(connection: Connection, job: LockedJob, accepts: bool) -> None:
    """Say whether the job may go on with a model that has changed by now. Call this last."""
    if job.pieces:
        accept_for_a_control(control_folder(job.id), accepts)
    elif job.has_worlds:
        for _, world in Attribution(connection, job).worlds():
            accept_a_change(connection, world, accepts)
    elif (now := LockedJob.lock(connection, job.id)) and now.provenance.accepts_change != accepts:
        record = now.provenance.model_copy(update={"accepts_change": accepts})
        now.write(provenance=record.model_dump_json())


def _check_controls(job: LockedJob) -> None:
    for control in sorted(control_files.missing(job.spec)):
        raise CannotContinue(
            f"The files of the control run {control} are gone. The job keeps what it has found, "
            "but cannot go on. Make the control run again, and submit a new job."
        )


def _as_given(stop: Stop) -> dict[str, Any]:
    return stop.model_dump(exclude_none=True)


def _earlier_stop(state: str) -> Stop:
    return Stop.model_validate(json.loads(json.loads(state)["spec"])["stop"])


def _spent(connection: Connection, job: LockedJob) -> dict[str, int]:
    """Return the work done so far, by the rule that limits it."""
    if job.has_worlds:
        return dict.fromkeys(("steps", "total_steps"), progress_of(connection, job.id).steps)
    job.study()  # first, since the pool of an outdated job may be of another form
    pool = job.pool
    in_all = pool.steps + pool.spinup_steps
    return {"repeats": pool.repeats, "steps": pool.steps, "total_steps": in_all}


def _has_outrun(connection: Connection, job: LockedJob, stop: Stop) -> bool:
    """Say whether the extension has passed these rules, or an attribution's round is bound to."""
    if not job.has_worlds:
        spent = _spent(connection, job)
        return any((getattr(stop, rule) or done) < done for rule, done in spent.items())
    old, new = _as_given(Attribution(connection, job).job.stop or Stop()), _as_given(stop)
    is_rougher = new.pop("relative_error", 0) > old.get("relative_error", 0)
    return is_rougher or any(most < old.get(rule, math.inf) for rule, most in new.items())


def _gone_back(connection: Connection, job: LockedJob) -> LockedJob:
    worlds = [each for _, each in Attribution(connection, job).worlds()] if job.has_worlds else []
    for each in (job, *worlds):
        if each.earlier_state:
            columns = earlier.columns_as_they_were(each.earlier_state)
            each.write(**columns)
            each.records.forget_from(json.loads(columns["progress"])["repeats"])
            connection.execute(delete(units).where(units.c.job_id == each.id))
        else:  # a world that the extension began
            connection.execute(delete(jobs).where(jobs.c.id == each.id))
    again = LockedJob.lock(connection, job.id)
    assert again
    return again
