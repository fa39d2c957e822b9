"""The job's `paths`: what to follow along the kept paths, and what to read from every hit.

A reading is carried in the path's state, so a branch inherits what its ancestors saw.
"""

import math
from dataclasses import replace

from tailrace.catalog import Model
from tailrace.errors import refusal
from tailrace.events import Question, parse_on
from tailrace.formulas import Formula, compose, name
from tailrace.job import MAX_FORMULAS, Event, PathOptions, Reading, TransitionEvent
from tailrace.simulator import NO_END, STEP, Tally

DEFAULT_KEPT = 100
MAX_KEPT_LEGS = 100_000  # a cloned path is stored as a leg for each interval


def fit_paths(
    options: PathOptions, event: Event, question: Question, model: Model
) -> tuple[PathOptions, Question]:
    """The filled options, and the question with a reading for each mean."""
    if question.slides and (options.means or options.restarts):
        raise refusal("paths", "ergodic gives no means or restarts; use another method")
    branches = question.interval != NO_END and not question.slides
    legs = math.ceil(question.until / question.interval) if branches else 1
    most = MAX_KEPT_LEGS // legs
    if (options.keep or 0) > most:
        raise refusal("paths.keep", f"must be at most {most}, with so short a method.interval")
    observables = list(dict.fromkeys(options.observables or _of_the_event(event, question, model)))
    for text in observables:
        parse_on(model, text, "paths.observables")

    if options.restarts and not model.traits:
        raise refusal("paths.restarts", "this model has no restart files; remove it")

    watch = question.watch
    for place, (key, reading) in enumerate((options.means or {}).items()):
        tallies, value = _reading(reading, place, f"paths.means.{key}", question, model)
        watch = replace(watch, tallies=watch.tallies + tallies, readings=(*watch.readings, value))
    keep = min(DEFAULT_KEPT, most) if options.keep is None else options.keep
    filled = options.model_copy(update={"keep": keep, "observables": observables})
    return filled, replace(question, watch=watch)


def is_share(reading: Reading, model: Model) -> bool:
    """Whether each path gives 0 or 1."""
    return reading.over != "mean" and parse_on(model, reading.of, "of").is_condition


def _of_the_event(event: Event, question: Question, model: Model) -> list[str]:
    if not isinstance(event, TransitionEvent):
        return [event.observable]
    named = question.watch.stop.names
    return [each for each in model.observables if each in named][:MAX_FORMULAS]


def _reading(
    reading: Reading, place: int, field: str, question: Question, model: Model
) -> tuple[tuple[Tally, ...], Formula]:
    """The tallies that it needs, and its value at the end of a path: NaN if it has none."""
    value, kept = parse_on(model, reading.of, f"{field}.of"), name(f"$reading{place}")
    parts = {"step": STEP, "value": value, "kept": kept}
    if reading.over == "mean":  # of X_1 ... X_N, as in an average event
        total = compose("where(step > 0, kept + value, 0)", **parts)
        return (Tally(kept.name, 0.0, total),), compose("kept / step", kept=kept, step=STEP)
    if reading.over is not None:
        extreme = compose(f"where(step > 0, {reading.over}(kept, value), value)", **parts)
        return (Tally(kept.name, 0.0, extreme),), kept

    at = (reading.at or "event").strip()
    if at == "end":
        return (), value
    moment = {"event": question.watch.hit, "start": compose("step == 0", step=STEP)}.get(at)
    if moment is None:
        moment = parse_on(model, at, f"{field}.at")
        if not moment.is_condition:
            raise refusal(f"{field}.at", "must be event, start, end, or a condition such as t >= 1")
    # `kept` follows the value until the step after the moment, when `passed` first shows it.
    passed = name(f"$passed{place}")
    now = compose("step >= 0 and moment > 0", step=STEP, moment=moment)
    count = compose("where(passed > 0, 2, now)", passed=passed, now=now)
    hold = compose("where(passed > 1, kept, value)", passed=passed, kept=kept, value=value)
    tallies = Tally(passed.name, 0.0, count), Tally(kept.name, 0.0, hold)
    return tallies, compose(
        "where(passed > 0, kept, none)", passed=passed, kept=kept, none=math.nan
    )
