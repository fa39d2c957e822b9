"""The Ornstein-Uhlenbeck process."""

import math

import numpy as np

from tailrace.simulation.systems import StartingLaw, System
from tailrace.util.errors import refusal
from tailrace_models.equations.declared import Equations
from tailrace_models.equations.family import MAX_SPINUP_STEPS, Family
from tailrace_models.params import Param


def _stationary_law(system: System) -> StartingLaw:
    """The exact law of the discrete chain, which is wider than that of the process."""
    alpha, sigma = system.params["alpha"], system.params["sigma"]
    if alpha <= 0:
        raise refusal("model.start", "there is no stationary state unless alpha is above 0")
    gain = system.gain(-alpha)
    loss = alpha * system.dt * gain  # a step multiplies x by 1 - loss
    if not 0 < loss < 2:
        raise refusal("model.dt", f"makes the scheme unstable; use well below {1 / alpha:.2g}")
    spread = sigma * gain * math.sqrt(system.dt / (loss * (2 - loss)))
    memory = min(math.ceil(2 / loss), MAX_SPINUP_STEPS)
    return StartingLaw(np.zeros(1), spread, memory_steps=memory, stationary=True)


ou = Family(
    name="ou",
    description="Ornstein-Uhlenbeck process: dx = -alpha x dt + sigma dW",
    params={
        "alpha": Param(1, "rate of return to 0", unit="per model time"),
        "sigma": Param(1, "size of the noise", least=0, unit="x per √time"),
    },
    equations=Equations(drift={"x": "-alpha*x"}, noise={"x": "sigma"}),
    start={"x": 0.0},
    stationary_law=_stationary_law,
)
