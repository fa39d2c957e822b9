"""The score by which splitting ranks paths, and the potential by which cloning weighs them."""

import math
from dataclasses import replace

from tailrace.events.compiling import CompiledEvent, margin_of, parse_on
from tailrace.formulas import Formula, compose, name, number, parse
from tailrace.schema.event import Event, TransitionEvent
from tailrace.simulation.model import Model
from tailrace.simulation.simulator import STEP, Accumulator, Monitor
from tailrace.util.errors import refusal

TIME_DEPENDENT = "time_dependent"


def default_score(event: Event) -> str:
    if isinstance(event, TransitionEvent):
        return event.target
    return event.observable if event.kind == "maximum" else TIME_DEPENDENT


def compile_score(
    text: str, moving_level: str | None, event: Event, compiled: CompiledEvent, model: Model
) -> Formula:
    if text.strip() == TIME_DEPENDENT:
        return thinned(_time_dependent(moving_level, event, compiled, model), compiled.stride)
    score = parse_on(model, text, "method.score")
    if score.names.isdisjoint(model.observables):
        raise refusal("method.score", "does not depend on the model's state; use an observable")
    if score == compiled.subject or text == getattr(event, "observable", None):
        # Oriented and averaged as the event is. Beyond the level, higher is no better.
        return thinned(compose("min(a, 0)", a=compiled.nearness), compiled.stride)
    return margin_of(score) if score.is_condition else score


def with_score(event: CompiledEvent, score: Formula) -> Monitor:
    """The score is made infinite once the event has happened.

    That satisfies the one condition splitting puts on a score, that the event lies above every
    level reached on the way, whatever formula the user gives.
    """
    if event.opens:  # another season could outrank all of this one
        parts = {"step": STEP, "first": number(event.opens), "none": number(-math.inf)}
        score = compose("where(step > first, score, none)", score=score, **parts)
    score = compose("where(hit, top, score)", hit=event.monitor.hit, top=math.inf, score=score)
    return replace(event.monitor, score=score)


def thinned(score: Formula, stride: int) -> Formula:
    """A mean is smooth: unthinned, it sets a record, and has a state kept, at nearly every step."""
    if stride == 1:
        return score
    return compose(
        "where(floor(step / n) * n == step, score, nothing)",
        step=STEP,
        n=stride,
        score=score,
        nothing=-math.inf,
    )


def _time_dependent(
    moving_level: str | None, event: Event, compiled: CompiledEvent, model: Model
) -> Formula:
    """Brehier and Lelievre (2019), eq. 14: first get beyond the level, then be there later."""
    if event.kind not in ("final", "average"):
        raise refusal(
            "method.score", f"{TIME_DEPENDENT} suits final and average events; give a formula"
        )
    shift = number(0)
    if moving_level is not None:
        moving = parse(moving_level, "method.moving_level", ["t"], model.spec.params)
        shift = compose("sign * (m - level)", sign=compiled.sign, m=moving, level=compiled.level)
    gap = compose("approach - shift", approach=compiled.nearness, shift=shift)
    # Any positive number that rises with the step ranks paths as the paper's t/T does. Step 0 is
    # skipped because an observable such as x/t has no value there.
    return compose(
        "where(step == 0, nothing, where(gap > 0, step + offset, gap))",
        gap=gap,
        step=STEP,
        nothing=-math.inf,
        offset=2**40,
    )


def with_value_as_potential(event: Event, compiled: CompiledEvent) -> Monitor:
    # A path that has reached a maximum must not be killed for falling back.
    monitor, held = (
        compiled.monitor,
        "where(hit, margin, now)" if event.kind == "maximum" else "now",
    )
    score = compose(held, hit=monitor.hit, margin=monitor.margin, now=compiled.approach)
    return replace(monitor, score=score)


def with_integral_as_potential(event: CompiledEvent, dt: float) -> Monitor:
    monitor, integral = event.monitor, name("$integral")
    update = compose(
        "where(step > first, integral + sign * (f - level) * dt, 0)",
        first=event.opens,
        step=STEP,
        integral=integral,
        sign=event.sign,
        f=event.subject,
        level=event.level,
        dt=dt,
    )
    accumulators = (*monitor.accumulators, Accumulator(integral.name, 0.0, update))
    return replace(monitor, score=integral, accumulators=accumulators)
