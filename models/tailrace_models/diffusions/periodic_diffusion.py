"""Driven diffusion in the potential cos(2 pi x) (Brehier and Lelievre 2019, section V E)."""

from tailrace_models.equations.declared import Equations
from tailrace_models.equations.family import Family
from tailrace_models.params import Param

periodic_diffusion = Family(
    name="periodic_diffusion",
    description="Driven diffusion round a ring; x is unwrapped, so it counts the turns",
    params={"gamma": Param(1, "driving force")},
    equations=Equations(drift={"x": "2*pi*sin(2*pi*x) + gamma"}, noise={"x": "sqrt(2)"}),
    start={"x": 0.0},
    settles=False,
)
