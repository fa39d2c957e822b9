"""Brownian motion with drift."""

from tailrace_models.equations.declared import Equations
from tailrace_models.equations.family import Family
from tailrace_models.params import Param

brownian = Family(
    name="brownian",
    description="Brownian motion: dx = drift dt + sigma dW",
    params={
        "drift": Param(0, "mean speed", unit="x per model time"),
        "sigma": Param(1, "size of the noise", least=0, unit="x per √time"),
    },
    equations=Equations(drift={"x": "drift"}, noise={"x": "sigma"}),
    start={"x": 0.0},
    settles=False,
)
