"""Refusing a step with which the scheme amplifies what the equations damp."""

import math

import numpy as np

from tailrace.simulation.model import Model, is_black_box, with_equations
from tailrace.util.errors import refusal

_STEPS_NEAR_THE_START = 1000  # at most: the rates are known only there
_LARGEST_GROWTH = 2.0


def refuse_if_unstable(model: Model, steps: int = _STEPS_NEAR_THE_START) -> None:
    """For paths of so many steps. An unstable scheme passes any level long before it overflows."""
    if is_black_box(model):
        return
    equations = with_equations(model, "model.dt")
    rates = equations.system.rates_at(equations.law.point)
    rates = rates[rates.real < -1e-6 * abs(rates)]
    with np.errstate(all="ignore"):
        factors = abs(1 + rates * model.dt * equations.system.gain(rates))
    steps = _STEPS_NEAR_THE_START if model.stationary else min(steps, _STEPS_NEAR_THE_START)
    if steps * math.log(factors.max(initial=1)) > math.log(_LARGEST_GROWTH):
        stable = float((-rates.real / abs(rates) ** 2).min())
        raise refusal(
            "model.dt",
            f"with {model.dt:g} the scheme amplifies a disturbance that the equations damp, so "
            f"the extremes would be numerical; leave it out, or use well below {stable:.2g}",
        )
