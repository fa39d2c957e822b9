"""An event, turned into what a simulator must monitor along a path.

Everything is measured as a *margin*: the distance beyond the level, positive on the event's side
whether the event is above or below. Samplers therefore only ever climb.
"""

import math
from dataclasses import dataclass, replace
from typing import TypeVar

from tailrace.events import dated, reductions
from tailrace.events.windows import Windows
from tailrace.formulas import Formula, compose, name, parse
from tailrace.schema.event import Condition, Event, LevelEvent, TransitionEvent
from tailrace.simulation.model import Model, declared_by
from tailrace.simulation.simulator import NO_END, STEP, Accumulator, Monitor
from tailrace.util.arrays import Floats, Ints
from tailrace.util.errors import refusal
from tailrace.util.formatting import in_time, time_at

MAX_PATH_STEPS = 10**9
MAX_WINDOW_STEPS, MAX_SPELL_STEPS = 10**5, 10**4  # each step of a spell looks at all the others

Steps = TypeVar("Steps", int, Ints)
Levels = TypeVar("Levels", float, Floats)

_PEAK = name("$peak")
_WHEN = name("$when")


@dataclass(frozen=True)
class CompiledEvent:
    """An event on one model's discrete paths."""

    monitor: Monitor  # its first reading is the step at which the event happened
    until: int
    subject: Formula  # the observable or the target, as the user wrote it
    approach: Formula  # the margin as it stands at each step
    level: float
    sign: float
    stride: int = 1  # steps over which `approach` hardly changes
    ends_at_level: bool = False  # paths stop at the event, so nothing is known beyond it
    run_in: int | None = 0  # steps before step 0 at which paths start; None for the model's memory
    exposure: float | None = None  # the time in which it can happen, if it has a return time
    decided_at_start: bool = False
    kept_beyond: float = 0.0  # the margin of the paths that are kept and mapped
    earliest: int = 0  # the first step at which the event can be decided
    interval: int = NO_END  # steps between resamplings, or between samples of a run
    time_averaged: bool = False  # a path is the `earliest` steps before any sample of a long run
    windows: Windows | None = None  # if the event is counted in those of a stationary model
    progress: Formula | None = None  # of a mean: what its sum so far adds to the margin
    importance: Formula | None = None  # in proportion to which splitting picks parents
    inputs: int = 0  # the last readings, which a learned score looks at
    rarest: float = 0.0  # a probability at which splitting gives up, or down to which branches go
    commonest: float = 0.0  # the margin from which the curve is wanted
    restart_steps: int = 1  # steps between the states that the model can restart from
    others: tuple[Formula, ...] = ()  # how far each further condition is beyond its own level
    together: Formula | None = None  # rises towards 0 as a spell or all the conditions come near
    looks_at_the_start: bool = False  # whether the event can hold at step 0
    kept: tuple[str, ...] = ()  # the observables of the ensemble, if the job keeps it
    opens: int = 0  # the step at which its season begins
    year: float | None = None  # the steps after which that season comes back, if it does

    @property
    def path_steps(self) -> int:
        """The length of a path: a guess, where the event decides it."""
        return max(self.earliest, 100) if self.until == NO_END else self.until

    @property
    def is_of_long_runs(self) -> bool:
        """Whether it is counted along runs that have no horizon."""
        return bool(self.windows and (self.windows.seasons is None or self.windows.seasons.year))

    @property
    def names(self) -> frozenset[str]:
        """Those in all its conditions."""
        return self.subject.names.union(*(each.names for each in self.others))

    @property
    def nearness(self) -> Formula:
        """What a score should climb."""
        return self.together or self.approach

    @property
    def quantity(self) -> Formula:
        """What the event is about, at one instant: its observable, or the nearness to a target."""
        return self.approach if self.ends_at_level else self.subject

    def level_at(self, margin: Levels) -> Levels:
        return self.level + self.sign * margin

    def margin_at(self, level: float) -> float:
        return self.sign * (level - self.level)

    def level_so_far(self, first_step: int) -> Formula:
        """The event's quantity in its own units, and NaN before it has a value."""
        parts = {"level": self.level, "sign": self.sign, "first": first_step, "none": math.nan}
        shown = "where(step >= first, level + sign * margin, none)"
        return compose(shown, step=STEP, margin=self.approach, **parts)

    def run_in_by_intervals(self, memory: int) -> int:
        """Count the steps before step 0 in which a start is forgotten before the event can hold."""
        if self.run_in is not None:
            return self.run_in
        return math.ceil(max(memory - self.earliest, 0) / self.interval) * self.interval

    def run_in_by_restarts(self, memory: int) -> int:
        """Count the steps before step 0 in which a start is forgotten, and a window is filled."""
        if self.run_in is not None:
            return self.run_in
        return self.round_to_restart(memory + self.monitor.delay)

    def last_step(self, event_step: int) -> int:
        """Give the step to which a path was run, if its event was at that one."""
        ends_early = self.ends_at_level or self.time_averaged
        return min(self.round_to_restart(event_step), self.until) if ends_early else self.until

    def round_to_restart(self, steps: Steps) -> Steps:
        """Rounded up to where the model can restart."""
        return -(-steps // self.restart_steps) * self.restart_steps


def compile_event(event: Event, model: Model, every: int = 1) -> CompiledEvent:
    """A maximum or a transition is looked for at one in `every` of the model's rows."""
    every = every * model.output_every
    compiled = (
        _transition(event, model, every)
        if isinstance(event, TransitionEvent)
        else _level_event(event, model, every)
    )
    return replace(compiled, restart_steps=model.restart_every)


def parse_on(model: Model, text: str, field: str) -> Formula:
    return parse(text, field, [*model.observables, "t"], model.spec.params)


def margin_of(condition: Formula) -> Formula:
    """A quantity that rises towards `condition`, and passes 0 where that begins to hold."""
    a, b = condition.args[0], condition.args[-1]
    match condition.op:
        case "and":
            return compose("min(a, b)", a=margin_of(a), b=margin_of(b))
        case "or":
            return compose("max(a, b)", a=margin_of(a), b=margin_of(b))
        case "not":
            return compose("-a", a=margin_of(a))
    template = {">": "a - b", "<": "b - a", "=": "-abs(a - b)", "!": "abs(a - b)"}
    return compose(template[condition.op[0]], a=a, b=b)


def _level_event(event: LevelEvent, model: Model, every: int) -> CompiledEvent:
    fields = ["event", *(f"event.also.{n}" for n in range(len(event.also or ())))]
    conditions: list[LevelEvent | Condition] = [event, *(event.also or ())]
    plain = [_quantity(model, each, at) for each, at in zip(conditions, fields, strict=True)]
    is_timeless = all("t" not in each.names for each in plain)
    opens, until = _span(event, model, is_timeless)
    year = dated.year_of(event, model) if is_timeless else None
    observables = [
        dated.anomaly_of(own, event, model, f"{at}.anomaly") if each.anomaly else own
        for own, each, at in zip(plain, conditions, fields, strict=True)
    ]
    levels = [each.above or each.below or 0.0 for each in conditions]  # 0 until a pilot finds it
    excesses = [
        compose("f - level" if each.sign > 0 else "level - f", f=own, level=level)
        for own, each, level in zip(observables, conditions, levels, strict=True)
    ]
    at_start = [_at_start(each, model) for each in excesses]
    width = 0
    if event.width:
        key, most = ("window", MAX_WINDOW_STEPS) if event.window else ("lasting", MAX_SPELL_STEPS)
        if opens + (width := whole_steps(event.width, model, f"event.{key}", most)) > until:
            season = in_time(f"{time_at(until - opens, model.dt):g}", model.spec.units)
            raise refusal(f"event.{key}", f"is longer than its season, which has {season}")

    if event.kind == "average":
        reduced = reductions.means_so_far(excesses, opens, until)
    elif event.window:
        reduced = reductions.moving_means(excesses, width, at_start)
    else:
        reduced = reductions.spells(excesses, width) if width else reductions.Reduced(excesses)
    if event.kind == "maximum":
        earliest = opens + (width or bool(event.during))
        monitor = _at_any_step(reduced.margin, _observed_from(earliest, every))
    else:
        earliest, monitor = until, _at_the_end(reduced.margin, until)
    monitor = replace(
        monitor,
        accumulators=reduced.accumulators + monitor.accumulators,
        delayed=tuple(excesses) if width else (),
        delay=width,
        takes_the_least=bool(event.lasting),
    )
    monitor = _timed(monitor) if event.kind == "maximum" else monitor

    exposure = event.horizon - (event.width or 0.0) if event.horizon else model.dt
    returns = event.kind == "maximum" and model.autonomous and is_timeless
    returns = returns and model.stationary and not event.during
    sign, level = event.sign, levels[0]
    if event.period and not (year or (returns and exposure > 0)):
        raise refusal(
            "event.return_period",
            "needs a maximum with start: stationary (or stationary: true in a model.yaml), a model "
            "and an observable that are free of t, and a horizon longer than any window; or else "
            "`during`, on a model with stationary: yearly",
        )
    if event.period and year and event.period <= year * model.dt:
        raise refusal("event.return_period", "must be over a year; write it as in 1000 years")
    if event.period and not year and not 0.5 <= event.period / exposure <= 1e100:
        raise refusal("event.return_period", f"must be at least {exposure / 2:g} with this horizon")
    return CompiledEvent(
        monitor,
        until,
        progress=reduced.progress,
        subject=observables[0],
        approach=reduced.each[0],
        others=tuple(excesses[1:]),
        together=reduced.together,
        level=level,
        sign=sign,
        stride=reduced.stride,
        earliest=earliest,
        commonest=0.0 if event.curve_from is None else sign * (event.curve_from - level),
        exposure=exposure if returns and exposure > 0 else None,
        decided_at_start=earliest == 0 and all(each > 0 for each in at_start) and not event.period,
        looks_at_the_start=earliest == 0,
        opens=opens,
        year=year,
    )


def _quantity(model: Model, condition: LevelEvent | Condition, field: str) -> Formula:
    observable = _about_the_model(model, condition.observable, f"{field}.observable")
    if observable.is_condition:
        raise refusal(f"{field}.observable", "must be a quantity; put the level in above or below")
    return observable


def _span(event: LevelEvent, model: Model, is_timeless: bool) -> tuple[int, int]:
    """Give the step from which the event is looked for, and the last."""
    if event.during:
        return dated.next_season(event, model)
    if event.horizon is not None:
        return 0, whole_steps(event.horizon, model, "event.horizon", MAX_PATH_STEPS)
    if declared_by(model).yearly:
        raise refusal(
            "event.during", "is missing; name a season, as in JJA, or Jan-Dec for the whole year"
        )
    if not (model.stationary and model.autonomous and is_timeless):
        raise refusal(
            "event.horizon",
            "is missing; it can be left out only with start: stationary, and a model and an "
            "observable that are free of t",
        )
    return 0, NO_END


def _observed_from(first: int, every: int) -> Formula:
    """A program's row stands for the steps that lead up to it, but was seen only at the last."""
    if every == 1:
        return compose("step >= first", step=STEP, first=first)
    return compose("step >= first and mod(step, n) == 0", step=STEP, first=first, n=every)


def _at_the_end(margin: Formula, until: int) -> Monitor:
    last = compose("where(step >= until, margin, 0)", step=STEP, until=until, margin=margin)
    return Monitor(
        hit=compose("margin > 0", margin=last), margin=last, gauge=margin, readings=(STEP,)
    )


def _at_any_step(margin: Formula, counts: Formula) -> Monitor:
    # Paths run on after a hit: that gives the curve beyond the level, and exposes a "hit" that
    # was only the scheme blowing up.
    peak = compose("where(counts, max(peak, m), peak)", counts=counts, peak=_PEAK, m=margin)
    accumulator = Accumulator(_PEAK.name, -math.inf, peak)
    return Monitor(
        hit=compose("peak > 0", peak=_PEAK), margin=_PEAK, gauge=_PEAK, accumulators=(accumulator,)
    )


def _timed(monitor: Monitor) -> Monitor:
    when = compose("where(hit, when, step + 1)", hit=monitor.hit, when=_WHEN, step=STEP)
    return replace(
        monitor,
        accumulators=(*monitor.accumulators, Accumulator(_WHEN.name, 0.0, when)),
        readings=(_WHEN,),
    )


def _transition(event: TransitionEvent, model: Model, every: int) -> CompiledEvent:
    target = _condition(model, event.target, "event.target")
    avoid = compose("0 > 1")
    if event.avoid is not None:
        avoid = _condition(model, event.avoid, "event.avoid", needs_state=False)
    if _at_start(avoid, model) > 0:
        raise refusal(
            "event.avoid", "holds at the start, so every path fails at once; start outside it"
        )
    until = NO_END
    if event.horizon is not None:
        until = whole_steps(event.horizon, model, "event.horizon", MAX_PATH_STEPS)

    approach = margin_of(target)
    level, sign = 0.0, 1.0
    if target.op[0] in "<>" and target.args[1].names <= model.spec.params.keys():
        level = float(target.args[1].evaluate(model.spec.params))
        sign = 1.0 if target.op[0] == ">" else -1.0
    # A step inside `avoid` is no progress, so the curve is this same event at other levels.
    seen = _observed_from(0, every)
    counts = Formula("and", (seen, compose("not (avoid > 0)", avoid=avoid)))
    monitor = replace(
        _at_any_step(approach, counts),
        stop=Formula("and", (seen, compose("target + avoid > 0", target=target, avoid=avoid))),
        hit=Formula("and", (counts, target)),
        readings=(STEP,),
    )
    return CompiledEvent(
        monitor,
        until,
        subject=target,
        approach=approach,
        level=level,
        sign=sign,
        ends_at_level=True,
        looks_at_the_start=True,
        decided_at_start=_at_start(target, model) > 0,
    )


def _about_the_model(model: Model, text: str, field: str) -> Formula:
    formula = parse_on(model, text, field)
    if formula.names.isdisjoint(model.observables):
        choices = ", ".join(model.observables[:8])
        raise refusal(field, f"does not depend on the model's state; use an observable: {choices}")
    return formula


def _condition(model: Model, text: str, field: str, needs_state: bool = True) -> Formula:
    formula = (_about_the_model if needs_state else parse_on)(model, text, field)
    if not formula.is_condition:
        raise refusal(field, f"must be a condition, such as {model.observables[0]} > 1")
    return formula


def _at_start(formula: Formula, model: Model) -> float:
    """The formula's value at step 0, or NaN if that is random."""
    if model.first_values is None:
        return math.nan
    return float(formula.evaluate({**model.spec.params, **model.first_values, "t": 0.0}))


def whole_steps(duration: float, model: Model, field: str, limit: int) -> int:
    """A program that does not report every step can only be stopped where it does."""
    every = model.output_every
    dt = model.dt * every
    steps = duration / dt
    if steps * every > limit:
        raise refusal(field, f"is over the limit of {limit:,} steps; shorten it or raise model.dt")
    if steps < 1 - 1e-9:
        raise refusal(field, f"is shorter than one step of {dt:g}; lengthen it or lower model.dt")
    if not math.isclose(steps, round(steps), rel_tol=1e-9):
        near = f"{math.floor(steps) * dt:.12g} or {math.ceil(steps) * dt:.12g}"
        raise refusal(field, f"is not a whole number of steps of {dt:g}; use {near}")
    return round(steps) * every
