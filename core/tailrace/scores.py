"""The score by which splitting ranks paths, and the potential by which cloning weighs them."""

import math
from dataclasses import replace

from tailrace.catalog import Model
from tailrace.errors import refusal
from tailrace.events import Question, margin_of, parse_on
from tailrace.formulas import Formula, compose, name, number, parse
from tailrace.instantons.methods import log_chance, uses_instanton
from tailrace.job import Cloning, Event, LevelEvent, Splitting, TransitionEvent
from tailrace.simulator import STEP, Tally, Watch

TIME_DEPENDENT = "time_dependent"


def default_score(event: Event) -> str:
    if isinstance(event, TransitionEvent):
        return event.target
    return event.observable if event.kind == "maximum" else TIME_DEPENDENT


def build_score(method: Splitting, event: Event, question: Question, model: Model) -> Formula:
    """The method's score, made infinite once the event has happened.

    That satisfies the one condition splitting puts on a score, that the event lies above every
    level reached on the way, whatever formula the user gives.
    """
    assert method.score is not None
    if method.score.strip() == TIME_DEPENDENT:
        score = thinned(_time_dependent(method, event, question, model), question.stride)
    elif method.moving_level is not None:
        raise refusal("method.moving_level", f"needs score: {TIME_DEPENDENT}")
    elif uses_instanton(method):
        score = log_chance(method.guide, question) if method.guide else number(0)
        if event.kind in ("final", "average"):
            score = thinned(score, max(1, question.until // 200))
    else:
        score = parse_on(model, method.score, "method.score")
        if score.names.isdisjoint(model.observables):
            raise refusal("method.score", "does not depend on the model's state; use an observable")
        if score == question.subject:
            # Oriented and averaged as the event is. Beyond the level, higher is no better.
            score = thinned(compose("min(a, 0)", a=question.approach), question.stride)
        elif score.is_condition:
            score = margin_of(score)
    return compose("where(hit, top, score)", hit=question.watch.hit, top=math.inf, score=score)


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


def _time_dependent(method: Splitting, event: Event, question: Question, model: Model) -> Formula:
    """Brehier and Lelievre (2019), eq. 14: first get beyond the level, then be there later."""
    if event.kind not in ("final", "average"):
        raise refusal(
            "method.score", f"{TIME_DEPENDENT} suits final and average events; give a formula"
        )
    shift = number(0)
    if method.moving_level is not None:
        moving = parse(method.moving_level, "method.moving_level", ["t"], model.spec.params)
        shift = compose("sign * (m - level)", sign=question.sign, m=moving, level=question.level)
    gap = compose("approach - shift", approach=question.approach, shift=shift)
    # Any positive number that rises with the step ranks paths as the paper's t/T does. Step 0 is
    # skipped because an observable such as x/t has no value there.
    return compose(
        "where(step == 0, nothing, where(gap > 0, step + offset, gap))",
        gap=gap,
        step=STEP,
        nothing=-math.inf,
        offset=2**40,
    )


def with_potential(method: Cloning, event: LevelEvent, question: Question, model: Model) -> Watch:
    """The event's watch, with the quantity that cloning tilts as its score."""
    watch = question.watch
    if method.name == "gpa":
        # A path that has reached a maximum must not be killed for falling back.
        held = "where(hit, margin, now)" if event.kind == "maximum" else "now"
        score = compose(held, hit=watch.hit, margin=watch.margin, now=question.approach)
        return replace(watch, score=score)
    integral = name("$integral")
    update = compose(
        "where(step > 0, integral + sign * (f - level) * dt, 0)",
        step=STEP,
        integral=integral,
        sign=question.sign,
        f=question.subject,
        level=question.level,
        dt=model.dt,
    )
    return replace(
        watch, score=integral, tallies=(*watch.tallies, Tally(integral.name, 0.0, update))
    )
