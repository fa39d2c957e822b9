"""Two coupled double wells (Brehier et al. 2016, section 5.3)."""

from tailrace_models.equations.declared import Equations
from tailrace_models.equations.family import Family
from tailrace_models.params import Param

allen_cahn = Family(
    name="allen_cahn",
    description="The Allen-Cahn equation on two sites, with wells at (-1, -1) and (1, 1)",
    params={
        "beta": Param(20, "inverse temperature", least=0),
        "gamma": Param(1, "coupling; below 1/8 there are two routes between the wells"),
    },
    equations=Equations(
        drift={"x": "(x - x**3)/2 - 2*gamma*(x - y)", "y": "(y - y**3)/2 + 2*gamma*(x - y)"},
        noise=dict.fromkeys("xy", "sqrt(2/beta)"),
    ),
    start={"x": -0.9, "y": -0.9},
    dt=0.05,
    spinup_from={"x": -1.0, "y": -1.0},
)
