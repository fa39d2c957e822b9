"""A job, checked against its model, with every default filled in."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from tailrace.catalog import Model, ModelFamily, find_family, last_edited, with_equations
from tailrace.errors import refusal
from tailrace.events import Question, pose
from tailrace.guides import Guide
from tailrace.instantons.methods import uses_instanton
from tailrace.job import (
    Automatic,
    BlockMaxima,
    Direct,
    Event,
    Job,
    LevelEvent,
    Method,
    PathOptions,
    Sampling,
    Steering,
    Stop,
)
from tailrace.learning.inputs import watching
from tailrace.methods import fit_method, other_horizons
from tailrace.readings import fit_paths
from tailrace.result import Choice
from tailrace.simulator import MAX_STATE_BYTES
from tailrace.validation import validate

DEFAULT_RELATIVE_ERROR = 0.05
DEFAULT_STEPS = 10**10
DEFAULT_SECONDS = 120.0


@dataclass(frozen=True)
class Study:
    """For `auto`, all but the job become those of the pilot's choice once that is made."""

    job: Job
    seed: int
    event: Event
    method: Method
    replicas: int
    stop: Stop
    model: Model
    question: Question  # its watch has the method's score, and a reading for each mean
    paths: PathOptions
    other_horizons: list[Question]

    @property
    def needs_pilot(self) -> bool:
        unguided = uses_instanton(self.method) and self.guide is None
        return unguided or isinstance(self.method, Automatic)

    @property
    def guide(self) -> Guide | None:
        return getattr(self.method, "guide", None)

    @property
    def kept_paths(self) -> int:
        return self.paths.keep or 0

    @property
    def perturbation(self) -> float | None:
        return getattr(self.method, "perturbation", None)

    @property
    def certain(self) -> bool:
        """Whether every path must give the same answer."""
        fixed = not self.model.noisy and self.model.first_values is not None
        return fixed or self.question.decided_at_start


def prepare(data: Any, family: ModelFamily | None = None) -> Study:
    """Check a job and fill in its defaults, or raise `JobRefused`. Nothing is simulated."""
    job = validate(Job, data)
    model = (family or find_family(job.model.name)).configure(job.model)
    seed = job.seed_or_new()
    stop, method = with_budget(job.stop or Stop(), model), job.method or Automatic(name="auto")
    study = _fitted(job, seed, job.event, method, stop, model)
    if getattr(job.event, "return_period", None) and not isinstance(method, Automatic):
        raise refusal("event.return_period", "needs the method auto, whose pilot finds the level")
    filled = {"seed": seed, "model": model.spec, "method": study.method, "stop": stop}
    return replace(study, job=job.model_copy(update=filled | {"paths": study.paths}))


def _fitted(job: Job, seed: int, event: Event, method: Method, stop: Stop, model: Model) -> Study:
    method, question = fit_method(method, event, pose(event, model), model, stop)
    paths, question = fit_paths(_path_options(job, event, method, model), event, question, model)
    if isinstance(method, Steering):
        question = watching(question, method.score.observables, model)
    if guide := getattr(method, "guide", None):
        model = with_equations(model, "method").guided(guide)
    _check_memory(method, question, model)
    replicas, others = getattr(method, "replicas", 1), other_horizons(method, event, model, stop)
    return Study(job, seed, event, method, replicas, stop, model, question, paths, others)


def _check_memory(method: Method, question: Question, model: Model) -> None:
    """Of the first states alone. A repeat that outgrows the limit later fails then."""
    populations = len(getattr(method, "tilts", [1]))
    numbers = model.state_size + (
        0 if isinstance(method, Direct | BlockMaxima) else question.watch.delay
    )
    most = MAX_STATE_BYTES // (8 * numbers * populations)
    if not model.traits and getattr(method, "replicas", 1) > most:
        limit = f"would need over {MAX_STATE_BYTES >> 30} GiB"
        raise refusal("method.replicas", f"{limit}; use well under {most:,}, and more repeats")


def _path_options(job: Job, event: Event, method: Method, model: Model) -> PathOptions:
    """Paths along an instanton also follow two variables, for the phase plane."""
    options = job.paths or PathOptions()
    if options.observables or not uses_instanton(method) or not isinstance(event, LevelEvent):
        return options
    system = with_equations(model, "method").system
    plane = [*system.drift][:2] if system.space is None else []
    return options.model_copy(update={"observables": [event.observable, *plane]})


def with_method(study: Study, method: Sampling) -> Study:
    return _fitted(study.job, study.seed, study.event, method, study.stop, study.model)


def at_level(study: Study, level: float) -> Study:
    assert isinstance(study.event, LevelEvent)
    event = study.event.at(level)
    return _fitted(study.job, study.seed, event, study.method, study.stop, study.model)


def settled(study: Study, choice_json: str | None) -> Study:
    """The study that follows from its pilot's choice, if there is one."""
    if choice_json is None or not study.needs_pilot:
        return study
    choice = Choice.model_validate_json(choice_json)
    return with_method(
        study if choice.level is None else at_level(study, choice.level), choice.method
    )


def reopen(filled_job: str, choice: str | None = None) -> Study:
    """The study of a job that was prepared before, from its JSON and that of any choice."""
    return _reopened(filled_job, choice, last_edited(_model_name(filled_job)))


@lru_cache(maxsize=128)
def _model_name(filled_job: str) -> str:
    return Job.model_validate_json(filled_job).model.name


@lru_cache(maxsize=128)
def _reopened(filled_job: str, choice: str | None, edited: int | None) -> Study:
    return settled(prepare(Job.model_validate_json(filled_job)), choice)


def with_budget(stop: Stop, model: Model, spent_steps: int = 0, spent_seconds: float = 0.0) -> Stop:
    """Add the default budget to rules that might never be met. A costly model has none."""
    if stop.repeats or stop.steps or stop.seconds:
        return stop
    if model.traits:
        return stop if stop.relative_error else Stop(repeats=1)
    return Stop(
        relative_error=stop.relative_error or DEFAULT_RELATIVE_ERROR,
        steps=DEFAULT_STEPS * (1 + round(spent_steps / DEFAULT_STEPS)),
        seconds=DEFAULT_SECONDS * (1 + round(spent_seconds / DEFAULT_SECONDS)),
    )
