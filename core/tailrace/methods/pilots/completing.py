"""The pilot of a named method, which fills in only what the job left to be measured."""

import numpy as np
from threadpoolctl import threadpool_limits

from tailrace.events.study import Study
from tailrace.methods.base import method_of
from tailrace.methods.pilots.scales import scale_perturbation
from tailrace.methods.pilots.stationary import investigate, sized
from tailrace.methods.pilots.trials import PILOT_SHARE, Trials, budget_of
from tailrace.schema.result import Choice
from tailrace.simulation.simulator import ProgressCallback
from tailrace.util.errors import JobFailed


def complete(study: Study, on_progress: ProgressCallback) -> Choice:
    trials = Trials(study, on_progress, PILOT_SHARE * budget_of(study))
    scale_perturbation(trials)
    return trials.choice(method_of(study))


def complete_branching(study: Study, on_progress: ProgressCallback) -> Choice:
    trials = Trials(study, on_progress, PILOT_SHARE * budget_of(study))
    with threadpool_limits(1), np.errstate(all="ignore"):  # one thread, for the same digits
        found = investigate(trials)
    if found is None:
        raise JobFailed(
            "The pilot could not measure the observable: it is constant, or a fifth of the budget "
            "is too little for three runs of a few windows. Give a larger budget."
        )
    return trials.choice(method_of(study).model_copy(update=sized(trials, found)))
