"""The six-mode Charney-DeVore model of atmospheric blocking (Grafke and Vanden-Eijnden 2019)."""

from dataclasses import replace
from functools import partial

import numpy as np

from tailrace.simulation.systems import Picture, System
from tailrace.util.arrays import Floats
from tailrace.util.errors import refusal
from tailrace_models.equations.declared import Equations
from tailrace_models.equations.equilibria import follow_equilibrium
from tailrace_models.equations.family import Family
from tailrace_models.params import Param

_PARAMS = {
    "epsilon": Param(0.01, "strength of the noise, sqrt(2 epsilon) dW on each mode", least=0),
    "b": Param(0.5, "width of the channel over its length", least=0),
    "C": Param(0.1, "rate of thermal relaxation", unit="per model time"),
    "beta": Param(1.25, "gradient of the Coriolis parameter"),
    "gamma": Param(1, "height of the topography"),
    "x1_star": Param(4.5, "forcing of x1"),
    "x4_star": Param(-1.8, "forcing of x4"),
}

# At the default params.
_EQUILIBRIA = {
    "zonal": (4.30415, 0.86428, -0.06526, -1.54141, -0.59075, 0.05963),
    "blocked": (0.73199, -0.81684, -1.25556, -0.10342, 0.26376, 0.29092),
    "saddle": (1.63879, 1.71, -0.9534, -0.27091, -0.50749, 0.32899),
}


def _coefficients(m: int) -> dict[str, str]:
    """Those of meridional wavenumber m."""
    norm, odd = f"(b**2 + {m * m})", 4 * m * m - 1
    return {
        f"alpha{m}": f"(8*sqrt(2)/pi*{m * m}/{odd}*(b**2 + {m * m - 1})/{norm})",
        f"beta{m}": f"(beta*b**2/{norm})",
        f"gamma{m}": f"(gamma*sqrt(2)*b/pi*{4 * m**3}/({odd}*{norm}))",
        f"tilde{m}": f"(gamma*sqrt(2)*b/pi*{4 * m}/{odd})",
        f"delta{m}": f"(64*sqrt(2)/(15*pi)*(b**2 - {m * m - 1})/{norm})",
    }


_DRIFT = {
    "x1": "{tilde1}*x3 - C*(x1 - x1_star)",
    "x2": "-({alpha1}*x1 - {beta1})*x3 - C*x2 - {delta1}*x4*x6",
    "x3": "({alpha1}*x1 - {beta1})*x2 - {gamma1}*x1 - C*x3 + {delta1}*x4*x5",
    "x4": "{tilde2}*x6 - C*(x4 - x4_star) + 16*sqrt(2)/(5*pi)*(x2*x6 - x3*x5)",
    "x5": "-({alpha2}*x1 - {beta2})*x6 - C*x5 - {delta2}*x3*x4",
    "x6": "({alpha2}*x1 - {beta2})*x5 - {gamma2}*x4 - C*x6 + {delta2}*x2*x4",
}


def _equilibrium(state: str, system: System) -> Floats:
    defaults = {key: param.default for key, param in _PARAMS.items()}
    known = replace(system, params=defaults | {"epsilon": system.params["epsilon"]})
    point = follow_equilibrium(np.array(_EQUILIBRIA[state]), known, system.params)
    if point is None:
        raise refusal(
            "model.start", f"the {state} state is lost at these params; give values for x1 to x6"
        )
    return point


def _stream_function(state: Floats) -> Floats:
    """On the channel 0 < x < 2 pi, 0 < y < pi b, with y in units of b."""
    x, y = np.meshgrid(np.linspace(0, 2 * np.pi, 48), np.linspace(0, np.pi, 16))
    flow = np.zeros(x.shape)
    for m, (zonal, cosine, sine) in enumerate(state[:6].reshape(2, 3), 1):
        flow += zonal * np.cos(m * y) + 2**0.5 * (cosine * np.cos(x) + sine * np.sin(x)) * np.sin(
            m * y
        )
    return 2**0.5 * flow


charney_devore = Family(
    name="charney_devore",
    description="Six-mode atmosphere that switches between zonal and blocked flow",
    params=_PARAMS,
    equations=Equations(
        drift={
            key: text.format(**_coefficients(1), **_coefficients(2)) for key, text in _DRIFT.items()
        },
        noise=dict.fromkeys(_DRIFT, "sqrt(2*epsilon)"),
        picture=Picture("stream function / b", _stream_function),
    ),
    start="zonal",
    dt=0.05,
    scheme="heun",
    states={state: partial(_equilibrium, state) for state in _EQUILIBRIA},
    spinup_from="zonal",
)
