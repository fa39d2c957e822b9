"""Importance sampling along an instanton (Grafke and Vanden-Eijnden 2019, section VI).

The simulator adds the instanton's push to each step's normals, and carries the log of the ratio of
the two densities. That ratio is exact for the discrete chain, so any push leaves the estimate
unbiased. With cloning, paths are also resampled by their weight times the instanton's guess at
their chance of the event: a product that stays constant where the guess is exact.
"""

import numpy as np

from tailrace.events.compiling import CompiledEvent
from tailrace.samplers.sample import Sample
from tailrace.samplers.tilting import run_tilted, sample_of
from tailrace.simulation.simulator import Simulator
from tailrace.util.arrays import Keys


def follow_instanton(
    simulator: Simulator, event: CompiledEvent, keys: Keys, replicas: int
) -> Sample:
    run = run_tilted(simulator, event, keys, replicas, np.ones(1), None)
    return sample_of(run, np.exp(run.log_weight + run.potential))
