"""A control run by its keys, in place of its id, so that a job can go to another home folder."""

from collections.abc import Iterator
from typing import Any, TypeVar

from tailrace.controls.identity import record_of
from tailrace.controls.job import ControlJob
from tailrace.controls.writing import edition_of
from tailrace.schema.base import BaseJob
from tailrace.schema.event import LevelEvent
from tailrace.schema.job import ControlKeys, ModelSpec
from tailrace.simulation.catalog import digest_on_disk, find_family
from tailrace.simulation.controls import DELETED, RUN_STEPS, Control, open_control
from tailrace.util.errors import JobRefused
from tailrace.util.folders import control_folder
from tailrace.util.formatting import time_at
from tailrace.util.storage import storage

AnyJob = TypeVar("AnyJob", bound=BaseJob)


def are_equal(one: ControlJob, other: ControlJob) -> bool:
    """Say whether two filled jobs give the same runs."""
    labels: Any = {"name": True, "model": {"units", "season"}}
    return one.model_dump(exclude=labels) == other.model_dump(exclude=labels)


def equal_to(wanted: ControlJob) -> Iterator[str]:
    """Find the ids of the stored control runs that are, or begin with, the one wanted."""
    digest = digest_on_disk(wanted.model.name)
    for control in _stored(wanted.length):
        folder = control_folder(control.id)
        if (own := _job_of(control)) and are_equal(own, wanted):
            is_current = record_of(folder).fingerprint in (None, digest)
            if (
                is_current
                and _began_alike(control, wanted)
                and not storage().files(folder / DELETED)
            ):
                yield control.id


def _began_alike(control: Control, wanted: ControlJob) -> bool:
    """An upgrade can change an adapter's base run, and leave the model's files as they were."""
    model = find_family(wanted.model.name).configure(wanted.model)
    return control.header.edition == edition_of(model)


def _stored(length: float | None) -> Iterator[Control]:
    for folder in sorted(storage().entries(control_folder(""))):
        try:
            yield open_control(folder.name, length)
        except JobRefused:  # it is shorter
            continue


def _job_of(control: Control) -> ControlJob | None:
    """Give the job that would make it again, if any would."""
    header, folder = control.header, control_folder(control.id)
    if header.seed is None or not header.keep_steps or header.kept is not None:
        return None
    is_uneven = any(each.end % header.keep_steps for run in control.chunks for each in run[:-1])
    if is_uneven and storage().files(folder / RUN_STEPS):  # it kept a state where it once ended
        return None
    return ControlJob(
        model=header.model,
        seed=header.seed,
        length=control.length,
        runs=header.runs,
        keep_every=time_at(header.keep_steps, control.dt),
        observables=header.observables,
        fields=header.fields,
    )


def with_id(job: AnyJob, control_id: str, wanted: ControlJob) -> AnyJob:
    return _with_model(job, control=control_id, control_length=wanted.length)


def without_control(job: AnyJob) -> AnyJob:
    """As much of a job as can be checked before its control run has been made."""
    spinup = _model_of(job).spinup or None
    job = _with_model(job, control=None, control_length=None, spinup=spinup)
    if not isinstance(event := getattr(job, "event", None), LevelEvent):
        return job
    plain = {"anomaly": None}
    also = event.also and [each.model_copy(update=plain) for each in event.also]
    return job.model_copy(update={"event": event.model_copy(update=plain | {"also": also})})


def portable(job: AnyJob) -> AnyJob:
    """Put the keys of its control run in the place of the id, if they would make it again."""
    model = _model_of(job)
    if model.control_id is None or model.given_state:
        return job
    if (own := _job_of(open_control(model.control_id, model.control_length))) is None:
        return job
    keys = own.model_dump(include={*ControlKeys.model_fields})
    keys |= own.model.model_dump(include={"spinup", "spinup_from"})
    return _with_model(job, control=ControlKeys(**keys))


def _model_of(job: Any) -> ModelSpec:
    model: ModelSpec = job.model
    return model


def _with_model(job: AnyJob, **changes: object) -> AnyJob:
    return job.model_copy(update={"model": _model_of(job).model_copy(update=changes)})
