"""Finding the level that goes with a return period, near enough to aim a sampler at it."""

import math
from dataclasses import replace

import numpy as np

from tailrace.events.compiling import CompiledEvent
from tailrace.events.scores import thinned
from tailrace.formulas import number
from tailrace.methods.auto.trials import Trials
from tailrace.methods.splitting import Splitting
from tailrace.samplers.sample import Sample
from tailrace.simulation.simulator import Simulator
from tailrace.util.arrays import Keys
from tailrace.util.errors import JobFailed

# Aim a little short: the hits show the levels just beyond theirs, while near misses are few.
_SHORT = 1.5


def level_for(trials: Trials, period: float) -> float:
    """By splitting with no target, until the paths are as rare as the period asks."""
    event = trials.study.compiled
    assert event.exposure
    chance = -math.expm1(-_SHORT * event.exposure / period)

    def climb(method: Splitting, simulator: Simulator, asked: CompiledEvent, keys: Keys) -> Sample:
        score = thinned(asked.approach, asked.stride)
        monitor = replace(asked.monitor, score=score, hit=number(0))
        return method.sample(simulator, replace(asked, monitor=monitor, rarest=chance), keys)

    paths_each = 2 - math.log(chance)
    replicas = int(np.clip(trials.steps_left / 3 / paths_each / event.until, 4, 400))
    trial = trials.run(Splitting(name="ams", replicas=replicas), sampler=climb)
    if trial is None:
        raise JobFailed(
            "The budget is too small to find the level of this return period. Give more "
            "stop.steps, or a shorter event.return_period."
        )
    paths = trial.sample.paths
    order = np.argsort(-paths.margin, kind="stable")
    place = min(int(np.searchsorted(paths.weight[order].cumsum(), chance)), order.size - 1)
    margin, spread = paths.margin[order[place]], np.ptp(paths.margin[np.isfinite(paths.margin)])
    digits = 3 - math.floor(math.log10(spread)) if spread else 12
    return round(float(event.level + event.sign * margin), digits)
