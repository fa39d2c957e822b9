"""Sampling along an instanton: which events allow it, and the scores that it gives."""

from dataclasses import replace
from functools import reduce

from tailrace.events.compiling import CompiledEvent
from tailrace.events.study import Study
from tailrace.formulas import Formula, compose, name, number
from tailrace.formulas.tree import total
from tailrace.instantons import problem
from tailrace.schema.event import LevelEvent
from tailrace.schema.guides import Guide, lead_name, ratio_name
from tailrace.simulation.model import with_equations
from tailrace.simulation.simulator import STEP
from tailrace.util.errors import refusal

INSTANTON = "instanton"


def check_guidable(study: Study, guided: bool) -> None:
    """With `guided` the instanton steers the noise; otherwise it is only a splitting score."""
    event, compiled = study.event, study.compiled
    field = "method.name" if guided else "method.score"
    model = with_equations(study.model, field)
    any_time = event.kind in ("maximum", "transition")
    if guided and any_time and (model.noisy or event.kind == "transition"):
        raise refusal(
            field,
            "guided pushes towards one moment, and this event can happen at any, so it would come "
            "out too low; use auto, or ams with score: instanton",
        )
    if compiled.monitor.delay and not guided:
        raise refusal(field, "an instanton cannot score a moving mean; use auto")
    if (guided or not any_time) and model.law.spinup_steps != 0:
        raise refusal("model.start", "an instanton needs a start that is given, not spun up")
    problem.check(model, compiled, field, infinite_horizon=any_time and not guided)
    if guide := study.guide:
        route, system = guide.routes[0], model.system
        pushes = system.sources * (guided and not system.reactions)
        displaced = any(any(each.start) for each in guide.routes)
        if (len(route.start), len(route.push[0])) != (len(system.drift), pushes) or (
            displaced and not guided
        ):
            raise refusal("method.guide", "was made for another model or method; remove it")


def with_guide(study: Study) -> Study:
    """Add the guide's variables to the model, and record two variables for the phase plot."""
    model, paths = with_equations(study.model, "method"), study.paths
    if not paths.observables and isinstance(study.event, LevelEvent):
        plane = [*model.system.drift][:2] if model.system.space is None else []
        paths = paths.model_copy(update={"observables": [study.event.observable, *plane]})
    return replace(study, paths=paths, model=model.guided(study.guide) if study.guide else model)


def _log_sum(logs: list[Formula]) -> Formula:
    if len(logs) == 1:
        return logs[0]
    top = reduce(lambda a, b: compose("max(a, b)", a=a, b=b), logs)
    terms = total([compose("exp(a - top)", a=each, top=top) for each in logs])
    return compose("top + log(terms)", top=top, terms=terms)


def log_chance(guide: Guide, event: CompiledEvent) -> Formula:
    """The log probability of the event from the current state, as the instantons estimate it."""
    leads = [name(lead_name(place)) for place in range(len(guide.routes))]
    if event.progress is not None:
        leads = [
            compose(
                "lead + slope * so_far", lead=lead, slope=route.multiplier, so_far=event.progress
            )
            for lead, route in zip(leads, guide.routes, strict=True)
        ]
    return _log_sum(leads)


def potential(guide: Guide, event: CompiledEvent) -> Formula:
    """What `guided` resamples by. At the horizon, the log of the weight that undoes the push."""
    ratios = _log_sum([name(ratio_name(place)) for place in range(len(guide.routes))])
    parts = {"step": STEP, "until": number(event.until), "chance": log_chance(guide, event)}
    return compose("where(step >= until, 0, chance) - ratios", ratios=ratios, **parts)
