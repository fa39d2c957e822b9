"""For each method: how its pool becomes an estimate, when that is precise, and what to warn of."""

from tailrace.estimates.estimators.base import Estimator
from tailrace.estimates.estimators.cloning import CloningEstimator
from tailrace.estimates.estimators.direct import DirectEstimator
from tailrace.estimates.estimators.ergodic import ErgodicEstimator
from tailrace.estimates.estimators.gev import GevEstimator
from tailrace.estimates.estimators.guided import GuidedEstimator
from tailrace.estimates.estimators.splitting import SplittingEstimator
from tailrace.estimates.estimators.steering import SteeringEstimator
from tailrace.study import Study

ESTIMATORS: dict[str, type[Estimator]] = {
    "mc": DirectEstimator,
    "ams": SplittingEstimator,
    "gktl": CloningEstimator,
    "gpa": CloningEstimator,
    "ergodic": ErgodicEstimator,
    "gev": GevEstimator,
    "guided": GuidedEstimator,
    "steer": SteeringEstimator,
    "auto": DirectEstimator,  # of no repeats: its pilot has not ended
}


def estimator_for(study: Study) -> Estimator:
    return ESTIMATORS[study.method.name](study)
