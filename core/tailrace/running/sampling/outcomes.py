"""What ordinarily follows from a given state. It is found before the method's own pilot."""

import math
from dataclasses import replace

import numpy as np

from tailrace.events.study import Study
from tailrace.methods.base import method_of
from tailrace.methods.pilots.trials import Trials, budget_of
from tailrace.schema.event import LevelEvent
from tailrace.schema.result import Choice, Outcomes
from tailrace.simulation.segmented import in_segments
from tailrace.simulation.simulator import ProgressCallback, Simulator
from tailrace.util.arrays import Floats
from tailrace.util.formatting import time_at
from tailrace.util.randomness import Purpose, derive, repeat_keys, replica_keys

SHARES = [0.05, 0.25, 0.5, 0.75, 0.95]

_OF_THE_BUDGET = 0.1
_PATHS, _COSTLY_PATHS, _FEWEST_PATHS = 400, 20, 5
_MOST_TRACED = 2 * 10**7  # numbers
_MOST_TIMES = 200


def pilot_with_outcomes(study: Study, on_progress: ProgressCallback) -> Choice:
    trials, method = Trials(study, on_progress, _OF_THE_BUDGET * budget_of(study)), method_of(study)
    paths = _paths(study, trials.allowance)
    found = None
    if paths >= _FEWEST_PATHS:
        found = trials.within(math.inf, lambda simulator: _outcomes(study, simulator, paths))
    if not method.needs_pilot:
        choice = trials.choice(method)
        return choice.model_copy(update={"outcomes": found})
    rest = {
        key: most - trials.steps
        for key in ("steps", "total_steps")
        if (most := getattr(study.stop, key))
    }
    choice = method.pilot(replace(study, stop=study.stop.model_copy(update=rest)), on_progress)
    return choice.model_copy(update={"outcomes": found, "steps": choice.steps + trials.steps})


def _paths(study: Study, steps: float) -> int:
    """They must leave room for a repeat."""
    path = study.compiled.path_steps
    spare = (study.step_budget or math.inf) / path - study.replicas
    return int(min(_COSTLY_PATHS if study.model.costly else _PATHS, steps / path, spare))


def _outcomes(study: Study, simulator: Simulator, paths: int) -> Outcomes:
    event, places = study.compiled, replica_keys(_key(study), paths)
    traced = isinstance(study.event, LevelEvent) and paths * event.until <= _MOST_TRACED
    monitor = replace(event.monitor, trace=(event.subject,) * traced)
    states = simulator.start(derive(places, Purpose.START)).states
    ran = simulator.advance(states, derive(places, Purpose.NOISE), monitor, event.until)
    simulator.release(states)
    every = study.model.output_every
    stride = every * math.ceil(event.until / every / _MOST_TIMES)
    # A program's first row stands in for its start, but the paths have parted by then.
    steps = [*range(stride * in_segments(study.model), event.until + 1, stride)] * traced
    values = _quantiles(ran.trace[:, steps, 0]) if traced else []
    return Outcomes(
        paths=paths,
        shares=SHARES,
        levels=[row[0] for row in _quantiles(event.level_at(ran.margin[:, None]))],
        time=[time_at(step, study.model.dt) for step in steps],
        values=values,
    )


def _key(study: Study) -> np.ndarray:
    """Which neither a repeat nor a trial has."""
    return derive(repeat_keys(study.seed, -1, 1), Purpose.PILOT, 0)


def _quantiles(values: Floats) -> list[list[float | None]]:
    with np.errstate(invalid="ignore"):
        rows = np.quantile(values, SHARES, axis=0).tolist()
    return [[float(f"{each:.7g}") if math.isfinite(each) else None for each in row] for row in rows]
