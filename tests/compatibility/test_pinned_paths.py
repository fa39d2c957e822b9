"""A kept path is stored as its keys alone, so these digits must never change.

They are those of release 4128050. The C library may differ between machines in the last digit.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from tailrace.events.compiling import parse_on
from tailrace.simulation.segments.segment import seed_of
from tailrace.simulation.simulator import Monitor
from tailrace.util.randomness import Purpose, derive, repeat_keys, replica_keys, uniforms
from tailrace_models.kernels.noise import normals
from tests.support.simulators import open_model

PINNED = json.loads(Path(__file__).with_name("pinned_paths.json").read_text())
KEYS = repeat_keys(1, 5, 2)


def streams():
    return {
        "repeats": KEYS.tolist(),
        "replicas": replica_keys(KEYS, 2).tolist(),
        "derived": derive(KEYS, Purpose.BRANCH, -1, 7).tolist(),
        "uniforms": uniforms(KEYS).tolist(),
        "normals": normals(KEYS, 3).tolist(),
        "seeds": [seed_of(int(KEYS[0]), place) for place in ("start", 0, 3)],
    }


def ends(spec, observable):
    """Of two paths that are started, advanced, perturbed if they have no noise, and advanced."""
    model, simulator = open_model(spec)
    monitor = Monitor(trace=(parse_on(model, observable, "trace"),))
    states = simulator.advance(
        simulator.start(KEYS).states, derive(KEYS, 1), monitor, 20, keep_ends=True
    ).ends
    if not model.noisy:
        states = simulator.perturb(states, derive(KEYS, 2), 0.01)
    return simulator.advance(states, derive(KEYS, 3), monitor, 40).trace[:, -1, 0].tolist()


def test_the_random_streams_are_as_they_were():
    assert streams() == PINNED["streams"]


@pytest.mark.parametrize("name", PINNED["kernels"])
def test_a_kernel_makes_the_path_that_it_made(name):
    case = PINNED["kernels"][name]
    np.testing.assert_allclose(ends(case["model"], case["observable"]), case["ends"], rtol=1e-11)
