"""Events on which `auto` is measured against one long run.

The references for `lorenz96` are from unperturbed runs of 7.7e8 to 6.4e9 steps, which also gave the
long run's work: its relative variance times its steps.
"""

from typing import NamedTuple

LORENZ96 = {"name": "lorenz96", "params": {"sites": 40, "forcing": 8}, "dt": 0.05}


class Case(NamedTuple):
    event: dict
    stop: dict
    value: float
    error: float  # of that value
    direct_work: float
    model: dict = LORENZ96

    def job(self, seed):
        job = {"model": self.model, "event": self.event, "stop": self.stop}
        return job | {"seed": seed, "paths": {"keep": 0}}


def mean(observable, horizon, **level):
    return {"kind": "average", "observable": observable, "horizon": horizon, **level}


def maximum(observable, above, **more):
    return {"kind": "maximum", "observable": observable, "above": above, **more}


CASES = {
    "high energy": Case(mean("energy", 10, above=10.9), {"steps": 4e6}, 9.599e-6, 2.7e-7, 5.2e6),
    "low energy": Case(mean("energy", 20, below=8.2), {"steps": 8e6}, 8.578e-6, 3.7e-7, 1.19e7),
    "one site": Case(mean("x1", 10, above=5.8), {"steps": 1.6e7}, 5.576e-6, 1.8e-7, 7e6),
    "500 paths": Case(mean("energy", 10, above=10.7), {"steps": 1e5}, 9.476e-5, 9.2e-7, 6.1e5),
    "sudden": Case(maximum("x1", 14, horizon=0.5), {"steps": 2e6}, 1.903e-4, 1.8e-6, 6.7e4),
    "return time": Case(maximum("energy", 10.9, window=10), {"steps": 4e6}, 166_800, 3800, 3.4e6),
    "200 paths, with noise": Case(
        {"kind": "final", "observable": "x", "above": 1.75, "horizon": 2},
        {"steps": 4000},
        0.0075445,  # from the Gaussian law of the Euler chain
        0,
        2631,
        {"name": "ou", "dt": 0.1, "start": {"x": 0}},
    ),
}
