"""A quick look at a model's ordinary paths, to help choose a level."""

import math
import time
from dataclasses import replace

import numpy as np

from tailrace.events.study import Study
from tailrace.output.chart import Axis, Chart, bundle, rule
from tailrace.output.probability.summary import level_label
from tailrace.output.units import Units
from tailrace.schema.event import LevelEvent
from tailrace.simulation.model import is_black_box
from tailrace.simulation.simulator import NO_END
from tailrace.util.errors import JobFailed
from tailrace.util.randomness import Purpose, derive, repeat_keys

PATHS = 12
MOST_VARIABLES = 64
MOST_STEPS = 20_000
MOST_SECONDS = 10.0
_STEPS_WITHOUT_HORIZON = 2000
_MOST_TIMES = 500


def typical_paths(study: Study, with_level: bool) -> Chart:
    """Raises `JobFailed` if that would not be quick, or if the model breaks down."""
    model, compiled, event = study.model, study.compiled, study.job.event
    if is_black_box(model) or model.state_size > MOST_VARIABLES:
        raise JobFailed(
            f"A preview is for equations in up to {MOST_VARIABLES} variables. To see this model's "
            "ordinary paths, run a small mc job with a level that every path passes."
        )
    is_mean = isinstance(event, LevelEvent) and bool(event.width or event.kind == "average")
    shown = compiled.level_so_far(compiled.monitor.delay or int(is_mean))
    monitor, give_up_at = replace(compiled.monitor, trace=(shown,)), math.inf

    def on_progress(steps: int) -> None:
        if time.monotonic() > give_up_at:
            raise JobFailed("The spin-up takes too long for a preview. Start from given values.")

    simulator = model.simulator(on_progress)
    simulator.prepare(monitor)
    give_up_at = time.monotonic() + MOST_SECONDS
    until = _STEPS_WITHOUT_HORIZON if compiled.until == NO_END else min(compiled.until, MOST_STEPS)
    keys = repeat_keys(0, 0, PATHS)  # fixed, so that only an edit changes the picture
    states = simulator.start(derive(keys, Purpose.START)).states
    ran = simulator.advance(states, derive(keys, Purpose.NOISE), monitor, until)
    values = ran.trace[:, : ran.steps.max() + 1, 0]
    if not np.isfinite(values).any():
        raise JobFailed(f"There is nothing to show within the first {until:,} steps.")

    stride = math.ceil(values.shape[1] / _MOST_TIMES)
    times = (model.dt * np.arange(0, values.shape[1], stride)).tolist()
    rows = np.where(np.isfinite(values), values, np.array(None))[:, ::stride].tolist()
    series = [bundle(times, rows, "ordinary paths"), *[rule(times, compiled.level)] * with_level]
    caption = f"{PATHS} ordinary paths, from {np.nanmin(values):.4g} to {np.nanmax(values):.4g}."
    if until < compiled.until and ran.steps.max() == until:
        caption += f" Only the first {until:,} steps are shown."
    label = level_label(study.job, so_far=True)
    time_axis = Axis(f"Time ({Units.of(model.spec).time_axis})")
    return Chart("preview", "Preview", caption, time_axis, Axis(label), series)
