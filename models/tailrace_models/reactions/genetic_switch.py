"""Two proteins that repress each other (Grafke and Vanden-Eijnden 2019, section IV B)."""

from functools import partial

import numpy as np
from numpy.polynomial import Polynomial

from tailrace.schema.job import ReactionSpec
from tailrace.simulation.systems import System
from tailrace.util.arrays import Floats
from tailrace.util.errors import refusal
from tailrace_models.equations.declared import Equations
from tailrace_models.equations.family import Family
from tailrace_models.params import Param

_STATES = ("b_high", "saddle", "a_high")


def _equilibrium(place: int, system: System) -> Floats:
    c, d, a = system.params["C"], system.params["D"], Polynomial([0, 1])
    roots = ((a - c) * (1 + a) ** 3 + a * d**3).roots()
    found = np.sort(roots[(roots.imag == 0) & (roots.real > 0)].real)
    if found.size != len(_STATES):
        raise refusal("model.start", "there is no switch at these params; give a and b")
    # Rounded, so that the digits of a job do not depend on the machine's linear algebra.
    return np.array([found[place], d / (1 + found[place])]).round(9)


genetic_switch = Family(
    name="genetic_switch",
    description="The concentrations a and b of two proteins, simulated molecule by molecule",
    params={
        "epsilon": Param(1, "the concentration of one molecule: one over the size", least=1e-9),
        "C": Param(156, "fastest production of a", least=0, unit="per model time"),
        "D": Param(30, "fastest production of b", least=0, unit="per model time"),
    },
    equations=Equations(
        reactions=[
            ReactionSpec(rate="C/(1 + b**3)/epsilon", change={"a": "epsilon"}),
            ReactionSpec(rate="a/epsilon", change={"a": "-epsilon"}),
            ReactionSpec(rate="D/(1 + a)/epsilon", change={"b": "epsilon"}),
            ReactionSpec(rate="b/epsilon", change={"b": "-epsilon"}),
        ]
    ),
    start="a_high",
    states={state: partial(_equilibrium, place) for place, state in enumerate(_STATES)},
    spinup_from="a_high",
)
