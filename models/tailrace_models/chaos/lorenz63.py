"""Lorenz's 1963 convection model, with noise on x."""

from tailrace_models.equations.declared import Equations
from tailrace_models.equations.family import STATIONARY, Family
from tailrace_models.params import Param

lorenz63 = Family(
    name="lorenz63",
    description="Lorenz's three-variable convection model, with noise on x",
    params={
        "sigma": Param(10, "Prandtl number"),
        "r": Param(28, "Rayleigh number, relative to its critical value"),
        "b": Param(8 / 3, "shape factor of the rolls"),
        "noise": Param(1, "size of the noise on x", least=0),
    },
    equations=Equations(
        drift={"x": "sigma*(y - x)", "y": "r*x - y - x*z", "z": "x*y - b*z"},
        noise={"x": "noise"},
    ),
    start=STATIONARY,
    spinup_from={"x": 0.0, "y": 0.0, "z": 20.0},
    scatter=1.0,
)
