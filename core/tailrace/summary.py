"""A result in words."""

import html
import math
import re
from collections.abc import Iterator

from tailrace.job import Event, Job, TransitionEvent
from tailrace.result import Estimate, Result

_ENDINGS = {
    "relative_error": "the precision asked for was reached",
    "repeats": "as many as asked for",
    "steps": "the budget of steps was spent",
    "seconds": "the time was up",
}


def summarise(result: Result) -> list[tuple[str, str]]:
    """Lines of a label and its text."""
    job, cost = result.job, result.cost
    method = result.choice.method if result.choice else job.method
    assert method is not None
    rows = [("Event", f"{job.model.name}: {describe_event(job.event)}")]
    if result.return_level:
        rows += [("Level", describe_value(result.return_level))]
    else:
        rows += [("Probability", describe_probability(result.probability))]
    if (
        result.return_time
        and not result.return_level
        and (wait := _return_time(result.return_time))
    ):
        rows += [("Return time", wait)]
    rows += _findings(result)
    runs = f"{counted(result.repeats, 'repeat')}"
    if replicas := getattr(method, "replicas", None):
        runs += f" of {counted(replicas, 'replica')}"
    spinup = f" and {figure(cost.spinup_steps)} of spin-up" if cost.spinup_steps else ""
    rows += [
        ("Method", f"{method.name}, {runs} ({_ENDINGS[result.stopped_by]})"),
        *([("Chosen", result.choice.sentence)] if result.choice else []),
        ("Cost", f"{figure(cost.steps)} steps{spinup} in {cost.seconds:,.1f} s; seed {job.seed}"),
    ]
    if result.saving and method.name not in ("mc", "gev"):
        times, side = (
            max(result.saving, 1 / result.saving),
            "fewer" if result.saving >= 1 else "more",
        )
        rows += [("Saving", f"{figure(times, 2)} times {side} steps than direct simulation needs")]
    return rows


def headline(result: Result) -> str:
    if result.return_level:
        return f"level {describe_value(result.return_level)}"
    return describe_probability(result.probability)


def ask(job: Job) -> str:
    """The job's question in a sentence."""
    event, model = job.event, job.model.name
    where = "your equations" if model == "equations" else f"the model {model}"
    if getattr(event, "return_period", None):
        return f"In {where}, what is {describe_event(event)}?"
    holds = "a path reaches " * isinstance(event, TransitionEvent)
    return f"In {where}, how likely is it that {holds}{describe_event(event)}?"


def as_html(summary: list[tuple[str, str]]) -> str:
    """For a notebook, whose MathJax is told to leave users' text alone."""
    cell = 'style="text-align: left; vertical-align: top"'
    rows = "".join(
        f"<tr><th {cell}>{label}</th><td {cell}>{html.escape(text)}</td></tr>"
        for label, text in summary
    )
    return f'<table class="tex2jax_ignore mathjax_ignore">{rows}</table>'


def level_label(job: Job, so_far: bool = False) -> str:
    """What the levels of a curve are levels of; or `so_far`, what approaches them on a path."""
    event = job.event
    if isinstance(event, TransitionEvent):
        left, *right = re.split("[<>]=?", event.target)
        names = set(re.findall(r"(?<![\w.])[^\W\d]\w*\b(?!\s*\()", "".join(right)))
        plain = len(right) == 1 and not re.search(r"\b(and|or|not)\b", event.target)
        if plain and names <= {*job.model.params, "pi"}:
            return left.strip()
        return "Nearness to the target, which is at 0"
    if event.window:
        return f"{event.observable}, mean over {event.window:g} time units"
    if event.kind == "average":
        return f"{event.observable}, mean " + ("so far" if so_far else f"to t = {event.horizon:g}")
    at_the_end = event.kind == "final" and not so_far
    return event.observable + f" at t = {event.horizon:g}" * at_the_end


def figure(value: float, digits: int = 3) -> str:
    """A number to a few significant digits: 0.0620, 6,620 or 2.46e10."""
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    if value == 0:
        return "0"
    if not -3 <= int(exponent) < 6:
        return f"{mantissa}e{int(exponent)}"
    decimals = 0 if isinstance(value, int) else max(digits - 1 - int(exponent), 0)
    return f"{float(f'{mantissa}e{exponent}'):,.{decimals}f}"


def _findings(result: Result) -> Iterator[tuple[str, str]]:
    if fit := result.fit:
        law = f"location {fit.location:.5g}, scale {fit.scale:.3g}, shape {fit.shape:.3f}"
        yield "Fit", f"GEV of {counted(fit.count, 'block')}: {law}"
    if result.rate_function:
        horizons = ", ".join(f"{each.horizon:g}" for each in result.rate_function.horizons)
        yield "Rate", f"{describe_value(result.rate_function.rate)}, from the horizons {horizons}"
    for point in result.large_deviations or ():
        at = f"at a mean of {point.level:.5g} (tilt {point.tilt:g}, SCGF {point.scgf:.4g})"
        yield "Rate", f"{figure(point.rate)} {at}"
    if result.durations:
        yield "Duration", f"{describe_value(result.durations.mean)} time units on average"
    for name, mean in result.means.items():
        part = (
            f", over the {mean.defined:.1%} that have one"
            if 0 < (mean.defined or 0) < 0.9995
            else ""
        )
        yield "Given it", f"{name} is {describe_value(mean)}{part}"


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
    return f"{moving}{event.observable} goes {side} by t = {event.horizon:g}"


def describe_probability(chance: Estimate) -> str:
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


def _return_time(wait: Estimate) -> str | None:
    if wait.estimate is not None:
        return f"about once in {figure(wait.estimate, _digits(wait))} time units{_interval(wait)}"
    return f"longer than {figure(wait.low, 2)} time units" if wait.low else None


def _interval(value: Estimate) -> str:
    if value.low is None or value.high is None:
        return " (no interval)"
    digits = _digits(value)
    return f" (95%: {figure(value.low, digits)} to {figure(value.high, digits)})"


def _digits(value: Estimate) -> int:
    """Enough to tell the ends of the interval apart."""
    if value.low is None or value.high is None or value.high <= value.low:
        return 3
    width = (value.high - value.low) / max(abs(value.low), abs(value.high))
    return min(max(3, math.ceil(1 - math.log10(width))), 12)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
