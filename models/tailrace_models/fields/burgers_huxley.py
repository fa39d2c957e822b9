"""A bistable field with advection (Grafke and Vanden-Eijnden 2019, section II D)."""

from tailrace_models.equations.declared import Equations
from tailrace_models.equations.family import Family
from tailrace_models.fields.grid import ADVECTION, SECOND, SITES, Grid, round_step, uniform
from tailrace_models.params import Param, Params


def _equations(params: Params) -> Equations:
    drift = f"(kappa*sites**2)*{SECOND} - (alpha*sites/6)*{ADVECTION} + {{u}} - {{u}}**3"
    return Grid(int(params["sites"]), 1.0).equations(drift, "sqrt(epsilon*sites)")


burgers_huxley = Family(
    name="burgers_huxley",
    description="u_t + alpha u u_x = kappa u_xx + u - u**3 + white noise, on a ring of length 1",
    params={
        "epsilon": Param(0.02, "strength of the noise", least=0),
        "alpha": Param(0.25, "strength of the advection"),
        "kappa": Param(0.01, "diffusivity", least=1e-6),
        "sites": SITES,
    },
    equations=_equations,
    start="minus",
    dt=lambda params: round_step(0.35 / (params["kappa"] * params["sites"] ** 2)),
    states={"minus": uniform(-1.0), "plus": uniform(1.0)},
    spinup_from="minus",
)
