"""The text summary of a probability."""

import re
from collections.abc import Iterator

from tailrace.methods.base import Method
from tailrace.methods.registry import method_named
from tailrace.output.text import (
    Rows,
    describe_event,
    describe_model,
    describe_probability,
    describe_return_time,
    describe_value,
    observed,
)
from tailrace.output.trust import Support
from tailrace.output.units import Units, labelled, with_unit
from tailrace.running.asking.job import EnsembleResult
from tailrace.schema.event import LevelEvent, TransitionEvent
from tailrace.schema.job import Job, ModelSpec
from tailrace.schema.method import MethodOptions
from tailrace.schema.result import Cost, Perturbation, Result
from tailrace.util.formatting import counted, figure, some_of, time_unit

_VALUES_SHOWN = 6
_ENDINGS = {
    "relative_error": "the precision asked for was reached",
    "repeats": "as many as asked for",
    "steps": "no more fit in the budget of steps",
    "total_steps": "no more fit in the whole budget",
    "seconds": "the time was up",
}
_ANSWERS = {
    "Level": "The level",
    "Probability": "The probability",
    "Time beyond": "The share of the time spent beyond the level",
}


def findings(result: Result) -> Rows:
    job, units = result.job, Units.of(result.job.model)
    rows = [("Event", f"{job.model.name}: {describe_event(job.event, units)}")]
    if result.return_level:
        rows += [("Level", describe_value(result.return_level, level_unit(job)))]
    else:
        label = "Time beyond" if has_no_horizon(job) else "Probability"
        rows += [
            (label, describe_probability(result.probability) + " in a year" * is_yearly(result))
        ]
    if (
        result.return_time
        and not result.return_level
        and (wait := describe_return_time(result.return_time, units))
    ):
        rows += [("Return time", wait)]
    rows += _from_a_state(result)
    rows += _further_findings(result)
    rows += [
        ("Method", _describe_method(result)),
        *([("Chosen", result.choice.sentence)] if result.choice else []),
        *([("Perturbed", describe_perturbation(by))] if (by := result.perturbation) else []),
        ("Cost", describe_cost(result.cost, job.seed)),
    ]
    if isinstance(result, EnsembleResult):
        again = result.cost.replayed_steps
        steps = f"{figure(again)} steps to run paths again" if again else "no steps"
        rows[-1] = "Cost", f"{steps}, in {result.cost.seconds:,.1f} s"
        return rows
    if control := describe_control(result):
        rows += [("Control", control)]
    if result.saving and (method_named(method_of(result).name) or Method).reports_saving:
        times = max(result.saving, 1 / result.saving)
        side = "fewer" if result.saving >= 1 else "more"
        other = "one long run" if _is_against_a_long_run(result) else "direct simulation"
        rows += [("Saving", f"{figure(times, 2)} times {side} steps than {other} needs")]
    return rows


def method_of(result: Result) -> MethodOptions:
    """The one that sampled it."""
    method = result.choice.method if result.choice else result.job.method
    assert method
    return method


def _describe_method(result: Result) -> str:
    if isinstance(result, EnsembleResult):
        source, units = result.source, Units.of(result.job.model)
        if source.event is None:
            return f"a count in the control run {result.job.ensemble}"
        made = f"{counted(source.repeats, 'repeat')} of {source.method}"
        event = describe_event(source.event, units)
        return f"a count in the ensemble of job {result.job.ensemble}: {made}, for: {event}"
    method, runs = method_of(result), counted(result.repeats, "repeat")
    if replicas := getattr(method, "replicas", None):
        runs += f" of {counted(replicas, 'replica')}"
    ending = _ENDINGS[result.stopped_by]
    if result.stopped_by == "relative_error" and result.probability.estimate is None:
        ending = "they agreed as closely as asked for"
    return f"{method.name}, {runs} ({ending})"


def describe_cost(cost: Cost, seed: int | None) -> str:
    spinup = f" and {figure(cost.spinup_steps)} of spin-up" if cost.spinup_steps else ""
    spinup += f", plus {figure(cost.check_steps)} for the checks," if cost.check_steps else ""
    return f"{figure(cost.steps)} steps{spinup} in {cost.seconds:,.1f} s; seed {seed}"


def describe_control(result: Result) -> str | None:
    model, steps = result.job.model, figure(result.cost.control_steps)
    if not model.control_length:
        return (
            f"a base run of {steps} steps, which jobs share" if result.cost.control_steps else None
        )
    units, said = Units.of(model), ""
    if (direct := result.control) and direct.return_time:
        said = f"; in it, {describe_return_time(direct.return_time, units) or 'unknown'}"
    elif direct:
        said = f"; in it, the probability is {describe_probability(direct.probability)}"
    length = units.duration(f"{model.control_length:,.12g}")
    return f"{model.control_id or 'a run'}, of {length}, which Cost leaves out{said}"


def level_unit(job: Job) -> str | None:
    event = job.event
    formula = event.observable if isinstance(event, LevelEvent) else _level_name(job)
    return Units.of(job.model).of_formula(formula)


def kept_level(result: Result) -> float | None:
    """The one that the kept paths passed."""
    own = result.job.paths.level if result.job.paths else None
    return result.level if own is None else own


def beyond_their_level(result: Result) -> str:
    """Words to follow "paths", if those that are kept need not have reached the event."""
    if (level := result.job.paths and result.job.paths.level) is None:
        return ""
    return f" beyond {with_unit(f'{level:g}', level_unit(result.job))}"


def has_no_horizon(job: Job) -> bool:
    return isinstance(job.event, LevelEvent) and job.event.is_endless


def is_yearly(result: Result) -> bool:
    return bool(getattr(result.job.event, "during", None) and result.return_time)


def _is_against_a_long_run(result: Result) -> bool:
    counts_windows = (method_named(method_of(result).name) or Method).counts_windows
    is_settled = result.job.model.start == "stationary"
    return is_settled and (counts_windows or bool(result.return_time))


def describe_perturbation(perturbation: Perturbation) -> str:
    size = f"{perturbation.amplitude:g}" + " of each variable's spread" * perturbation.relative
    if (bias := perturbation.bias_estimate or perturbation.bias_bound) is None:
        return f"{size}; its bias is not known"
    return f"{size}; its bias is estimated at {figure(100 * bias, 2)}%"


def headline(result: Result) -> str:
    if has_no_horizon(result.job) and result.return_time and not result.return_level:
        return describe_return_time(result.return_time, Units.of(result.job.model)) or "unknown"
    if result.return_level:
        return f"level {describe_value(result.return_level, level_unit(result.job))}"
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


def support(result: Result) -> Support:
    basis = f"It rests on {counted(result.repeats, 'repeat')}"
    limit = "The interval covers the sampling, not the model."
    return Support(f"{basis}. {limit}", [result.probability])


def question(job: Job) -> str:
    event, where = job.event, describe_model(job.model.name)
    told = describe_event(event, Units.of(job.model))
    where += f", from {start}" if (start := describe_start(job.model)) else ""
    if getattr(event, "return_period", None):
        return f"In {where}, what is {told}?"
    if has_no_horizon(job):
        return f"In {where}, how often is it that {told}?"
    holds = "a path reaches " * isinstance(event, TransitionEvent)
    return f"In {where}, how likely is it that {holds}{told}?"


def level_label(job: Job, so_far: bool = False) -> str:
    """The axis label for a curve's levels; with `so_far`, for the running value along a path."""
    return labelled(_level_name(job, so_far), level_unit(job))


def _level_name(job: Job, so_far: bool = False) -> str:
    event, units = job.event, Units.of(job.model)
    if isinstance(event, TransitionEvent):
        left, *right = re.split("[<>]=?", event.target)
        names = set(re.findall(r"(?<![\w.])[^\W\d]\w*\b(?!\s*\()", "".join(right)))
        plain = len(right) == 1 and not re.search(r"\b(and|or|not)\b", event.target)
        if plain and names <= {*job.model.params, "pi"}:
            return left.strip()
        return "Nearness to the target, which is at 0"
    what = observed(event).removeprefix("the ")
    if event.lasting:
        return f"{what}, held for {units.duration(f'{event.lasting:g}')}"
    if event.window:
        return f"{what}, mean over {units.duration(f'{event.window:g}')}"
    if event.kind == "average":
        whole = event.days or f"to {units.instant(event.horizon or 0)}"
        return f"{what}, mean {'so far' if so_far else whole}"
    at_the_end = event.kind == "final" and not (so_far or event.days)
    return what + f" at {units.instant(event.horizon or 0)}" * at_the_end


def describe_start(model: ModelSpec) -> str | None:
    if (start := model.given_state) is None:
        return None
    if start.job is None:
        return f"the state in {start.file_name}" if start.file_name else "the state that was given"
    when = Units.of(model).duration(f"{start.before:g}") + " before" if start.before else "at"
    return f"the state {when} the event of path {start.path or 0} of job {start.job}"


def _first_values(result: Result) -> str:
    if not (start := result.start) or not start.values:
        return ""
    units = Units.of(result.job.model)
    shown = [
        f"{name} is {with_unit(f'{value:.6g}', units.of_formula(name))}"
        for name, value in start.values.items()
    ]
    when = f"at {units.instant(start.time)}" if start.time else "there"
    return f"; {when}, {some_of(shown, _VALUES_SHOWN)}"


def _from_a_state(result: Result) -> Iterator[tuple[str, str]]:
    if start := result.job.model.given_state:
        moved = f", perturbed by {start.perturbation:g}" if start.perturbation else ""
        part = f" ({result.start.part})" if result.start and result.start.part else ""
        yield "Start", f"{describe_start(result.job.model)}{part}{moved}{_first_values(result)}"
    if (found := result.outcomes) and None not in found.levels:
        least, _, middle, _, most = (figure(each or 0, 4) for each in found.levels)
        name = _level_name(result.job)
        peak = "at its most extreme, " * (result.job.event.kind in ("maximum", "transition"))
        median = f"{peak}{name} has a median of {with_unit(middle, level_unit(result.job))}"
        spread = f"90% of {found.paths:,} ordinary paths lie from {least} to {most}"
        yield "Outcomes", f"{median}; {spread}"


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
        mean_time = describe_value(result.durations.mean, time_unit(result.job.model.units))
        yield "Duration", f"{mean_time} on average"
    if maps := result.fields:
        size = f"an effective sample size of {maps.effective_size:,.1f}"
        paths = counted(maps.paths, "path") + beyond_their_level(result)
        yield "Maps", f"{', '.join(maps.names)}, from {paths} with {size}"
    for name, mean in result.means.items():
        part = (
            f", over the {mean.defined:.1%} that have one"
            if 0 < (mean.defined or 0) < 0.9995
            else ""
        )
        asked = result.job.paths and (result.job.paths.means or {}).get(name)
        unit = Units.of(result.job.model).of_formula(asked.of) if asked else None
        yield "Given it", f"{name} is {describe_value(mean, unit)}{part}"
