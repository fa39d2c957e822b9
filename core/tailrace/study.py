"""A job, checked against its model, with every default filled in."""

import secrets
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from tailrace.catalog import Model, find_family
from tailrace.errors import refusal
from tailrace.events import MAX_PATH_STEPS, Question, pose
from tailrace.job import Direct, Event, Job, Method, Splitting, Stop
from tailrace.scores import build_score, default_score
from tailrace.simulator import NO_END
from tailrace.validation import validate

DEFAULT_RELATIVE_ERROR = 0.05
DEFAULT_STEPS = 10**10
DEFAULT_SECONDS = 120.0
DEFAULT_PERTURBATION = 1e-3


@dataclass(frozen=True)
class Study:
    job: Job
    seed: int
    method: Method
    replicas: int
    stop: Stop
    model: Model
    question: Question  # its watch has the method's score

    @property
    def certain(self) -> bool:
        """Whether every path must give the same answer."""
        fixed = not self.model.noisy and self.model.first_values is not None
        return fixed or self.question.decided_at_start

    @property
    def path_steps(self) -> int:
        return _path_steps(self.question)


def prepare(data: Any) -> Study:
    """Check a job and fill in its defaults, or raise `JobRefused`. Nothing is simulated."""
    job = validate(Job, data)
    model = find_family(job.model.name).configure(job.model)
    question = pose(job.event, model)
    stop = with_budget(job.stop or Stop())
    method = job.method or Splitting(name="ams")
    replicas = method.replicas or _default_replicas(method, stop, question)
    method = method.model_copy(update={"replicas": replicas})
    if isinstance(method, Splitting):
        method = _fill_splitting(method, replicas, job.event, model)
        score = build_score(method, job.event, question, model)
        question = replace(
            question, watch=replace(question.watch, score=score), run_in=_run_in(method, model)
        )
    # 48 bits survive any JSON reader, those that hold numbers as doubles included.
    seed = secrets.randbits(48) if job.seed is None else job.seed
    filled = {"seed": seed, "model": model.spec, "method": method, "stop": stop}
    return Study(job.model_copy(update=filled), seed, method, replicas, stop, model, question)


@lru_cache(maxsize=128)
def reopen(filled_job: str) -> Study:
    """The study of a job that was prepared before, from its JSON."""
    return prepare(Job.model_validate_json(filled_job))


def with_budget(stop: Stop, spent_steps: int = 0, spent_seconds: float = 0.0) -> Stop:
    """Add the default budget to rules that might never be met."""
    if stop.repeats or stop.steps or stop.seconds:
        return stop
    return Stop(
        relative_error=stop.relative_error or DEFAULT_RELATIVE_ERROR,
        steps=DEFAULT_STEPS * (1 + round(spent_steps / DEFAULT_STEPS)),
        seconds=DEFAULT_SECONDS * (1 + round(spent_seconds / DEFAULT_SECONDS)),
    )


def _path_steps(question: Question) -> int:
    """The length of a path: a guess, where the event decides it."""
    return 100 if question.until == NO_END else question.until


def _default_replicas(method: Method, stop: Stop, question: Question) -> int:
    """Many, unless the budget would then hold too few repeats."""
    many, few, paths_each = (1000, 1, 10) if isinstance(method, Direct) else (500, 50, 200)
    affordable = (stop.steps or 10**15) // (paths_each * _path_steps(question))
    return min(many, max(few, affordable))


def _fill_splitting(method: Splitting, replicas: int, event: Event, model: Model) -> Splitting:
    # Replacing a tenth at a time costs no more work than one at a time, and runs in parallel.
    kill = method.kill or max(1, replicas // 10)
    if kill >= replicas:
        raise refusal("method.kill", f"must be less than method.replicas, which is {replicas}")
    if model.noisy and method.perturbation is not None:
        raise refusal("method.perturbation", "the model's own noise parts its branches; remove it")
    stationary = model.first_values is None
    if not stationary and method.run_in is not None:
        raise refusal("method.run_in", "needs start: stationary; remove it")
    needs_parting = stationary and not model.noisy
    filled = {
        "kill": kill,
        "score": default_score(event) if method.score is None else method.score,
        "run_in": "auto" if stationary and method.run_in is None else method.run_in,
        "perturbation": method.perturbation or (DEFAULT_PERTURBATION if needs_parting else None),
    }
    return method.model_copy(update=filled)


def _run_in(method: Splitting, model: Model) -> int | None:
    if method.run_in == "auto":
        return None
    if (method.run_in or 0) > MAX_PATH_STEPS * model.dt:
        raise refusal("method.run_in", f"is over the limit of {MAX_PATH_STEPS:,} steps")
    return round((method.run_in or 0) / model.dt)
