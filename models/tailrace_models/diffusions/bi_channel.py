"""Two wells joined by two channels (Brehier et al. 2016, section 5.2)."""

from tailrace_models.equations.declared import Equations
from tailrace_models.equations.family import Family
from tailrace_models.params import Param

# The potential is 0.2 x**4 + 0.2 (y - 1/3)**4 plus these Gaussians: height, and centre.
_GAUSSIANS = ((3, "0", "1/3"), (-3, "0", "5/3"), (-5, "1", "0"), (-5, "-1", "0"))


def _force(along: str, confinement: str) -> str:
    terms = [confinement]
    for height, x, y in _GAUSSIANS:
        offset = {"x": f"(x - {x})", "y": f"(y - {y})"}
        terms.append(f"{2 * height}*{offset[along]}*exp(-{offset['x']}**2 - {offset['y']}**2)")
    return " + ".join(terms)


bi_channel = Family(
    name="bi_channel",
    description="Wells near (-1, 0) and (1, 0), joined by an upper and a lower channel",
    params={"beta": Param(5, "inverse temperature", least=0)},
    equations=Equations(
        drift={"x": _force("x", "-0.8*x**3"), "y": _force("y", "-0.8*(y - 1/3)**3")},
        noise=dict.fromkeys("xy", "sqrt(2/beta)"),
    ),
    start={"x": -0.9, "y": 0.0},
    dt=0.05,
    spinup_from={"x": -1.0, "y": 0.0},
)
