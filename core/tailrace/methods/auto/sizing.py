"""How many replicas the chosen method gets."""

import numpy as np

from tailrace.events.study import Study
from tailrace.methods.auto.learning import MOST_REPLICAS
from tailrace.methods.base import Method
from tailrace.methods.pilots.trials import Trial
from tailrace.methods.steer import Steering
from tailrace.samplers.steering import steps_in_a_repeat
from tailrace.simulation.model import declared_by, is_black_box

_REPEATS = 80  # aimed at: enough to measure the error well
_FEWEST_REPEATS = 10
_USUAL_REPLICAS = 1000
_SMALL_POPULATION = 200
_ISLANDS = 30
_COSTLY_REPEATS, _FEWEST_COSTLY = 3, 40  # aimed at, for a precision; and their fewest replicas
_COST_MARGIN = 2.0  # the cost of splitting is random, and a repeat that passes the budget is lost


def sized(method: Method, trial: Trial | None, study: Study, budget: float) -> Method:
    """For enough repeats to measure the error by, or else for one repeat of them all."""
    if not (tried := getattr(method, "replicas", None)):
        return method
    stop = study.stop
    # The relative variance for one replica. With few more than that, estimates are skewed, and
    # stopping on their spread comes out low.
    spread = trial.work / trial.cost * tried if trial else tried
    least = float(np.clip(16 * spread, 300, max(2000, 1.5 * spread)))
    wanted = spread / stop.relative_error**2 / _REPEATS if stop.relative_error else _USUAL_REPLICAS
    replicas, alone = min(max(wanted, least), MOST_REPLICAS), stop.repeats == 1
    if alone and isinstance(method, Steering):
        replicas = min(_ISLANDS * least, 3 * MOST_REPLICAS)

    if study.model.costly and stop.relative_error and not stop.repeats:
        seen = min(trial.variance * tried, spread) if trial else spread
        replicas = max(seen / stop.relative_error**2 / _COSTLY_REPEATS, 2 * seen, _FEWEST_COSTLY)
        replicas = min(replicas, budget / _steps_for_one_replica(method, trial, study) / 2)
    elif study.model.costly or stop.budget:
        affordable = budget / _steps_for_one_replica(method, trial, study)
        if stop.repeats:
            replicas = min(replicas, affordable / stop.repeats)
        elif affordable < _FEWEST_REPEATS * _SMALL_POPULATION and isinstance(method, Steering):
            replicas, alone = affordable, True
        else:
            few = min(affordable / _FEWEST_REPEATS, _SMALL_POPULATION)
            replicas = min(replicas, max(2 * affordable / _REPEATS, few))
    if not isinstance(method, Steering):
        return method.model_copy(update={"replicas": max(int(replicas), 4), "kill": None})
    islands = _ISLANDS if alone and replicas >= _ISLANDS * least / 2 else 1
    return method.model_copy(update={"replicas": max(int(replicas), 4), "islands": islands})


def _steps_for_one_replica(method: Method, trial: Trial | None, study: Study) -> float:
    spinup = float(declared_by(study.model).spinup_steps)
    if trial and not is_black_box(study.model):
        spinup = trial.sample.spinup_steps[0] / trial.replicas
    spinup *= bool(study.stop.total_steps)
    if isinstance(method, Steering):  # a little over, so that rounding cannot cost the only repeat
        many = method.model_copy(update={"replicas": 10**5})
        return 1.001 * steps_in_a_repeat(many.settings(), study.compiled.until) / 10**5 + spinup
    assert trial is not None
    margin = _COST_MARGIN if study.stop.repeats else 1.0
    return margin * float(trial.sample.steps[0]) / trial.replicas + spinup
