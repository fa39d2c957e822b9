"""An epidemic with vaccination at birth (Grafke and Vanden-Eijnden 2019, section VI C)."""

import numpy as np

from tailrace.simulation.systems import System
from tailrace.util.arrays import Floats
from tailrace.util.errors import refusal
from tailrace_models.equations.declared import Equations
from tailrace_models.equations.family import Family
from tailrace_models.params import Param


def _endemic(system: System) -> Floats:
    mu, beta, gamma, q = (system.params[key] for key in ("mu", "beta", "gamma", "q"))
    if not 0 < mu + gamma < beta * (1 - q):
        raise refusal("model.start", "the disease dies out at these params; give S and I")
    susceptible = (mu + gamma) / beta
    return np.array([susceptible, mu * (1 - q - susceptible) / (mu + gamma)])


sir = Family(
    name="sir",
    description="The shares S and I of a population that are susceptible and infected",
    params={
        "epsilon": Param(1, "scales the variance of the noise", least=0),
        "population": Param(1500, "number of people", least=1),
        "mu": Param(0.1, "rate of births and deaths", least=0, unit="per model time"),
        "beta": Param(0.8, "rate of contacts", least=0, unit="per model time"),
        "gamma": Param(0.2, "rate of recovery", least=0, unit="per model time"),
        "q": Param(0.1, "share that is vaccinated at birth", least=0, most=1),
    },
    equations=Equations(
        drift={"S": "mu*(1 - q) - mu*S - beta*I*S", "I": "beta*I*S - (mu + gamma)*I"},
        noise={
            "S": "sqrt(epsilon/population*max(mu*(1 - q) + mu*S + beta*I*S, 0))",
            "I": "sqrt(epsilon/population*max(beta*I*S + (mu + gamma)*I, 0))",
        },
    ),
    start="endemic",
    dt=0.1,
    states={"endemic": _endemic},
    spinup_from="endemic",
)
