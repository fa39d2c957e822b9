"""An instanton in words."""

import math

from tailrace.answers import Rows
from tailrace.instantons.result import InstantonResult
from tailrace.summary import counted, figure

_METHODS = {
    "gmam": "geometric minimum action method",
    "string": "string method",
    "adjoint": "forward and adjoint passes under L-BFGS",
}


def headline(result: InstantonResult) -> str:
    return f"action {figure(result.action, 4)}" + " (not converged)" * (not result.converged)


def _point(values: dict[str, float]) -> str:
    size = max(map(abs, values.values()))
    shown = [
        f"{key} = {value * (abs(value) > 1e-9 * max(size, 1e-9)) + 0:.5g}"
        for key, value in values.items()
    ]
    return ", ".join(shown[:8]) + ", ..." * (len(shown) > 8)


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
        ("Event", f"{job.subject}: {job.happening()}"),
        ("Action", headline(result).removeprefix("action ") + error * result.converged),
        ("Meaning", f"at epsilon {result.epsilon:g}, {meaning}"),
    ]
    if result.multiplier is not None:
        rows += [("Multiplier", f"{figure(result.multiplier, 4)}, the action's slope in the level")]
    if job.event and job.event.kind == "maximum" and job.event.horizon:
        rows += [("When", f"at t = {result.path.time[-1]:g}")]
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
