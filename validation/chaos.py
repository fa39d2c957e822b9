"""Events on which `auto` is measured against one long run.

The references are from unperturbed runs of 7.7e8 to 6.4e9 steps, which also gave the
long run's work: its relative variance times its steps.
"""

from pathlib import Path
from typing import NamedTuple

import yaml

LORENZ96 = {"name": "lorenz96", "params": {"sites": 40, "forcing": 8}, "dt": 0.05}
REGIMES = yaml.safe_load(Path(__file__).with_name("regimes.yaml").read_text())


class Case(NamedTuple):
    event: dict
    stop: dict
    value: float
    error: float  # of that value
    direct_work: float
    model: dict = LORENZ96
    control: float = 0  # the length of the control run that each seed has

    def job(self, seed):
        job = {"model": self.model, "event": self.event, "stop": self.stop}
        return job | {"seed": seed, "paths": {"keep": 0}}


def mean(observable, horizon, **level):
    return {"kind": "average", "observable": observable, "horizon": horizon, **level}


def maximum(observable, above, **more):
    return {"kind": "maximum", "observable": observable, "above": above, **more}


def total(steps):
    return {"total_steps": steps}


_SHORT = Case(mean("energy", 2.4, above=12.3), total(120_000), 9.63e-6, 2.3e-7, 1.77e6)
CASES = {
    "short energy": _SHORT,
    "short energy, on a control": _SHORT._replace(stop=total(72_000), control=2400),
    "short site": Case(mean("x1", 5, above=7), total(330_000), 2.139e-5, 2.8e-7, 1.13e6),
    "high energy": Case(mean("energy", 10, above=10.9), total(300_000), 9.599e-6, 2.7e-7, 5.2e6),
    "one site": Case(mean("x1", 10, above=5.8), total(800_000), 5.576e-6, 1.8e-7, 7e6),
    "regimes": Case(
        mean("psi1", 200, above=0.135), total(780_000), 2.432e-5, 7.2e-7, 5.03e6, REGIMES
    ),
    "low energy": Case(mean("energy", 20, below=8.2), {"steps": 1e6}, 8.578e-6, 3.7e-7, 1.19e7),
    "short energy, 500 paths": _SHORT._replace(stop=total(24_000)),
    "500 paths": Case(mean("energy", 10, above=10.7), {"steps": 1e5}, 9.476e-5, 9.2e-7, 6.1e5),
    "sudden": Case(maximum("x1", 14, horizon=0.5), {"steps": 1e6}, 1.903e-4, 1.8e-6, 6.7e4),
    "return time": Case(maximum("energy", 10.9, window=10), {"steps": 1e6}, 166_800, 3800, 3.4e6),
    "200 paths, with noise": Case(
        {"kind": "final", "observable": "x", "above": 1.75, "horizon": 2},
        {"steps": 4000},
        0.0075445,  # from the Gaussian law of the Euler chain
        0,
        2631,
        {"name": "ou", "dt": 0.1, "start": {"x": 0}},
    ),
}
