"""What a job will cost, from a count of its segments and the timing of a few."""

import math
from typing import NamedTuple

from pydantic import Field

from tailrace.controls.job import ControlJob
from tailrace.events.study import Study
from tailrace.methods.ams import Splitting
from tailrace.methods.base import STARTS_TO_SCALE, is_for_windows, method_of
from tailrace.methods.branch_sizes import COSTLY_REPLICAS, MOST_CHECKPOINTS
from tailrace.methods.cloning import Branching
from tailrace.running.attribution import worlds
from tailrace.running.attribution.job import AttributionJob
from tailrace.running.preparation import prepare
from tailrace.schema.base import BaseJob, Part
from tailrace.schema.job import Job, ModelSpec, Stop
from tailrace.schema.validation import validate
from tailrace.simulation.catalog import Model, find_family
from tailrace.simulation.segments.limits import disk_limit
from tailrace.util.errors import refusal
from tailrace.util.formatting import time_at

_TIMED_SEGMENTS, _TIMED_SECONDS = 3, 0.5
_PILOTED_REPLICAS = 100
# Checkpoints for each replica, at the peak.
_HELD = {"mc": 2, "ergodic": 2, "gev": 2, "ams": 10, "auto": 5}
_HELD_BY_OTHERS = 3
_PILOTED_RUNS = 4  # long runs: those of the pilot, and about as many for each repeat

_EXACT = "The job's settings fix the count."
_BY_BUDGET = "The count is that of the job's budget of steps."
_AT_MOST = "The count is the most: the job ends sooner if it meets its relative error."
_GUESSED = "The count is a rough guess, since it depends on how rare the event is."
_BY_PRECISION = (
    "The count is a rough guess, since the work that a relative error needs is not known "
    "beforehand. Give stop.total_steps to set a limit."
)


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


class _Work(NamedTuple):
    starts: float
    segments: float  # after the starts
    steps: float
    basis: str
    side_by_side: float  # paths of one repeat
    repeats: float = 1
    checkpoints: float = 0  # that one repeat holds
    seconds: float = math.inf  # after which the job stops

    @property
    def all_segments(self) -> int:
        return round(self.starts + self.segments)

    def times(self, count: int) -> "_Work":
        sums = {key: count * getattr(self, key) for key in ("starts", "segments", "steps")}
        return self._replace(repeats=count * self.repeats, **sums)


def counted(job: BaseJob) -> Plan:
    """For a filled job. It runs nothing."""
    work = _work_of(job)
    segments = work.all_segments if model_of(job).traits else 0
    return Plan(segments=segments, basis=work.basis)


def timing_job(job: BaseJob) -> Job:
    """One ordinary path that is sure to be kept, since its records have the sizes of its files."""
    model = model_of(job)
    steps = _TIMED_SEGMENTS * model.traits.segment_steps if model.traits else 1000
    fields = getattr(getattr(job, "paths", None) or job, "fields", None) if model.traits else None
    event = {"kind": "final", "observable": model.observables[0], "above": -1e30}
    trial = {
        "name": f"Timing {model.spec.name} for a plan",
        "seed": 1,
        "accept_changed_model": getattr(job, "accept_changed_model", None),
        "model": model.spec.model_dump(),
        "event": event | {"horizon": time_at(steps, model.dt)},
        "method": {"name": "mc", "replicas": 1 if model.traits else 64},
        "stop": {"repeats": 1} if model.traits else {"seconds": _TIMED_SECONDS},
        "paths": {"keep": int(bool(model.traits)), "fields": fields or None},
    }
    return validate(Job, trial)


def timed(job: BaseJob, timing: Timing, workers: int) -> Plan:
    work, traits = _work_of(job), model_of(job).traits
    is_batch = bool(traits and traits.batch_jobs) and not isinstance(job, ControlJob)
    places = traits.batch_jobs if traits and is_batch else max(workers, 1)
    width = work.side_by_side if traits else 1
    repeats = min(math.ceil(places / width), math.ceil(work.repeats))
    at_once = min(places, width * repeats)
    seconds = work.starts * timing.start + work.steps * timing.step
    done = min(work.seconds * at_once / seconds, 1) if seconds else 1
    # A batch job has two copies of its state.
    checkpoints = repeats * work.checkpoints + at_once * (1 + is_batch)
    stored = 0 if isinstance(job, ControlJob) else repeats * work.segments / work.repeats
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
    if not isinstance(job, Job | AttributionJob | ControlJob) or getattr(job, "existing", None):
        raise refusal("kind", "only a job that simulates paths has a plan; run this one as it is")
    spec: ModelSpec = job.model
    if spec.given_state:
        spec = spec.model_copy(update={"start": None, "spinup": None})
    return find_family(spec.name).configure(spec)


def _work_of(job: BaseJob) -> _Work:
    model = model_of(job)
    if isinstance(job, ControlJob):
        assert job.length
        assert job.runs
        assert job.keep_every
        steps, runs = job.length / model.dt, job.runs
        segments = steps / model.traits.segment_steps if model.traits else 0
        return _Work(runs, segments, steps, _EXACT, runs, 1, job.length / job.keep_every)
    if isinstance(job, AttributionJob):
        count, stop = len(worlds.distinct(job)), job.stop or Stop()
        own = {key: getattr(stop, key) for key in ("steps", "total_steps")}
        stop = stop.model_copy(update={key: own[key] // count for key in own if own[key]})
        reference = worlds.world_job(job, worlds.model_of(job), 0, stop, {})
        return _work_of_a_study(prepare(reference)).times(count)
    return _work_of_a_study(prepare(job))


def _work_of_a_study(study: Study) -> _Work:
    """With the small pilot that only scales a program's perturbation, if there is one."""
    traits, method = study.model.traits, method_of(study)
    if isinstance(method, Branching) or (method.chooses_another and is_for_windows(study)):
        return _work_of_branches(study)
    if not traits or method.counts_windows or getattr(method, "perturbation", None) != "auto":
        return _work_of_the_method(study)
    work, segments = _work_of_the_method(study.with_options(perturbation=None)), 2 * STARTS_TO_SCALE
    return work._replace(
        starts=work.starts + STARTS_TO_SCALE,
        segments=work.segments + segments,
        steps=work.steps + segments * traits.segment_steps,
    )


def _work_of_branches(study: Study) -> _Work:
    """A few long runs take the spin-ups. Each state along them is held until they are scored."""
    from tailrace.methods.pilots.trials import budget_of  # late: it needs numba

    stop, traits, path = study.stop, study.model.traits, study.compiled.path_steps
    replicas = getattr(study.method, "replicas", None) or COSTLY_REPLICAS
    runs = getattr(study.method, "runs", None) or _PILOTED_RUNS
    steps, basis = budget_of(study), _BY_BUDGET
    if not study.step_budget or (stop.repeats or math.inf) * replicas * path < steps:
        steps, basis = stop.repeats * replicas * path if stop.repeats else steps, _GUESSED
    if stop.relative_error:
        basis = _AT_MOST if basis != _GUESSED else _BY_PRECISION
    segments = steps / traits.segment_steps if traits else 0
    repeats = stop.repeats or max(math.ceil(segments / MOST_CHECKPOINTS), 1)
    starts = repeats * runs + _PILOTED_RUNS * study.needs_pilot
    if traits and study.total_budget:
        steps = max(min(steps, study.total_budget - starts * traits.spinup_steps), 0)
        segments = steps / traits.segment_steps
    held = segments / repeats / 2
    return _Work(starts, segments, steps, basis, replicas, repeats, held, stop.seconds or math.inf)


def _work_of_the_method(study: Study) -> _Work:
    stop, traits, method = study.stop, study.model.traits, method_of(study)
    path, spinup = study.compiled.path_steps, traits.spinup_steps if traits else 0
    replicas = _PILOTED_REPLICAS if method.chooses_another else study.replicas
    if study.compiled.windows and not study.needs_pilot and method.name == "ergodic":
        path = study.compiled.until
    path += _run_in(study)
    each = method.expected_steps(replicas * path, 0, None)
    is_known = not (
        study.needs_pilot or isinstance(method, Splitting) or study.compiled.ends_at_level
    )
    by_budget = min(
        (stop.steps or math.inf) / each,
        (study.total_budget or math.inf) / (each + replicas * spinup),
    )
    if is_known and 1 <= by_budget < math.inf:
        by_budget = math.floor(by_budget)
    repeats, basis = stop.repeats or math.inf, _EXACT if is_known else _GUESSED
    if by_budget <= repeats and by_budget < math.inf:
        repeats, basis = by_budget, _BY_BUDGET
    elif method.needs_pilot or repeats == math.inf:
        from tailrace.methods.pilots.trials import budget_of  # late: it needs numba

        repeats, basis = budget_of(study) / each, _GUESSED
    if stop.relative_error:
        basis = _AT_MOST if basis != _GUESSED else _BY_PRECISION
    paths = repeats * each / path
    return _Work(
        starts=repeats * replicas,
        segments=paths * _segments_in(study, path),
        steps=paths * path,
        basis=basis,
        side_by_side=replicas if method.chooses_another else _side_by_side(study, each, path),
        repeats=max(repeats, 1),
        checkpoints=replicas * _HELD.get(method.name, _HELD_BY_OTHERS),
        seconds=stop.seconds or math.inf,
    )


def _run_in(study: Study) -> int:
    """The steps before step 0, in which a stationary start can grow into a rare one."""
    compiled, traits = study.compiled, study.model.traits
    if compiled.run_in is not None or not traits:
        return compiled.run_in or 0
    if isinstance(study.method, Splitting):
        return compiled.round_to_restart(traits.memory_steps + compiled.monitor.delay)
    intervals = math.ceil(max(traits.memory_steps - compiled.earliest, 0) / compiled.interval)
    return intervals * compiled.interval


def _side_by_side(study: Study, steps: float, path: int) -> float:
    """On average. Splitting runs all its first paths together, and then a few at a time."""
    later = steps / path - study.replicas
    return steps / path / (1 + max(later, 0) / method_of(study).paths_at_once(study))


def _segments_in(study: Study, path: int) -> float:
    """A segment is cut short where an interval or the path ends."""
    if not (traits := study.model.traits):
        return 0
    whole, compiled = traits.segment_steps, study.compiled
    gap = path if compiled.windows else min(compiled.interval, path)
    return math.ceil(path / whole) + math.ceil(path / gap) - math.ceil(path / math.lcm(whole, gap))


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
