"""Which events can be counted in the windows of ordinary runs, and compiling them for that."""

import math
from dataclasses import replace

from tailrace.events.compiling import CompiledEvent
from tailrace.events.windows import Seasons, Windows
from tailrace.formulas import compose
from tailrace.schema.event import Event, LevelEvent
from tailrace.simulation.model import Model, declared_by
from tailrace.simulation.segmented import in_segments
from tailrace.simulation.simulator import NO_END, Monitor

_SAMPLES_IN_A_WINDOW = 100  # at least, before steps are averaged


def is_stationary(event: Event, compiled: CompiledEvent, model: Model) -> bool:
    """Whether the event is as likely in any window of a long run as in a path of its own."""
    timeless = model.stationary and model.autonomous and "t" not in compiled.names
    return timeless and isinstance(event, LevelEvent) and not event.during


def is_in_long_runs(event: Event, compiled: CompiledEvent, model: Model) -> bool:
    """Whether one long run, such as a control run, shows the event again and again."""
    return bool(compiled.year) or is_stationary(event, compiled, model)


def has_windows(event: Event) -> bool:
    """Whether long runs or members can show it. Members must all run to a horizon."""
    return isinstance(event, LevelEvent) or event.avoid is None


def windows_of(
    event: Event, compiled: CompiledEvent, model: Model, in_rows: bool = False
) -> Windows:
    """With `in_rows`, each of the model's rows is a sample."""
    every, length = model.output_every, compiled.until - compiled.opens
    width = length if event.kind == "average" else compiled.monitor.delay or every
    span = None if compiled.until == NO_END else 0
    if event.kind in ("maximum", "transition") and span == 0:
        span = length - compiled.monitor.delay
    seasons, unit = None, compiled.restart_steps if in_segments(model) else 0
    if not is_stationary(event, compiled, model):
        seasons = Seasons(compiled.opens, compiled.until, event.kind == "average")
    if seasons and compiled.year and isinstance(event, LevelEvent):
        seasons = replace(seasons, clock=declared_by(model).clock, days=event.days, every=every)
    ends = (every if compiled.year else math.gcd(compiled.opens, compiled.until)) if seasons else 0
    common = math.gcd(width, span or 0, unit, ends) // every
    is_spell, conditions = compiled.monitor.takes_the_least, 1 + len(compiled.others)
    most = 1 if is_spell or in_rows else max(width // every // _SAMPLES_IN_A_WINDOW, 1)
    stride = every * max(n for n in range(1, min(most, common, 10**5) + 1) if common % n == 0)
    unit = max(compiled.restart_steps // stride, 1)
    return Windows(
        stride, width // stride, span and span // stride, unit, seasons, conditions, is_spell
    )


def for_windows(compiled: CompiledEvent, windows: Windows, before: int, dt: float) -> CompiledEvent:
    """With only each excess over its level traced. Kept paths show `before` samples."""
    excess = compose("s * (f - level)", s=compiled.sign, f=compiled.subject, level=compiled.level)
    monitor = Monitor(
        trace=(compiled.approach if compiled.ends_at_level else excess, *compiled.others)
    )
    if windows.span is None:  # what is estimated is then the episodes in one sample
        compiled = replace(compiled, exposure=windows.stride * dt)
    return replace(
        compiled,
        monitor=monitor,
        time_averaged=True,
        windows=windows,
        earliest=before * windows.stride,
    )
