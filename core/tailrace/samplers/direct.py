"""Direct simulation: run independent paths and count those that hit."""

import numpy as np

from tailrace.arrays import Keys
from tailrace.events import Question
from tailrace.job import Direct
from tailrace.randomness import Purpose, derive, replica_keys
from tailrace.samplers.sample import Sample, WeightedPaths
from tailrace.simulator import Simulator


def simulate(simulator: Simulator, question: Question, method: Direct, keys: Keys) -> Sample:
    assert method.replicas
    repeats, replicas = keys.size, method.replicas
    places = replica_keys(keys, replicas)
    starts, spinup = simulator.start(derive(places, Purpose.START))
    paths = simulator.advance(starts, derive(places, Purpose.NOISE), question.watch, question.until)
    simulator.release(starts)
    return Sample(
        estimate=paths.hit.reshape(repeats, replicas).sum(axis=1) / replicas,
        steps=paths.steps.reshape(repeats, replicas).sum(axis=1),
        spinup_steps=np.full(repeats, spinup * replicas),
        paths=WeightedPaths(
            np.repeat(np.arange(repeats), replicas),
            np.full(starts.size, 1 / replicas),
            paths.margin,
        ),
        diagnostics={"path_steps": paths.steps.reshape(repeats, replicas).mean(axis=1)},
    )
