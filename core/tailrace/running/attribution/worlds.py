"""The probability job of each world of an attribution.

World 0 is the reference, and world n has the nth change. Beyond those are further runs of a changed
world, each aimed at the level that should be as rare there as the event is in the reference.
"""

from tailrace.estimates.return_levels import restated
from tailrace.events.dated import with_period_in_model_time
from tailrace.methods.auto.method import Automatic
from tailrace.running.attribution.job import MAX_CHANGES, AttributionJob
from tailrace.running.preparing.preparation import DEFAULT_SECONDS, as_asked, prepare, with_budget
from tailrace.running.preparing.starts import configured
from tailrace.schema.event import LevelEvent
from tailrace.schema.job import Job, ModelSpec, PathOptions, Stop
from tailrace.schema.result import Result
from tailrace.simulation.catalog import ModelFamily, find_family
from tailrace.simulation.model import Model, is_black_box
from tailrace.util.errors import JobFailed, JobRefused, Problem, refusal, unknown

REFERENCE = 0
MOST_WORLDS = 2 * MAX_CHANGES + 1

Results = dict[int, Result]  # by world


def check(job: AttributionJob, family: ModelFamily | None = None) -> AttributionJob:
    """Fill in the defaults, or raise `JobRefused` if any world makes no sense."""
    model = model_of(job, family)
    for key in sorted(job.change.keys() - model.spec.params.keys()):
        raise refusal(f"change.{key}", unknown("param", key, model.spec.params))
    job = job.model_copy(update={"model": as_asked(model, job.model), "seed": job.seed_or_new()})
    job = job.model_copy(update={"event": with_period_in_model_time(job.event, model)})
    job = job.model_copy(update={"stop": with_shared_budget(job, job.stop or Stop(), model)})
    assert job.stop
    for world in distinct(job):
        try:
            prepare(world_job(job, model, world, job.stop, {}), family)
        except JobRefused as refused:
            raise JobRefused(*(_of_a_change(job, world, p) for p in refused.problems)) from None
    return job


def model_of(job: AttributionJob, family: ModelFamily | None = None) -> Model:
    return configured(family or find_family(job.model.name), job.model)


def with_shared_budget(
    job: AttributionJob, stop: Stop, model: Model, steps: int = 0, seconds: float = 0.0
) -> Stop:
    """Each world adds a job's default time to what they share."""
    if (filled := with_budget(stop, model, steps, seconds)).seconds == stop.seconds:
        return filled
    more = DEFAULT_SECONDS * (len(distinct(job)) - 1)
    return filled.model_copy(update={"seconds": (filled.seconds or 0) + more})


def world_of_each_change(job: AttributionJob) -> list[int]:
    """Equal worlds are run once, so a change to the same values has a ratio of exactly 1."""
    every = [job.model.params | each for each in ({}, *job.changes)]
    return [every.index(each) for each in every[1:]]


def distinct(job: AttributionJob) -> list[int]:
    return sorted({REFERENCE, *world_of_each_change(job)})


def further_run(world: int) -> int:
    return MAX_CHANGES + world


def label(job: AttributionJob, world: int) -> str:
    if world > MAX_CHANGES:
        return f"{label(job, world - MAX_CHANGES)}, for the shift in level"
    return job.label(job.changes[world - 1]) if world else f"the reference, {job.label()}"


def world_job(job: AttributionJob, model: Model, world: int, stop: Stop, results: Results) -> Job:
    """With a seed of its own, so that the worlds are independent."""
    assert job.seed is not None
    spec, event, method = job.model, job.event, job.method
    if world != REFERENCE:
        spec = _changed(job, model, job.changes[world - 1])
    if world != REFERENCE and (reference := results.get(REFERENCE)):
        # Every world takes the reference's step, so that their levels are tested equally often.
        spec = spec.model_copy(update={"dt": reference.job.model.dt})
        if isinstance(event, LevelEvent) and event.return_period:
            if reference.level is None:
                raise JobFailed(
                    "The reference's return level was not found. Give a larger budget, a shorter "
                    "event.return_period, or a longer horizon."
                )
            event = event.at(reference.level)
        if is_automatic(job) and reference.choice:
            prior = reference.choice.method.model_dump(mode="json")
            method = (method or Automatic(name="auto")).model_copy(update={"prior": prior})
    return Job(
        name=_name(job, world),
        seed=_seed(job.seed, world),
        model=spec,
        event=event,
        method=method,
        stop=stop,
        paths=job.paths,
        accept_changed_model=job.accept_changed_model,
    )


def at_one_level(job: AttributionJob, results: Results) -> Results:
    """A return level moves as the reference is carried on, and the other worlds must follow it."""
    level = results[REFERENCE].level if results and has_period(job) else None
    if level is None:
        return results
    return {
        world: each if world > MAX_CHANGES else restated(each, level) or each
        for world, each in results.items()
    }


def has_period(job: AttributionJob) -> bool:
    return bool(getattr(job.event, "return_period", None))


def further_job(
    job: AttributionJob, model: Model, world: int, stop: Stop, results: Results, level: float
) -> Job:
    own = world_job(job, model, world, stop, results)
    assert isinstance(own.event, LevelEvent)
    assert job.seed is not None
    changes = {
        "name": _name(job, further_run(world)),
        "seed": _seed(job.seed, further_run(world)),
        "event": own.event.at(level).model_copy(update={"curve_from": None}),
        "paths": PathOptions(keep=0),
    }
    return own.model_copy(update=changes)


def is_automatic(job: AttributionJob) -> bool:
    return job.method is None or isinstance(job.method, Automatic)


def _name(job: AttributionJob, world: int) -> str:
    return f"{(job.name or 'Attribution')[:100]}: {label(job, world)}"[:200]


def _seed(seed: int, world: int) -> int:
    """Far apart, so that the jobs of neighbouring seeds share no world. It stays below 2**53."""
    return (seed + world * (2**47 + 2**20 + 1)) % 2**63


def _changed(job: AttributionJob, model: Model, params: dict[str, float]) -> ModelSpec:
    """A program keeps the reference's control run, for its anomalies and its starts."""
    spec = job.model
    changes: dict[str, object] = {"params": spec.params | params}
    if is_black_box(model) and (model.declared.anomalies or spec.control):
        changes["reference"] = spec.reference or spec.params
    elif spec.control:
        changes |= {"control": None, "control_length": None, "spinup": spec.spinup or None}
    return spec.model_copy(update=changes)


def _of_a_change(job: AttributionJob, world: int, problem: Problem) -> Problem:
    if world == REFERENCE:
        return problem
    if (key := problem.field.removeprefix("model.params.")) in job.change:
        return Problem(f"change.{key}", problem.message)
    return Problem("change", f"with {label(job, world)}, {problem}")
