"""What an emulator's forecast adds to the score, on a chaotic ring. See docs/batches.md.

    python -m benchmarks.emulator [--seeds N] [--first SEED] [ROW...]

A small network learns one step of Lorenz-96 from a control run, whose steps are charged. At the
end of each segment it is run forward, and its forecasts of the event's observable are reported as
more observables. The emulator's own steps are not charged, as in the published work.
"""

import argparse
import os
import sys
import tempfile

import numpy as np
from scipy.optimize import minimize

import tailrace
from benchmarks.chaos import HEADER, row
from tailrace.simulation.controls import open_control
from validation.chaos import CASES, LORENZ96
from validation.markdown import table
from validation.runner import run_on_all_cores

SITES, DT, SEGMENT = 40, 0.05, 4
TRAINING_STEPS, HIDDEN, NEIGHBOURS = 1000, 24, range(-4, 3)
LEADS = 10  # segments
SPREAD = 4.0  # of a site, roughly
STEPS = 48_000
# `auto` judges foresight by the observable's own past, so it grows no branches to a sudden extreme.
BY_HAND = {"memory": 36, "divergence": 18, "agreement": 14, "depth": 9, "branch_share": 0.6}
FORCED = {
    "name": "cloning",
    "perturbation": 0.18,
    "replicas": 990,
    "runs": 16,
    "statistics": BY_HAND,
}
ROWS = {
    "short energy": ("short energy", False, None),
    "short energy, with the emulator": ("short energy", True, None),
    "sudden, with the emulator": ("sudden", True, None),
    "sudden, with branches forced": ("sudden", False, FORCED),
    "sudden, with both": ("sudden", True, FORCED),
}


def inputs(x):
    return (x / SPREAD - 0.5)[:, (np.arange(SITES)[:, None] + NEIGHBOURS) % SITES]


def trained(seed):
    """The change at a site in one step, from its neighbours, by one hidden layer."""
    made = {"kind": "control", "model": LORENZ96 | {"spinup": 5}, "seed": seed, "runs": 1}
    made |= {"length": TRAINING_STEPS * DT, "keep_every": DT, "observables": ["x1"], "fields": []}
    states = open_control(tailrace.run(made).id, None).states
    x = inputs(states[:-1]).reshape(-1, len(NEIGHBOURS))[::13]
    x, y = np.column_stack([x, np.ones(len(x))]), np.diff(states, axis=0).ravel()[::13]

    def loss(weights):
        first, second = weights[:-HIDDEN].reshape(-1, HIDDEN), weights[-HIDDEN:]
        hidden = np.tanh(x @ first)
        error = hidden @ second - y
        back = x.T @ (error[:, None] * second * (1 - hidden**2))
        return error @ error / 2, np.append(back, error @ hidden)

    guess = np.random.default_rng(seed).normal(0, 0.3, (x.shape[1] + 1) * HIDDEN)
    found = minimize(loss, guess, jac=True, method="L-BFGS-B", options={"maxiter": 1000}).x
    return found.astype(np.float32)


def observed(x, name):
    return x[:, 0] if name == "x1" else (x**2).mean(axis=1) / 2


def stepped(x):
    def slope(x):
        return (np.roll(x, -1, -1) - np.roll(x, 2, -1)) * np.roll(x, 1, -1) - x + 8

    a = slope(x)
    b = slope(x + DT / 2 * a)
    c = slope(x + DT / 2 * b)
    return x + DT / 6 * (a + 2 * b + 2 * c + slope(x + DT * c))


class Ring:
    batch, dt, segment_steps = 256, DT, SEGMENT
    stationary, spinup, perturbation = True, 5, 0.01

    def __init__(self, name, weights=None):
        self.name, self.weights = name, weights
        self.observables = (name, *(f"in_{n + 1}" for n in range(LEADS * (weights is not None))))

    def start(self, rng):
        return {
            "x": 2 + 3 * rng.standard_normal(SITES),
            "coming": np.zeros(len(self.observables) - 1),
        }

    def perturb(self, state, rng, amplitude):
        return state | {"x": state["x"] + amplitude * rng.standard_normal(SITES)}

    def advance(self, states, rngs, steps):
        """The forecasts are a part of the state, and are renewed at the end of each segment."""
        x, coming, rows = states["x"], states["coming"], []
        for done in range(1, steps + 1):
            x = stepped(x)
            if self.weights is not None and done % SEGMENT == 0:
                coming = self.forecasts(x)
            rows.append(np.column_stack([observed(x, self.name), coming]))
        seen = dict(zip(self.observables, np.transpose(rows), strict=True))
        return {"x": x, "coming": coming}, seen

    def forecasts(self, x):
        """Of the highest x1, or the mean energy, in each segment to come, as [member, lead]."""
        first, second = self.weights[:-HIDDEN].reshape(-1, HIDDEN), self.weights[-HIDDEN:]
        x, found = x.astype(np.float32), []
        for _ in range(LEADS):
            for _ in range(SEGMENT):
                x = x + np.tanh(inputs(x) @ first[:-1] + first[-1]) @ second
                found.append(observed(x, self.name))
        reduced = np.max if self.name == "x1" else np.mean
        return reduced(np.reshape(found, (LEADS, SEGMENT, -1)), axis=1).T.astype(float)


def measure(job):
    job = dict(job)
    with tempfile.TemporaryDirectory() as os.environ["TAILRACE_HOME"]:
        training = (TRAINING_STEPS + 100) * job.pop("emulated")
        model = Ring(job["event"]["observable"], trained(job["seed"]) if training else None)
        job["stop"] = {"repeats": 1} if job["method"] else {"total_steps": STEPS - training}
        result = tailrace.run(job, model=model)
    return result.probability.model_dump() | {
        "steps": result.cost.steps + result.cost.spinup_steps + training,
        "fits": None,
        "method": (result.choice or result.job).method.name,
        "amplitude": result.perturbation and result.perturbation.amplitude,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=[*ROWS])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first", type=int, default=1, help="the first seed")
    asked, rows = parser.parse_args(), []
    for label in asked.rows:
        name, emulated, method = ROWS[label]
        job = {"event": CASES[name].event, "method": method, "emulated": emulated}
        job["paths"] = {"keep": 0, "ensemble": False}
        jobs = [job | {"seed": seed} for seed in range(asked.first, asked.first + asked.seeds)]
        rows.append(row(label, CASES[name], run_on_all_cores(jobs, measure)))
        print(*rows[-1], file=sys.stderr)
    print(table(HEADER[:3] + HEADER[5:], [each[:3] + each[5:] for each in rows]))


if __name__ == "__main__":
    main()
