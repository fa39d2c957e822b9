"""Fitting a method to a job's event and model."""

from dataclasses import replace

from tailrace.events.compiling import compile_event
from tailrace.events.keeping import kept_observables
from tailrace.events.readings import filled_paths, with_readings
from tailrace.events.study import Study
from tailrace.methods.base import Method, method_of
from tailrace.schema.event import Event, LevelEvent
from tailrace.schema.job import Job, PathOptions, Stop
from tailrace.schema.method import MethodOptions
from tailrace.simulation.model import Model, with_equations
from tailrace.simulation.segmented import in_segments
from tailrace.simulation.simulator import MAX_STATE_BYTES, NO_END
from tailrace.util.errors import refusal
from tailrace.util.formatting import time_at


def fit_study(job: Job, event: Event, method: MethodOptions, stop: Stop, model: Model) -> Study:
    """The job has its seed. Raises `JobRefused`."""
    assert job.seed is not None
    assert isinstance(method, Method)
    paths = job.paths or PathOptions()
    compiled = with_readings(compile_event(event, model), paths, model)
    if method.keeps_an_ensemble:
        compiled = replace(compiled, kept=kept_observables(event, paths, model))
    if paths.ensemble and not compiled.kept:
        which = "a transition" if method.keeps_an_ensemble else f"the method {method.name}"
        raise refusal("paths.ensemble", f"cannot be kept for {which}; remove it")
    if getattr(event, "during", None):  # whatever follows one path needs only its length
        event = event.model_copy(update={"horizon": time_at(compiled.until, model.dt)})
    if compiled.until == NO_END and isinstance(event, LevelEvent) and not method.counts_windows:
        raise refusal("event.horizon", f"is missing; {method.name} needs one, but auto does not")
    study = method.fit(Study(job, job.seed, event, method, stop, model, compiled, paths))
    _check_memory(study)
    return replace(study, paths=filled_paths(study))


def with_method(study: Study, method: MethodOptions) -> Study:
    fitted = fit_study(study.job, study.event, method, study.stop, study.model)
    return replace(fitted, provenance=study.provenance)


def at_level(study: Study, level: float) -> Study:
    assert isinstance(study.event, LevelEvent)
    return with_method(replace(study, event=study.event.at(level)), study.method)


def at_step(study: Study, dt: float, spinup: float | None = None) -> Study:
    model = with_equations(study.model, "model.dt").stepped(dt, spinup=spinup)
    return with_method(replace(study, model=model), study.method)


def _check_memory(study: Study) -> None:
    """Of the first states alone. A repeat that outgrows the limit later fails then."""
    most = MAX_STATE_BYTES // (8 * method_of(study).state_size(study))
    if not in_segments(study.model) and study.replicas > most:
        limit = f"would need over {MAX_STATE_BYTES >> 30} GiB"
        raise refusal("method.replicas", f"{limit}; use well under {most:,}, and more repeats")
