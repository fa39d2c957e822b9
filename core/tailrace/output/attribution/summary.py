"""The text summary of an attribution."""

from tailrace.output.probability import summary as of_a_world
from tailrace.output.text import Rows, describe_event, describe_model, describe_value
from tailrace.output.trust import Support
from tailrace.output.units import Units, with_unit
from tailrace.running.attribution.job import AttributionJob
from tailrace.running.attribution.result import AttributionResult, Change
from tailrace.schema.event import TransitionEvent
from tailrace.schema.result import Estimate, Result
from tailrace.util.formatting import counted, figure

_LISTED = 3


def describe_ratio(ratio: Estimate) -> str:
    if ratio.estimate and ratio.low == ratio.high == ratio.estimate:
        return f"exactly {f'{figure(ratio.estimate)} times ' * (ratio.estimate != 1)}as likely"
    if ratio.estimate and ratio.low and ratio.high is None:
        return f"{figure(ratio.estimate)} times as likely (95%: over {figure(ratio.low, 2)})"
    if ratio.estimate:
        return describe_value(ratio, "times as likely")
    if ratio.low and ratio.high:
        ends = f"between {figure(ratio.low, 2)} and {figure(ratio.high, 2)}"
        return f"{ends} times as likely (only a bound)"
    if ratio.high is not None:
        why = "no path reached the event" if ratio.estimate == 0 else "only a bound"
        return f"under {figure(ratio.high, 2)} times as likely ({why})"
    if ratio.low:
        return f"over {figure(ratio.low, 2)} times as likely (only a bound)"
    return "likelier or rarer by an unknown factor"


def describe_shift(shift: Estimate, unit: str | None) -> str:
    if shift.estimate is not None:
        return (
            "0"
            if shift.low == shift.high == 0
            else "+" * (shift.estimate > 0) + describe_value(shift, unit)
        )
    ends = [
        f"{word} {with_unit(figure(end), unit)}"
        for word, end in (("more than", shift.low), ("less than", shift.high))
        if end is not None
    ]
    return " and ".join(ends) or "an unknown amount"


def _in_a_world(result: Result) -> str:
    method = result.choice.method if result.choice else result.job.method
    assert method
    said = dict(of_a_world.findings(result))
    chance = said.get("Probability") or said.get("Time beyond") or f"level {said['Level']}"
    wait = f"; {said['Return time']}" if "Return time" in said else ""
    return f"{chance}{wait}; by {method.name}, {counted(result.repeats, 'repeat')}"


def _sentence(result: AttributionResult, change: Change) -> str:
    return (
        f"With {result.job.label(change.params)} it is {describe_ratio(change.probability_ratio)}."
    )


def _shifts(result: AttributionResult, change: Change) -> list[str]:
    """A transition has no level, and so no shift."""
    if isinstance(result.job.event, TransitionEvent):
        return []
    return [describe_shift(change.level_shift, of_a_world.level_unit(result.reference.job))]


def _sentences(result: AttributionResult, change: Change) -> list[str]:
    moves = (f"The level that is as rare as before moves by {e}." for e in _shifts(result, change))
    return [_sentence(result, change), *moves]


def _setting(result: AttributionResult) -> Rows:
    control = of_a_world.describe_control(result.reference)
    return [
        ("Cost", of_a_world.describe_cost(result.cost, result.job.seed)),
        *[("Control", control or "")] * bool(control),
    ]


def findings(result: AttributionResult) -> Rows:
    job = result.job
    rows = [
        ("Event", f"{job.model.name}: {describe_event(job.event, Units.of(job.model))}"),
        ("Reference", f"{job.label()}: {_in_a_world(result.reference)}"),
    ]
    for each in result.changes:
        rows += [
            ("Change", f"{job.label(each.params)}: {_in_a_world(each.result)}"),
            ("  Ratio", describe_ratio(each.probability_ratio)),
            *(("  Shift", shift) for shift in _shifts(result, each)),
        ]
    return rows + _setting(result)


def headline(result: AttributionResult) -> str:
    last = result.changes[-1]
    return f"{describe_ratio(last.probability_ratio)} with {result.job.label(last.params)}"


def lead(result: AttributionResult) -> tuple[list[str], Rows]:
    last, job = result.changes[-1], result.job
    rows = [("Reference", f"{job.label()}: {_in_a_world(result.reference)}")]
    for each in result.changes:
        others = _sentences(result, each) * (each is not last)
        rows += [
            (
                "Change",
                "\n".join([f"{job.label(each.params)}: {_in_a_world(each.result)}", *others]),
            )
        ]
    return _sentences(result, last), rows + _setting(result)


def support(result: AttributionResult) -> Support:
    basis = "The worlds were sampled independently. The interval covers that, not the model."
    return Support(basis, [each.probability_ratio for each in result.changes])


def question(job: AttributionJob) -> str:
    labels = [job.label(each) for each in job.changes]
    if len(labels) > _LISTED:
        labels = [f"{len(labels)} changes, from {labels[0]} to {labels[-1]}"]
    elif len(job.change) == 1:
        labels[1:] = [each.rpartition(" ")[2] for each in labels[1:]]
    worlds = " or ".join(labels) + f" than with {job.label()}" * bool(job.label())
    told, where = describe_event(job.event, Units.of(job.model)), describe_model(job.model.name)
    where += f", from {start}" if (start := of_a_world.describe_start(job.model)) else ""
    if getattr(job.event, "return_period", None):
        return f"In {where}, take {told}. How much likelier is it with {worlds}?"
    holds = "a path reaches " * isinstance(job.event, TransitionEvent)
    return f"In {where}, how much likelier is it that {holds}{told}, with {worlds}?"
