"""Which events can be counted in the windows of long runs, and compiling them for that."""

import math
from dataclasses import replace

from tailrace.events.compiling import CompiledEvent
from tailrace.events.windows import Windows
from tailrace.formulas import compose
from tailrace.schema.job import Event, LevelEvent
from tailrace.simulation.model import Model
from tailrace.simulation.segmented import in_segments
from tailrace.simulation.simulator import Monitor

_SAMPLES_IN_A_WINDOW = 100  # at least, before steps are averaged


def is_stationary(event: Event, compiled: CompiledEvent, model: Model) -> bool:
    """Whether the event is as likely in any window of a long run as in a path of its own."""
    timeless = model.stationary and model.autonomous and "t" not in compiled.subject.names
    return timeless and isinstance(event, LevelEvent)


def windows_of(event: LevelEvent, compiled: CompiledEvent, model: Model) -> Windows:
    every = model.output_every
    width = compiled.until if event.kind == "average" else compiled.monitor.delay or every
    span = None if event.horizon is None else 0
    if event.kind == "maximum" and event.horizon:
        span = compiled.until - compiled.monitor.delay
    common = (
        math.gcd(width, span or 0, compiled.restart_steps if in_segments(model) else 0) // every
    )
    most = max(width // every // _SAMPLES_IN_A_WINDOW, 1)
    stride = every * max(n for n in range(1, min(most, common, 10**5) + 1) if common % n == 0)
    unit = max(compiled.restart_steps // stride, 1)
    return Windows(stride, width // stride, span and span // stride, unit)


def for_windows(compiled: CompiledEvent, windows: Windows, before: int, dt: float) -> CompiledEvent:
    """With only the excess over the level traced. Kept paths show `before` samples."""
    excess = compose("s * (f - level)", s=compiled.sign, f=compiled.subject, level=compiled.level)
    monitor = Monitor(trace=(excess,))
    if windows.span is None:  # what is estimated is then the episodes in one sample
        compiled = replace(compiled, exposure=windows.stride * dt)
    return replace(
        compiled,
        monitor=monitor,
        time_averaged=True,
        windows=windows,
        earliest=before * windows.stride,
    )
