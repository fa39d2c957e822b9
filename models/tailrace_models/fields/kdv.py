"""Damped solitary waves, forced at the largest scale (Grafke and Vanden-Eijnden 2019, III C)."""

import math

import numpy as np

from tailrace_models.equations.declared import Equations
from tailrace_models.equations.family import Family
from tailrace_models.fields.grid import ADVECTION, SECOND, SITES, THIRD, Grid, round_step, uniform
from tailrace_models.params import Param, Params


def _grid(params: Params) -> Grid:
    return Grid(int(params["sites"]), 2 * math.pi, -math.pi)


def _equations(params: Params) -> Equations:
    grid, dx = _grid(params), "(2*pi/sites)"
    drift = f"(nu/{dx}**2)*{SECOND} - (kappa/2/{dx}**3)*{THIRD} - (alpha/6/{dx})*{ADVECTION}"

    def gaussian(x: np.ndarray) -> np.ndarray:
        weights: np.ndarray = np.exp(-((x / params["width"]) ** 2))
        return np.asarray(weights / (weights.sum() * grid.dx))

    mixing = grid.waves(np.ones(1), np.ones(1))
    return grid.equations(drift, "sqrt(epsilon)", mixing, height=grid.integral(gaussian))


def _step(params: Params) -> float:
    dx = _grid(params).dx
    return round_step(2.4 / (2.6 * abs(params["kappa"]) / dx**3 + 4 * params["nu"] / dx**2 + 1))


kdv = Family(
    name="kdv",
    description="u_t + alpha u u_x + kappa u_xxx = nu u_xx + noise of wavenumber 1; height is u(0)",
    params={
        "epsilon": Param(1, "variance of the noise", least=0),
        "alpha": Param(1, "strength of the advection"),
        "kappa": Param(0.04, "dispersion"),
        "nu": Param(0.04, "viscosity", least=0),
        "width": Param(0.1, "of the Gaussian over which height is averaged", least=0.01),
        "sites": SITES,
    },
    equations=_equations,
    start="rest",
    dt=_step,
    scheme="rk4",
    states={"rest": uniform(0.0)},
)
