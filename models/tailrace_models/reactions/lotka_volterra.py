"""Prey and predators, with demographic noise (Grafke and Vanden-Eijnden 2019, section III B)."""

import numpy as np

from tailrace.simulation.systems import System
from tailrace.util.arrays import Floats
from tailrace.util.errors import refusal
from tailrace_models.equations.declared import Equations
from tailrace_models.equations.family import Family
from tailrace_models.params import Param


def _equilibrium(system: System) -> Floats:
    alpha, beta, gamma, delta = (system.params[key] for key in ("alpha", "beta", "gamma", "delta"))
    if not alpha * beta * gamma:
        raise refusal("model.start", "an equilibrium needs alpha, beta and gamma above 0")
    # The sum of the two equations gives b from a, which leaves a quadratic.
    half = (alpha * gamma - 2 * beta * delta) / (2 * alpha * beta)
    prey = half + np.sqrt(half**2 + gamma * delta / (alpha * beta))
    return np.array([prey, (alpha * prey + 2 * delta) / gamma])


lotka_volterra = Family(
    name="lotka_volterra",
    description="Prey a and predators b, with migration and multiplicative noise",
    params={
        "epsilon": Param(0.005, "strength of the noise: one over the size of the habitat", least=0),
        "alpha": Param(1, "birth rate of the prey", least=0, unit="per model time"),
        "beta": Param(5, "rate of predation", least=0, unit="per model time"),
        "gamma": Param(1, "death rate of the predators", least=0, unit="per model time"),
        "delta": Param(0.1, "immigration of each", least=0, unit="per model time"),
    },
    equations=Equations(
        drift={"a": "-beta*a*b + alpha*a + delta", "b": "beta*a*b - gamma*b + delta"},
        noise={
            "a": "sqrt(epsilon*max(beta*a*b + alpha*a + delta, 0))",
            "b": "sqrt(epsilon*max(beta*a*b + gamma*b + delta, 0))",
        },
    ),
    start="equilibrium",
    states={"equilibrium": _equilibrium},
    spinup_from="equilibrium",
)
