"""A quick look at a model's ordinary paths, to help choose a level."""

import math
import time
from dataclasses import replace

import numpy as np

from tailrace.errors import JobFailed
from tailrace.job import LevelEvent
from tailrace.plots.chart import Axis, Chart, bundle, rule
from tailrace.randomness import Purpose, derive, repeat_keys
from tailrace.simulator import NO_END
from tailrace.study import Study
from tailrace.summary import level_label

PATHS = 12
MOST_VARIABLES = 64
MOST_STEPS = 20_000
MOST_SECONDS = 10.0
_STEPS_WITHOUT_HORIZON = 2000
_MOST_TIMES = 500


def typical_paths(study: Study, with_level: bool) -> Chart:
    """Raises `JobFailed` if that would not be quick, or if the model breaks down."""
    model, question, event = study.model, study.question, study.job.event
    if model.traits or model.state_size > MOST_VARIABLES:
        raise JobFailed(
            f"A preview is for equations in up to {MOST_VARIABLES} variables. To see this model's "
            "ordinary paths, run a small mc job with a level that every path passes."
        )
    is_mean = isinstance(event, LevelEvent) and bool(event.window or event.kind == "average")
    shown = question.level_so_far(question.watch.delay or int(is_mean))
    watch, give_up_at = replace(question.watch, trace=(shown,)), math.inf

    def pulse(steps: int) -> None:
        if time.monotonic() > give_up_at:
            raise JobFailed("The spin-up takes too long for a preview. Start from given values.")

    simulator = model.simulator(pulse)
    simulator.prepare(watch)
    give_up_at = time.monotonic() + MOST_SECONDS
    until = _STEPS_WITHOUT_HORIZON if question.until == NO_END else min(question.until, MOST_STEPS)
    keys = repeat_keys(0, 0, PATHS)  # fixed, so that only an edit changes the picture
    states = simulator.start(derive(keys, Purpose.START)).states
    ran = simulator.advance(states, derive(keys, Purpose.NOISE), watch, until)
    values = ran.trace[:, : ran.steps.max() + 1, 0]
    if not np.isfinite(values).any():
        raise JobFailed(f"There is nothing to show within the first {until:,} steps.")

    stride = math.ceil(values.shape[1] / _MOST_TIMES)
    times = (model.dt * np.arange(0, values.shape[1], stride)).tolist()
    rows = np.where(np.isfinite(values), values, np.array(None))[:, ::stride].tolist()
    series = [bundle(times, rows, "ordinary paths"), *[rule(times, question.level)] * with_level]
    caption = f"{PATHS} ordinary paths, from {np.nanmin(values):.4g} to {np.nanmax(values):.4g}."
    if until < question.until and ran.steps.max() == until:
        caption += f" Only the first {until:,} steps are shown."
    label = level_label(study.job, so_far=True)
    return Chart("preview", "Preview", caption, Axis("Time (model time)"), Axis(label), series)
