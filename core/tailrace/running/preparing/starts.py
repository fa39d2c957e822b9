"""A job's model, with its control run and any given state."""

from typing import cast

import numpy as np

from tailrace.controls import serving
from tailrace.estimates.pool import Pool
from tailrace.schema.job import GivenState, ModelSpec
from tailrace.schema.result import Result, StartOfPaths
from tailrace.simulation.catalog import ModelFamily
from tailrace.simulation.given_states import (
    FromAFile,
    FromAPath,
    StartedProgram,
    file_of,
    with_amplitude,
)
from tailrace.simulation.model import Model, declared_by
from tailrace.simulation.segmented import RecordingSimulator, in_segments, segmented
from tailrace.simulation.simulator import Simulator
from tailrace.util.arrays import Floats
from tailrace.util.errors import JobRefused, refusal
from tailrace.util.formatting import time_at

COLUMN = "first_row"
MAX_SEGMENTS = 20_000  # that are run again to make a state


def configured(family: ModelFamily, spec: ModelSpec) -> Model:
    if (start := spec.given_state) is None or not family.describe().segment_steps:
        return serving.configured(family, spec)
    if spec.spinup:
        raise refusal("model.spinup", "would lose the given state; remove it")
    model = serving.configured(family, spec.model_copy(update={"start": None, "spinup": 0.0}))
    start = with_amplitude(start, declared_by(model).perturbation)
    program = StartedProgram(segmented(model).program, start, _source(family, model, start))
    filled = model.spec.model_copy(update={"start": start})
    return segmented(model).running(program, filled)


def described(model: Model) -> StartOfPaths | None:
    """Describe a model's given state. Raises `JobRefused` if its file holds no one state."""
    if (start := model.spec.given_state) is None:
        return None
    if not in_segments(model):
        return StartOfPaths(values=start.known_origin.values)
    program = segmented(model).program
    assert isinstance(program, StartedProgram)
    return program.described()


def first_row(simulator: Simulator) -> Floats:
    """Return one for the repeat, and the mean of its ordinary paths' first rows."""
    runs = cast(RecordingSimulator, simulator).ordinary_runs()
    return np.array([1, *np.mean([run[0] for run in runs], axis=0)])


def with_its_start(result: Result, model: Model, pool: Pool) -> Result:
    """A program tells nothing of a state until it has run, so its first row then stands in."""
    try:
        found = described(model)
    except JobRefused:  # the file has gone since, which is no reason to lose the answer
        return result
    if found and not found.values and in_segments(model) and COLUMN in pool.sums:
        count, *sums = pool.sums[COLUMN]
        values = {name: total / count for name, total in zip(model.observables, sums, strict=True)}
        time = time_at(model.output_every, model.dt)
        found = found.model_copy(update={"values": values, "time": time})
    return result.model_copy(update={"start": found})


def _source(family: ModelFamily, model: Model, start: GivenState) -> FromAFile | FromAPath:
    if start.job is None:
        if not segmented(model).traits.accepts_states:
            raise refusal(
                "model.start",
                "this model takes no state from a file; its operator can allow that with "
                "accepts_states: true",
            )
        return FromAFile(segmented(model).program, file_of(start), start)
    origin = start.known_origin
    steps = [step for step, _, _ in origin.legs] + [origin.end]
    if origin.model is None or len(steps) < 3 or steps != sorted(steps):
        raise refusal("model.start.origin", "is not that of this model's paths; remove it")
    if origin.end - steps[0] > MAX_SEGMENTS * model.restart_every:
        raise refusal(
            "model.start.job", f"that state is over {MAX_SEGMENTS:,} segments into its run"
        )
    theirs = segmented(configured(family, origin.model))
    legs = [(step, int(key, 16), int(kick, 16)) for step, key, kick in origin.legs]
    route = theirs.route(np.array(legs, object), origin.end, origin.amplitude)
    return FromAPath(theirs.program, route, start)
