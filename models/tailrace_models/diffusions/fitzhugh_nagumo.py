"""An excitable neuron without noise (Grafke and Vanden-Eijnden 2019, section V B)."""

import numpy as np

from tailrace.simulation.systems import System
from tailrace.util.arrays import Floats
from tailrace_models.equations.declared import Equations
from tailrace_models.equations.family import Family
from tailrace_models.params import Param


def _rest(system: System) -> Floats:
    a = system.params["a"]
    return np.array([-a, a**3 / 3 - a])


fitzhugh_nagumo = Family(
    name="fitzhugh_nagumo",
    description="A neuron that fires if it is displaced far enough; give it an uncertain start",
    params={
        "a": Param(1.1, "above 1, it comes to rest"),
        "nu": Param(0.1, "time scale of the voltage x", least=1e-6, unit="model time"),
    },
    equations=Equations(drift={"x": "(x - x**3/3 - y)/nu", "y": "x + a"}),
    start="rest",
    dt=0.005,
    scheme="rk4",
    states={"rest": _rest},
    settles=False,
)
