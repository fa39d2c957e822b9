"""Lorenz's 1996 model of weather on a circle of latitude."""

from tailrace.formulas import compose, name
from tailrace.formulas.tree import total
from tailrace_models.equations.declared import Equations
from tailrace_models.equations.family import STATIONARY, Family
from tailrace_models.params import Param, Params


def _equations(params: Params) -> Equations:
    sites = int(params["sites"])
    x = [f"x{site + 1}" for site in range(sites)]
    squares = total([compose("x**2", x=name(each)) for each in x])
    return Equations(
        drift={
            x[i]: f"{x[i - 1]}*({x[(i + 1) % sites]} - {x[i - 2]}) + forcing - {x[i]}"
            for i in range(sites)
        },
        observables={
            "energy": compose("squares / (2*sites)", squares=squares),
            "mean": compose("total / sites", total=total([name(each) for each in x])),
        },
    )


lorenz96 = Family(
    name="lorenz96",
    description="Lorenz's chaotic ring of sites, with no noise; energy is the mean of x**2/2",
    params={
        "sites": Param(40, "number of sites", least=4, most=1024, whole=True),
        "forcing": Param(8, "constant forcing"),
    },
    equations=_equations,
    start=STATIONARY,
    scheme="rk4",
    scatter=1.0,
)
