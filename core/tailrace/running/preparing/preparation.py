"""Making a study of a new job, of a pilot's choice, or of a job that was stored."""

import json
import math
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import Any

from tailrace.controls import serving
from tailrace.estimates.pool import Pool
from tailrace.events.dated import with_period_in_model_time
from tailrace.events.study import Study
from tailrace.methods.auto.method import Automatic
from tailrace.methods.base import method_of
from tailrace.methods.fitting import at_level, at_step, fit_study, with_method
from tailrace.running.preparing.starts import configured
from tailrace.schema.job import Job, ModelSpec, Stop
from tailrace.schema.method import usable
from tailrace.schema.result import Choice, ChosenStep, SettledSpinup
from tailrace.schema.validation import validate
from tailrace.simulation.catalog import ModelFamily, family_on_disk, find_family
from tailrace.simulation.model import Model, is_black_box, is_settled, with_equations
from tailrace.simulation.stability import refuse_if_unstable
from tailrace.util.errors import refusal

DEFAULT_RELATIVE_ERROR = 0.05
DEFAULT_STEPS = 10**10
DEFAULT_SECONDS = 120.0


def prepare(data: Any, family: ModelFamily | None = None) -> Study:
    """Check a job and fill in its defaults, or raise `JobRefused`. Nothing is simulated."""
    job = validate(Job, data)
    job = job.model_copy(update={"seed": job.seed_or_new()})
    family = family or find_family(job.model.name)
    model = _with_whole_steps(configured(family, job.model), job)
    job = job.model_copy(update={"event": with_period_in_model_time(job.event, model)})
    study = _prepared(job, model)
    refuse_if_unstable(model, study.compiled.until)
    serving.check_anomalies(study)
    # Long runs from the control's own states would only repeat it, unless they are spun up.
    runs_long = method_of(study).counts_windows
    from_its_states = study.control and job.model.spinup == 0 and is_settled(study.model)
    if from_its_states and runs_long and not study.model.noisy:
        raise refusal(
            "model.spinup", f"{study.method.name} would repeat the control run; remove it"
        )
    if job.model.spinup is None and not runs_long and serving.can_skip_spinup(study):
        direct = study.model.spec.model_copy(update={"spinup": 0.0})
        return _prepared(job, configured(family, direct))
    return study


def _with_whole_steps(model: Model, job: Job) -> Model:
    """Shorten a step that the job did not give, so that it divides the event's durations."""
    durations = [getattr(job.event, key, None) for key in ("horizon", "width")]
    exact = [Fraction(f"{each:.12g}") for each in durations if each]
    if job.model.dt or is_black_box(model) or job.model.control or not exact:
        return model
    unit = math.lcm(*(each.denominator for each in exact))
    common = math.gcd(*(int(each * unit) for each in exact)) / unit
    dt = common / math.ceil(common / model.dt * (1 - 1e-12))
    return model if math.isclose(dt, model.dt) else with_equations(model, "").stepped(dt)


def as_asked(model: Model, given: ModelSpec) -> ModelSpec:
    """The filled spec, still without a `dt` if it asks about the continuous equations."""
    has_a_scheme = not (is_black_box(model) or with_equations(model, "").system.reactions)
    return model.spec.model_copy(update={"dt": given.dt}) if has_a_scheme else model.spec


def _prepared(job: Job, model: Model) -> Study:
    stop, method = with_budget(job.stop or Stop(), model), job.method or Automatic(name="auto")
    study = fit_study(job, job.event, method, stop, model)
    if getattr(job.event, "return_period", None) and not method_of(study).chooses_another:
        raise refusal("event.return_period", "needs the method auto, whose pilot finds the level")
    spec = as_asked(model, job.model)
    filled = {"model": spec, "method": study.method, "stop": stop, "paths": study.paths}
    return replace(study, job=job.model_copy(update=filled))


def settled(study: Study, choice_json: str | None) -> Study:
    """The study that follows from its pilot's choice, if there is one."""
    if choice_json is None or not study.needs_pilot:
        return study
    choice = Choice.model_validate_json(choice_json)
    study = as_tested(study, choice.step, choice.spinup)
    study = study if choice.level is None else at_level(study, choice.level)
    counts, method = (choice.direct_hits, choice.direct_paths), usable(choice.method.model_dump())
    return replace(with_method(study, method), direct_counts=counts, has_choice=True)


def as_tested(study: Study, step: ChosenStep | None, spinup: SettledSpinup | None) -> Study:
    dt, longer = step.dt if step else study.model.dt, spinup.longer if spinup else None
    return at_step(study, dt, longer) if longer or dt != study.model.dt else study


def reopen(filled_job: str, pool: Pool) -> Study:
    """The study of a job that was prepared before, from its JSON and what it has done so far."""
    study = _reopened(filled_job, pool.choice, family_on_disk(_model_name(filled_job)))
    return replace(study, has_choice=True) if pool.repeats and study.needs_pilot else study


@lru_cache(maxsize=128)
def _model_name(filled_job: str) -> str:
    return str(json.loads(filled_job)["model"]["name"])


@lru_cache(maxsize=128)
def _reopened(filled_job: str, choice: str | None, family: ModelFamily | None) -> Study:
    return settled(prepare(json.loads(filled_job), family), choice)


def with_budget(stop: Stop, model: Model, spent_steps: int = 0, spent_seconds: float = 0.0) -> Stop:
    """Add the default budget to rules that might never be met. A costly model has none."""
    if stop.repeats or stop.budget or stop.seconds:
        return stop
    if model.costly:
        return stop if stop.relative_error else Stop(repeats=1)
    return Stop(
        relative_error=stop.relative_error or DEFAULT_RELATIVE_ERROR,
        steps=DEFAULT_STEPS * (1 + round(spent_steps / DEFAULT_STEPS)),
        seconds=DEFAULT_SECONDS * (1 + round(spent_seconds / DEFAULT_SECONDS)),
    )
