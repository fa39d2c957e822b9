"""The text summary of a probability."""

import re
from collections.abc import Iterator

from tailrace.methods.base import Method
from tailrace.output.text import (
    Rows,
    describe_event,
    describe_model,
    describe_probability,
    describe_return_time,
    describe_value,
)
from tailrace.schema.job import Job, LevelEvent, TransitionEvent
from tailrace.schema.result import Perturbation, Result
from tailrace.util.formatting import counted, figure

_ENDINGS = {
    "relative_error": "the precision asked for was reached",
    "repeats": "as many as asked for",
    "steps": "the budget of steps was spent",
    "total_steps": "the whole budget of steps was spent",
    "seconds": "the time was up",
}
_ANSWERS = {
    "Level": "The level",
    "Probability": "The probability",
    "Time beyond": "The share of the time spent beyond the level",
}


def findings(result: Result) -> Rows:
    job, cost = result.job, result.cost
    method = result.choice.method if result.choice else job.method
    assert isinstance(method, Method)
    rows = [("Event", f"{job.model.name}: {describe_event(job.event)}")]
    if result.return_level:
        rows += [("Level", describe_value(result.return_level))]
    else:
        label = "Time beyond" if has_no_horizon(job) else "Probability"
        rows += [(label, describe_probability(result.probability))]
    if (
        result.return_time
        and not result.return_level
        and (wait := describe_return_time(result.return_time))
    ):
        rows += [("Return time", wait)]
    rows += _further_findings(result)
    runs = counted(result.repeats, "repeat")
    if replicas := getattr(method, "replicas", None):
        runs += f" of {counted(replicas, 'replica')}"
    spinup = f" and {figure(cost.spinup_steps)} of spin-up" if cost.spinup_steps else ""
    rows += [
        ("Method", f"{method.name}, {runs} ({_ENDINGS[result.stopped_by]})"),
        *([("Chosen", result.choice.sentence)] if result.choice else []),
        *([("Perturbed", describe_perturbation(by))] if (by := result.perturbation) else []),
        ("Cost", f"{figure(cost.steps)} steps{spinup} in {cost.seconds:,.1f} s; seed {job.seed}"),
    ]
    if result.saving and method.reports_saving:
        times = max(result.saving, 1 / result.saving)
        side = "fewer" if result.saving >= 1 else "more"
        other = "one long run" if _is_against_a_long_run(result) else "direct simulation"
        rows += [("Saving", f"{figure(times, 2)} times {side} steps than {other} needs")]
    return rows


def has_no_horizon(job: Job) -> bool:
    return isinstance(job.event, LevelEvent) and job.event.horizon is None


def _is_against_a_long_run(result: Result) -> bool:
    method = result.choice.method if result.choice else result.job.method
    counts_windows = isinstance(method, Method) and method.counts_windows
    return counts_windows or (result.job.model.start == "stationary" and bool(result.return_time))


def describe_perturbation(perturbation: Perturbation) -> str:
    size = f"{perturbation.amplitude:g}" + " of each variable's spread" * perturbation.relative
    if perturbation.bias_bound is None:
        return f"{size}; its bias is not known"
    return f"{size}; its bias is under {figure(100 * perturbation.bias_bound, 2)}%"


def headline(result: Result) -> str:
    if has_no_horizon(result.job) and result.return_time and not result.return_level:
        return describe_return_time(result.return_time) or "unknown"
    if result.return_level:
        return f"level {describe_value(result.return_level)}"
    return describe_probability(result.probability)


def lead(result: Result) -> tuple[list[str], Rows]:
    rows = findings(result)
    said = dict(rows)
    sentences = [f"{words} is {said[label]}." for label, words in _ANSWERS.items() if label in said]
    if wait := said.get("Return time"):
        start = "It happens" if wait.startswith("about") else "The return time is"
        sentences.insert(0, f"{start} {wait}.")
    if saving := said.get("Saving"):
        sentences.append(f"It took {saving} for the same error.")
    in_sentences = ("Event", *_ANSWERS, "Return time", "Saving")
    return sentences, [row for row in rows if row[0] not in in_sentences]


def question(job: Job) -> str:
    event, where = job.event, describe_model(job.model.name)
    if getattr(event, "return_period", None):
        return f"In {where}, what is {describe_event(event)}?"
    if has_no_horizon(job):
        return f"In {where}, how often is it that {describe_event(event)}?"
    holds = "a path reaches " * isinstance(event, TransitionEvent)
    return f"In {where}, how likely is it that {holds}{describe_event(event)}?"


def level_label(job: Job, so_far: bool = False) -> str:
    """The axis label for a curve's levels; with `so_far`, for the running value along a path."""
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


def _further_findings(result: Result) -> Iterator[tuple[str, str]]:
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
