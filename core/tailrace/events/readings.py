"""The job's `paths`: what to follow along the kept paths, and what to read from every hit.

A reading is carried in the path's state, so a branch inherits what its ancestors saw.
"""

import math
from dataclasses import replace

from tailrace.events.compiling import MAX_PATH_STEPS, CompiledEvent, parse_on
from tailrace.events.study import Study
from tailrace.formulas import Formula, compose, name
from tailrace.schema.event import Event, LevelEvent, TransitionEvent
from tailrace.schema.job import MAX_FORMULAS, PathOptions, Reading
from tailrace.simulation.model import Model
from tailrace.simulation.segmented import in_segments
from tailrace.simulation.simulator import NO_END, STEP, Accumulator
from tailrace.util.errors import refusal, unknown

DEFAULT_KEPT, DEFAULT_MAPPED = 100, 1000
MAX_KEPT_LEGS = 100_000  # a cloned path is stored as a leg for each interval


def with_readings(compiled: CompiledEvent, options: PathOptions, model: Model) -> CompiledEvent:
    """With a reading for each of the job's means."""
    monitor = compiled.monitor
    for place, (key, reading) in enumerate((options.means or {}).items()):
        more, value = _reading(reading, place, f"paths.means.{key}", compiled, model)
        readings = (*monitor.readings, value)
        monitor = replace(monitor, accumulators=monitor.accumulators + more, readings=readings)
    if options.level is not None:
        compiled = replace(compiled, kept_beyond=compiled.margin_at(options.level))
    return replace(compiled, monitor=monitor)


def filled_paths(study: Study) -> PathOptions:
    options, compiled, model = study.paths, study.compiled, study.model
    branches = compiled.interval != NO_END and not compiled.time_averaged
    legs = math.ceil(compiled.until / compiled.interval) if branches else 1
    most = MAX_KEPT_LEGS // legs
    for key in ("keep", "mapped"):
        if (getattr(options, key) or 0) > most:
            raise refusal(
                f"paths.{key}", f"must be at most {most}, with so short a method.interval"
            )
    if options.level is not None and (
        not isinstance(study.event, LevelEvent)
        or not study.event.is_endless
        or compiled.kept_beyond > 0
    ):
        raise refusal(
            "paths.level", "needs an event with no horizon, and must be commoner than its level"
        )
    if options.fields:
        options = _with_fields(options, model, min(DEFAULT_MAPPED, most))
    observables = options.observables or _of_the_event(study.event, compiled, model)
    for text in observables:
        parse_on(model, text, "paths.observables")
    if options.restarts and not in_segments(model):
        raise refusal("paths.restarts", "this model has no restart files; remove it")
    keep = min(DEFAULT_KEPT, most) if options.keep is None else options.keep
    return options.model_copy(update={"keep": keep, "observables": [*dict.fromkeys(observables)]})


def _with_fields(options: PathOptions, model: Model, usual: int) -> PathOptions:
    if not model.fields:
        raise refusal("paths.fields", "this model has no fields; declare some under `fields`")
    fields = [*dict.fromkeys(options.fields or ())]
    for each in fields:
        if each not in model.fields:
            raise refusal("paths.fields", unknown("field", each, model.fields))
    if max(map(abs, lags := sorted({*(options.lags or [0.0])}))) > MAX_PATH_STEPS * model.dt:
        raise refusal("paths.lags", f"are over the limit of {MAX_PATH_STEPS:,} steps")
    return options.model_copy(
        update={"fields": fields, "lags": lags, "mapped": options.mapped or usual}
    )


def is_share(reading: Reading, model: Model) -> bool:
    """Whether each path gives 0 or 1."""
    return reading.over != "mean" and parse_on(model, reading.of, "of").is_condition


def _of_the_event(event: Event, compiled: CompiledEvent, model: Model) -> list[str]:
    if not isinstance(event, TransitionEvent):
        return [event.observable, *(each.observable for each in event.also or ())]
    named = compiled.monitor.stop.names
    return [each for each in model.observables if each in named][:MAX_FORMULAS]


def _reading(
    reading: Reading, place: int, field: str, event: CompiledEvent, model: Model
) -> tuple[tuple[Accumulator, ...], Formula]:
    """The accumulators that it needs, and its value at the end of a path: NaN if it has none."""
    value, kept = parse_on(model, reading.of, f"{field}.of"), name(f"$reading{place}")
    parts = {"step": STEP, "value": value, "kept": kept}
    if reading.over == "mean":  # of X_1 ... X_N, as in an average event
        total = compose("where(step > 0, kept + value, 0)", **parts)
        return (Accumulator(kept.name, 0.0, total),), compose("kept / step", kept=kept, step=STEP)
    if reading.over is not None:
        extreme = compose(f"where(step > 0, {reading.over}(kept, value), value)", **parts)
        return (Accumulator(kept.name, 0.0, extreme),), kept

    at = (reading.at or "event").strip()
    if at == "end":
        return (), value
    moment = {"event": event.monitor.hit, "start": compose("step == 0", step=STEP)}.get(at)
    if moment is None:
        moment = parse_on(model, at, f"{field}.at")
        if not moment.is_condition:
            raise refusal(f"{field}.at", "must be event, start, end, or a condition such as t >= 1")
    # `kept` follows the value until the step after the moment, when `passed` first shows it.
    passed = name(f"$passed{place}")
    now = compose("step >= 0 and moment > 0", step=STEP, moment=moment)
    count = compose("where(passed > 0, 2, now)", passed=passed, now=now)
    hold = compose("where(passed > 1, kept, value)", passed=passed, kept=kept, value=value)
    accumulators = Accumulator(passed.name, 0.0, count), Accumulator(kept.name, 0.0, hold)
    return accumulators, compose(
        "where(passed > 0, kept, none)", passed=passed, kept=kept, none=math.nan
    )
