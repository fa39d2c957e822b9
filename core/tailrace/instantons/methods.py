"""The sampling methods that use an instanton: their checks, and what they watch."""

from functools import reduce

from tailrace.catalog import Model, with_equations
from tailrace.errors import refusal
from tailrace.events import Question
from tailrace.formulas import Formula, compose, name, number
from tailrace.formulas.tree import total
from tailrace.guides import Guide, lead_name, ratio_name
from tailrace.instantons import posing
from tailrace.job import Event, Guided, Method, Splitting
from tailrace.simulator import STEP

INSTANTON = "instanton"


def uses_instanton(method: Method) -> bool:
    scored = isinstance(method, Splitting) and (method.score or "").strip() == INSTANTON
    return scored or isinstance(method, Guided)


def check(method: Guided | Splitting, event: Event, question: Question, model: Model) -> None:
    guided = isinstance(method, Guided)
    field = "method.name" if guided else "method.score"
    model = with_equations(model, field)
    any_time = event.kind in ("maximum", "transition")
    if guided and any_time and (model.noisy or event.kind == "transition"):
        raise refusal(
            field,
            "guided pushes towards one moment, and this event can happen at any, so it would come "
            "out too low; use auto, or ams with score: instanton",
        )
    if question.watch.delay and not guided:
        raise refusal(field, "an instanton is no score for a moving mean; use auto")
    if (guided or not any_time) and model.law.spinup_steps != 0:
        raise refusal("model.start", "an instanton needs a start that is given, not spun up")
    if isinstance(method, Splitting) and method.horizons:
        raise refusal("method.horizons", "an instanton is a score for one horizon only")
    posing.check(model, question, field, endless=any_time and not guided)
    if guide := method.guide:
        route, system = guide.routes[0], model.system
        pushes = system.sources * (guided and not system.reactions)
        displaced = any(any(each.start) for each in guide.routes)
        if (len(route.start), len(route.push[0])) != (len(system.drift), pushes) or (
            displaced and not guided
        ):
            raise refusal("method.guide", "was made for another model or method; remove it")


def _log_sum(logs: list[Formula]) -> Formula:
    if len(logs) == 1:
        return logs[0]
    top = reduce(lambda a, b: compose("max(a, b)", a=a, b=b), logs)
    terms = total([compose("exp(a - top)", a=each, top=top) for each in logs])
    return compose("top + log(terms)", top=top, terms=terms)


def log_chance(guide: Guide, question: Question) -> Formula:
    """Of the event from the present state, as the instantons have it."""
    leads = [name(lead_name(place)) for place in range(len(guide.routes))]
    if question.progress is not None:
        leads = [
            compose(
                "lead + slope * so_far", lead=lead, slope=route.multiplier, so_far=question.progress
            )
            for lead, route in zip(leads, guide.routes, strict=True)
        ]
    return _log_sum(leads)


def potential(guide: Guide, question: Question) -> Formula:
    """What `guided` resamples by. At the horizon, the log of the weight that undoes the push."""
    ratios = _log_sum([name(ratio_name(place)) for place in range(len(guide.routes))])
    parts = {"step": STEP, "until": number(question.until), "chance": log_chance(guide, question)}
    return compose("where(step >= until, 0, chance) - ratios", ratios=ratios, **parts)
