"""Burgers turbulence, forced at large scales (Grafke and Vanden-Eijnden 2019, section III G)."""

import math

import numpy as np

from tailrace.util.errors import refusal
from tailrace_models.equations.declared import Equations
from tailrace_models.equations.family import Family
from tailrace_models.fields.grid import ADVECTION, SECOND, SITES, Grid, round_step, uniform
from tailrace_models.params import Param, Params


def _equations(params: Params) -> Equations:
    length, dx = params["length"], "(length/sites)"
    grid, lowest = Grid(int(params["sites"]), length, -length / 2), 2 * math.pi / length
    if not lowest <= params["cutoff"] < (highest := math.pi / grid.dx):
        raise refusal("model.params.cutoff", f"must be from {lowest:.3g} to under {highest:.3g}")
    k = np.arange(1, int(params["cutoff"] / lowest) + 1, dtype=float) * lowest

    def gaussian_slope(x: np.ndarray) -> np.ndarray:
        weights: np.ndarray = x * np.exp(-((x / max(params["width"], grid.dx / 2)) ** 2))
        return np.asarray(weights / ((weights * x).sum() * grid.dx))

    return grid.equations(
        f"(nu/{dx}**2)*{SECOND} - (alpha/6/{dx})*{ADVECTION}",
        "sqrt(epsilon)",
        grid.waves(k, 2 / length * k**2 * np.exp(-(k**2) / 2)),
        gradient=grid.integral(gaussian_slope),
    )


def _step(params: Params) -> float:
    return round_step(0.25 * (params["length"] / params["sites"]) ** 2 / params["nu"])


burgers = Family(
    name="burgers",
    description="u_t + alpha u u_x = nu u_xx + noise of spectrum k**2 exp(-k**2/2); gradient at 0",
    params={
        "epsilon": Param(1, "strength of the noise", least=0),
        "alpha": Param(1, "strength of the advection"),
        "nu": Param(0.5, "viscosity", least=1e-6),
        "length": Param(25, "of the ring", least=1),
        "cutoff": Param(4, "highest wavenumber that is forced", least=0),
        "width": Param(0.1, "of the Gaussian over which gradient is averaged", least=0),
        "sites": SITES,
    },
    equations=_equations,
    start="rest",
    dt=_step,
    scheme="heun",
    states={"rest": uniform(0.0)},
)
