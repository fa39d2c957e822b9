"""Events and estimates in words, for every kind of result."""

import math

from tailrace.output.units import NO_UNITS, Units, with_unit
from tailrace.schema.event import Condition, Event, LevelEvent, TransitionEvent
from tailrace.schema.result import Estimate
from tailrace.util.formatting import figure

Rows = list[tuple[str, str]]  # a label and its text


def describe_event(event: Event, units: Units = NO_UNITS) -> str:
    end = units.instant(event.horizon) if event.horizon else ""
    by = f" by {end}" * bool(end)
    if isinstance(event, TransitionEvent):
        return event.target + f" before {event.avoid}" * bool(event.avoid) + by
    moving = f"the mean over {units.duration(f'{event.window:g}')} of " if event.window else ""
    way = "above" if event.sign > 0 else "below"
    what, when = observed(event), f" {event.days}" if event.days else ""
    if event.kind == "average" and when:
        what, when = f"the mean of {what}{when}", ""
    elif event.kind == "final" and event.days:
        when = f" at the end of {event.days.last}"
    verb = "goes" if event.kind == "maximum" else "is"
    if event.lasting:
        verb, when = "stays", f" for {units.duration(f'{event.lasting:g}')}{when}"
    if period := event.return_period:
        length, name = units.long_time
        if not isinstance(period, str):
            period = f"{period / length:,.{6 if units.season else 12}g} {name}"
        return f"the level that {moving}{what} {verb} {way}{when} once in {period}"
    side = _side(event, units)
    if event.also:
        means = "that of " * bool(event.window or event.kind == "average")
        state = "stays" if event.lasting else "is"
        others = (f"{means}{observed(each)} {state} {_side(each, units)}" for each in event.also)
        side += f", while {' and '.join(others)}" + "," * bool(
            when or (end and event.kind != "average")
        )
    if event.days or event.kind == "maximum":
        return f"{moving}{what} {verb} {side}{when}{by * (not event.days)}"
    if event.kind == "final":
        return f"{what} is {side} at {end}"
    return f"the mean of {what} up to {end} is {side}"


def _side(condition: LevelEvent | Condition, units: Units) -> str:
    level = condition.below if condition.above is None else condition.above
    amount = with_unit(f"{level:.12g}", units.of_formula(condition.observable))
    return f"{'above' if condition.sign > 0 else 'below'} {amount}"


def observed(event: LevelEvent | Condition) -> str:
    return f"the anomaly of {event.observable}" if event.anomaly else event.observable


def describe_probability(chance: Estimate) -> str:
    if chance.estimate is None:
        ends = _ends(chance.low or None, None if chance.high == 1 else chance.high)
        return f"{ends} (only a bound)" if ends else "unknown"
    if chance.low is not None and chance.low == chance.high:
        return f"exactly {chance.estimate:g}"
    if chance.estimate == 0 and chance.high is not None:
        return f"below {figure(chance.high, 2)} (no path reached the event)"
    if chance.estimate == 0:
        return "unknown: the fit ends short of the level"
    return describe_value(chance)


def describe_value(value: Estimate, unit: str | None = None) -> str:
    if value.estimate is None:
        ends = _ends(value.low, value.high)
        return f"{with_unit(ends, unit)} (only a bound)" if ends else "unknown"
    return with_unit(figure(value.estimate, _digits(value)), unit) + _interval(value)


def describe_return_time(wait: Estimate, units: Units = NO_UNITS) -> str | None:
    length, name = units.long_time
    wait = Estimate(**{key: value and value / length for key, value in wait})
    if wait.estimate is not None:
        return f"about once in {describe_value(wait, name)}"
    ends = _ends(wait.low or None, wait.high, "longer than", "shorter than")
    return ends and f"{ends} {name}"


def _ends(
    low: float | None, high: float | None, over: str = "above", under: str = "below"
) -> str | None:
    """Say what is known of a value that has only bounds."""
    if low is None:
        return None if high is None else f"{under} {figure(high, 2)}"
    if high is None:
        return f"{over} {figure(low, 2)}"
    return f"between {figure(low, 2)} and {figure(high, 2)}"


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
