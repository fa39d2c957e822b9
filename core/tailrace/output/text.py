"""Events and estimates in words, for every kind of result."""

import math
from typing import assert_never

from tailrace.schema.job import Event, TransitionEvent
from tailrace.schema.result import Estimate
from tailrace.util.formatting import figure

Rows = list[tuple[str, str]]  # a label and its text


def describe_event(event: Event) -> str:
    if isinstance(event, TransitionEvent):
        before = f" before {event.avoid}" if event.avoid else ""
        return f"{event.target}{before}" + (f" by t = {event.horizon:g}" if event.horizon else "")
    moving = f"the mean over {event.window:g} time units of " if event.window else ""
    if event.return_period:
        way = "above" if event.sign > 0 else "below"
        once = f"once in {event.return_period:,.12g} time units"
        return f"the level that {moving}{event.observable} goes {way} {once}"
    side = f"above {event.above:.12g}" if event.above is not None else f"below {event.below:.12g}"
    if event.kind == "final":
        return f"{event.observable} is {side} at t = {event.horizon:g}"
    if event.kind == "average":
        return f"the mean of {event.observable} up to t = {event.horizon:g} is {side}"
    if event.kind == "maximum":
        by = f" by t = {event.horizon:g}" if event.horizon else ""
    return f"{moving}{event.observable} goes {side}{by}"
    assert_never(event.kind)


def describe_probability(chance: Estimate) -> str:
    if chance.estimate is None and chance.low and chance.high:
        return f"between {figure(chance.low, 2)} and {figure(chance.high, 2)}"
    if chance.estimate is None:
        return "unknown: no repeat finished"
    if chance.low is not None and chance.low == chance.high:
        return f"exactly {chance.estimate:g}"
    if chance.estimate == 0 and chance.high is not None:
        return f"below {figure(chance.high, 2)} (no path reached the event)"
    if chance.estimate == 0:
        return "unknown: the fit ends short of the level"
    return describe_value(chance)


def describe_value(value: Estimate) -> str:
    if value.estimate is None:
        return "unknown"
    return figure(value.estimate, _digits(value)) + _interval(value)


def describe_return_time(wait: Estimate) -> str | None:
    if wait.estimate is not None:
        return f"about once in {figure(wait.estimate, _digits(wait))} time units{_interval(wait)}"
    return f"longer than {figure(wait.low, 2)} time units" if wait.low else None


def _interval(value: Estimate) -> str:
    if value.low is None or value.high is None:
        return " (no interval)"
    digits = _digits(value)
    return f" (95%: {figure(value.low, digits)} to {figure(value.high, digits)})"


def _digits(value: Estimate) -> int:
    """Enough significant digits to tell the ends of the interval apart."""
    if value.low is None or value.high is None or value.high <= value.low:
        return 3
    width = (value.high - value.low) / max(abs(value.low), abs(value.high))
    return min(max(3, math.ceil(1 - math.log10(width))), 12)


def describe_model(name: str) -> str:
    return "your equations" if name == "equations" else f"the model {name}"
