"""A count of the starts, segments and steps that a job will take. Nothing is run."""

import math
from typing import NamedTuple

from tailrace.controls.job import ControlJob
from tailrace.events.study import Study
from tailrace.methods.base import STARTS_TO_SCALE, method_of
from tailrace.methods.branch_sizes import COSTLY_REPLICAS, MOST_CHECKPOINTS
from tailrace.running.attribution import worlds
from tailrace.running.attribution.job import AttributionJob
from tailrace.running.preparing.preparation import prepare
from tailrace.schema.job import Job, Stop
from tailrace.simulation.model import Model, declared_by
from tailrace.simulation.segmented import in_segments

_PILOTED_REPLICAS = 100
_PILOTED_RUNS = 4  # long runs: those of the pilot, and about as many for each repeat

_EXACT = "The job's settings fix the count."
_BY_BUDGET = "The count is that of the job's budget of steps."
_AT_MOST = "The count is the most: the job ends sooner if it meets its relative error."
_GUESSED = "The count is a rough guess, since it depends on how rare the event is."
_BY_PRECISION = (
    "The count is a rough guess, since the work that a relative error needs is not known "
    "beforehand. Give stop.total_steps to set a limit."
)


class Work(NamedTuple):
    starts: float
    segments: float  # after the starts
    steps: float
    basis: str
    side_by_side: float  # paths of one repeat
    repeats: float = 1
    checkpoints: float = 0  # that one repeat holds
    seconds: float = math.inf  # after which the job stops
    is_in_chunks: bool = False  # a worker then runs many segments itself, and stores only means

    @property
    def all_segments(self) -> int:
        return round(self.starts + self.segments)

    def times(self, count: int) -> "Work":
        sums = {key: count * getattr(self, key) for key in ("starts", "segments", "steps")}
        return self._replace(repeats=count * self.repeats, **sums)


def work_of_a_control(job: ControlJob, model: Model) -> Work:
    assert job.length
    assert job.runs
    assert job.keep_every
    steps, runs = job.length / model.dt, job.runs
    segments = steps / model.restart_every if in_segments(model) else 0
    kept = job.length / job.keep_every
    return Work(runs, segments, steps, _EXACT, runs, 1, kept, is_in_chunks=True)


def work_of_an_attribution(job: AttributionJob, model: Model) -> Work:
    count, stop = len(worlds.distinct(job)), job.stop or Stop()
    own = {key: getattr(stop, key) for key in ("steps", "total_steps")}
    stop = stop.model_copy(update={key: own[key] // count for key in own if own[key]})
    reference = worlds.world_job(job, worlds.model_of(job), 0, stop, {})
    return work_of_a_probability(reference, model).times(count)


def work_of_a_probability(job: Job, model: Model) -> Work:
    """Count the small pilot that only scales a program's perturbation too, if there is one."""
    method = method_of(study := prepare(job))
    if method.grows_branches(study):
        return _work_of_branches(study)
    is_scaled = getattr(method, "perturbation", None) == "auto" and not method.counts_windows
    if not (is_scaled and in_segments(model)):
        return _work_of_the_method(study)
    work, segments = _work_of_the_method(study.with_options(perturbation=None)), 2 * STARTS_TO_SCALE
    return work._replace(
        starts=work.starts + STARTS_TO_SCALE,
        segments=work.segments + segments,
        steps=work.steps + segments * model.restart_every,
    )


def _work_of_branches(study: Study) -> Work:
    """A few long runs take the spin-ups. Each state along them is held until they are scored."""
    from tailrace.methods.pilots.trials import budget_of  # late: it needs numba

    stop, model, path = study.stop, study.model, study.compiled.year or study.compiled.path_steps
    replicas = getattr(study.method, "replicas", None) or COSTLY_REPLICAS
    runs = getattr(study.method, "runs", None) or _PILOTED_RUNS
    steps, basis = budget_of(study), _BY_BUDGET
    if not study.step_budget or (stop.repeats or math.inf) * replicas * path < steps:
        steps, basis = stop.repeats * replicas * path if stop.repeats else steps, _GUESSED
    if stop.relative_error:
        basis = _AT_MOST if basis != _GUESSED else _BY_PRECISION
    each_step = in_segments(model) / model.restart_every
    segments = steps * each_step
    repeats = stop.repeats or max(math.ceil(segments / MOST_CHECKPOINTS), 1)
    starts = repeats * runs + _PILOTED_RUNS * study.needs_pilot
    if study.total_budget:
        steps = max(min(steps, study.total_budget - starts * declared_by(model).spinup_steps), 0)
        segments = steps * each_step
    held = segments / repeats / 2
    return Work(starts, segments, steps, basis, replicas, repeats, held, stop.seconds or math.inf)


def _work_of_the_method(study: Study) -> Work:
    stop, method = study.stop, method_of(study)
    path, spinup = method.steps_of_a_path(study), declared_by(study.model).spinup_steps
    replicas = _PILOTED_REPLICAS if method.chooses_another else study.replicas
    each = method.expected_steps(replicas * path, 0, None)
    is_known = method.has_fixed_cost and not (study.needs_pilot or study.compiled.ends_at_level)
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
    return Work(
        starts=repeats * replicas,
        segments=paths * _segments_in(study, path),
        steps=paths * path,
        basis=basis,
        side_by_side=replicas if method.chooses_another else _side_by_side(study, each, path),
        repeats=max(repeats, 1),
        checkpoints=replicas * method.checkpoints_each,
        seconds=stop.seconds or math.inf,
    )


def _side_by_side(study: Study, steps: float, path: int) -> float:
    """On average. Splitting runs all its first paths together, and then a few at a time."""
    later = steps / path - study.replicas
    return steps / path / (1 + max(later, 0) / method_of(study).paths_at_once(study))


def _segments_in(study: Study, path: int) -> float:
    """A segment is cut short where an interval or the path ends."""
    if not in_segments(study.model):
        return 0
    whole, compiled = study.model.restart_every, study.compiled
    gap = path if compiled.windows else min(compiled.interval, path)
    return math.ceil(path / whole) + math.ceil(path / gap) - math.ceil(path / math.lcm(whole, gap))
