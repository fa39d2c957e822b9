"""The text summary of an instanton."""

import math

from tailrace.instantons.job import InstantonJob
from tailrace.instantons.result import InstantonResult
from tailrace.output.text import Rows, describe_event, describe_model
from tailrace.output.trust import Support
from tailrace.output.units import Units
from tailrace.schema.event import LevelEvent
from tailrace.util.formatting import counted, figure, some_of

_METHODS = {
    "gmam": "geometric minimum action method",
    "string": "string method",
    "adjoint": "forward and adjoint passes under L-BFGS",
}


def headline(result: InstantonResult) -> str:
    action = figure(result.action, 4)
    return f"action {action}" if result.converged else f"action at most {action} (not converged)"


def _point(values: dict[str, float]) -> str:
    size = max(map(abs, values.values()))
    shown = [
        f"{key} = {value * (abs(value) > 1e-9 * max(size, 1e-9)) + 0:.5g}"
        for key, value in values.items()
    ]
    return some_of(shown)


def findings(result: InstantonResult) -> Rows:
    job, exponent = result.job, result.action / result.epsilon
    assert job.method
    error = f", to within about {figure(result.action_error, 1)}" if result.action_error else ""
    odds = "the probability" if job.event else "the rate of the transition"
    power = round(exponent / math.log(10))
    meaning = f"{odds} is exp(-{figure(exponent)}), about 1e-{power}, times a factor"
    meaning += " that only sampling can give"
    if power < 2:
        meaning = "this is too common for the action to say how likely it is; sample it"
    if not result.converged:
        meaning = "nothing can be said, as the solver did not converge"
    rows = [
        ("Event", f"{job.subject}: {_event(job)}"),
        ("Action", headline(result).removeprefix("action ") + error * result.converged),
        ("Meaning", f"at epsilon {result.epsilon:g}, {meaning}"),
    ]
    if result.multiplier is not None:
        rows += [("Multiplier", f"{figure(result.multiplier, 4)}, the action's slope in the level")]
    if job.event and job.event.kind == "maximum" and job.event.horizon:
        rows += [("When", f"at {Units.of(job.model).instant(result.path.time[-1])}")]
    if result.dominating_point:
        rows += [("Likeliest", _point(result.dominating_point))]
    if result.saddle and result.path.space:
        ends = min(result.saddle.values()), max(result.saddle.values())
        rows += [("Saddle", "a field from {:.4g} to {:.4g}".format(*ends))]
    elif job.path or result.saddle:
        rows += [("Saddle", _point(result.saddle) if result.saddle else "none on the path")]
    if result.other_actions:
        others = ", ".join(figure(each, 4) for each in result.other_actions[:6])
        rows += [("Others", f"local minima of action {others}")]
    tried = counted(job.method.starts or 1, "start")
    return [
        *rows,
        ("Method", f"{_METHODS[job.method.name or '']}, {tried}; residual {result.residual:.1g}"),
        ("Cost", f"{result.cost.passes:,} passes in {result.cost.seconds:,.1f} s; seed {job.seed}"),
    ]


def lead(result: InstantonResult) -> tuple[list[str], Rows]:
    rows = findings(result)
    said, rest = dict(rows), [row for row in rows if row[0] not in ("Event", "Action", "Meaning")]
    return [f"The action is {said['Action']}.", f"So {said['Meaning']}."], rest


def support(result: InstantonResult) -> Support:
    return Support("It is a local minimum of the action, which holds in the limit of weak noise.")


def question(job: InstantonJob) -> str:
    return f"In {describe_model(job.subject)}, what is the most likely way that {_event(job)}?"


def _event(job: InstantonJob) -> str:
    if job.path:
        return f"it goes from {_place(job.path.from_)} to {_place(job.path.to)}"
    assert job.event
    told = describe_event(LevelEvent.model_construct(**job.event.within(1.0)), Units.of(job.model))
    return told if job.event.horizon else told.rsplit(" t = ")[0][:-3] + ", after a long quiet time"


def _place(state: dict[str, float] | str) -> str:
    if isinstance(state, str):
        return state
    return f"({some_of((f'{key} = {value:g}' for key, value in state.items()), 4)})"
