"""Importance sampling along an instanton (Grafke and Vanden-Eijnden 2019, section VI).

The simulator adds the instanton's push to each step's normals, and carries the log of the ratio of
the two densities. That ratio is exact for the discrete chain, so any push leaves the estimate
unbiased. With cloning, paths are also resampled by their weight times the instanton's guess at
their chance of the event: a product that stays constant where the guess is exact.
"""

import numpy as np

from tailrace.arrays import Keys
from tailrace.events import Question
from tailrace.job import Cloning, Guided
from tailrace.samplers.cloning import evolve, sample_of
from tailrace.samplers.sample import Sample
from tailrace.simulator import Simulator

_BY_THE_POTENTIAL = Cloning(name="gpa", tilt=1.0)


def follow_instanton(
    simulator: Simulator, question: Question, method: Guided, keys: Keys
) -> Sample:
    assert method.replicas
    run = evolve(simulator, question, _BY_THE_POTENTIAL, keys, method.replicas)
    return sample_of(run, np.exp(run.log_weight + run.potential))
