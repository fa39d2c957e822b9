"""What a job will cost, from a count of its segments and the timing of a few."""

import math
from typing import NamedTuple

from pydantic import Field

from tailrace.running.kinds import KINDS
from tailrace.running.work import Work
from tailrace.schema.base import BaseJob, Part
from tailrace.schema.job import Job, ModelSpec
from tailrace.schema.validation import validate
from tailrace.simulation.catalog import find_family
from tailrace.simulation.model import Model
from tailrace.simulation.segmented import in_segments
from tailrace.simulation.segments.limits import disk_limit
from tailrace.util.errors import refusal
from tailrace.util.formatting import time_at

_TIMED_SEGMENTS, _TIMED_SECONDS = 3, 0.5


class Plan(Part):
    """What a job is expected to cost. The times and the disk are null until it has been timed."""

    segments: int = Field(description="With the starts. 0 for a model that has none.")
    core_hours: float | None = None
    wall_hours: float | None = Field(None, description="Without any wait in a batch queue.")
    disk_gb: float | None = Field(None, description="At the peak.")
    at_once: int | None = Field(None, description="The segments that would run side by side.")
    basis: str = Field(description="What the count rests on, and so how far to trust it.")
    timing_job: str | None = Field(None, description="Its id, while that job has not ended.")


class Timing(NamedTuple):
    step: float  # seconds
    start: float = 0.0  # seconds, with the spin-up
    checkpoint: int = 0  # bytes
    fields: int = 0  # bytes, for a segment


def counted(job: BaseJob) -> Plan:
    """For a filled job. It runs nothing."""
    work = work_of(job)
    segments = work.all_segments if in_segments(model_of(job)) else 0
    return Plan(segments=segments, basis=work.basis)


def timing_job(job: BaseJob) -> Job:
    """One ordinary path that is sure to be kept, since its records have the sizes of its files."""
    model = model_of(job)
    has_files = in_segments(model)
    steps = _TIMED_SEGMENTS * model.restart_every if has_files else 1000
    fields = getattr(getattr(job, "paths", None) or job, "fields", None) if has_files else None
    event = {"kind": "final", "observable": model.observables[0], "above": -1e30}
    trial = {
        "name": f"Timing {model.spec.name} for a plan",
        "seed": 1,
        "accept_changed_model": getattr(job, "accept_changed_model", None),
        "model": model.spec.model_dump(),
        "event": event | {"horizon": time_at(steps, model.dt)},
        "method": {"name": "mc", "replicas": 1 if has_files else 64},
        "stop": {"repeats": 1} if has_files else {"seconds": _TIMED_SECONDS},
        "paths": {"keep": int(has_files), "fields": fields or None},
    }
    return validate(Job, trial)


def timed(job: BaseJob, timing: Timing, workers: int) -> Plan:
    work, model = work_of(job), model_of(job)
    traits = model.traits if in_segments(model) else None
    is_batch = bool(traits and traits.batch_jobs) and not work.is_in_chunks
    places = traits.batch_jobs if traits and is_batch else max(workers, 1)
    width = work.side_by_side if traits else 1
    repeats = min(math.ceil(places / width), math.ceil(work.repeats))
    at_once = min(places, width * repeats)
    seconds = work.starts * timing.start + work.steps * timing.step
    done = min(work.seconds * at_once / seconds, 1) if seconds else 1
    # A batch job has two copies of its state.
    checkpoints = repeats * work.checkpoints + at_once * (1 + is_batch)
    stored = 0 if work.is_in_chunks else repeats * work.segments / work.repeats
    size = checkpoints * timing.checkpoint + stored * timing.fields
    basis = work.basis + " The job would end sooner, at stop.seconds." * (done < 1)
    basis += " The disk is over TAILRACE_JOB_DISK_GB, which would stop it." * (size > disk_limit())
    return Plan(
        segments=round(done * work.all_segments) if traits else 0,
        core_hours=_rounded(done * seconds * (traits.cores if traits else 1) / 3600),
        wall_hours=_rounded(done * seconds / at_once / 3600),
        disk_gb=_rounded(size / 1e9),
        at_once=round(at_once),
        basis=basis,
    )


def model_of(job: BaseJob) -> Model:
    """With its own starts, since those of a given state cost about the same."""
    spec: ModelSpec | None = getattr(job, "model", None)
    if not (spec and KINDS[job.kind].work) or getattr(job, "existing", None):
        raise refusal("kind", "only a job that simulates paths has a plan; run this one as it is")
    if spec.given_state:
        spec = spec.model_copy(update={"start": None, "spinup": None})
    return find_family(spec.name).configure(spec)


def work_of(job: BaseJob) -> Work:
    model, count = model_of(job), KINDS[job.kind].work
    assert count
    return count(job, model)


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
