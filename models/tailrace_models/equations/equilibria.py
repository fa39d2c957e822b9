"""Following an equilibrium as the params change, so that a named state keeps its meaning."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tailrace.simulation.systems import System
from tailrace.util.arrays import Floats

_STAGES = 20
_NEWTON_STEPS = 8


def follow_equilibrium(near: Floats, known: System, params: Mapping[str, float]) -> Floats | None:
    """Continue the equilibrium of `known` at `near` to `params`. None if it vanishes on the way."""
    point, orientation = near, np.linalg.slogdet(known.jacobian(near)).sign
    for share in np.linspace(0, 1, 1 if params == known.params else _STAGES + 1):
        between = {key: was + share * (params[key] - was) for key, was in known.params.items()}
        system = replace(known, params=between)
        found = _newton(system, point)
        # A jump, or a change of orientation, means that Newton's method found another one.
        if found is None or np.linalg.norm(found - point) > 0.25 * np.linalg.norm(point):
            return None
        if np.linalg.slogdet(system.jacobian(found)).sign != orientation:
            return None
        point = found
    # Rounded, so that the digits of a job do not depend on the machine's linear algebra.
    return point.round(9)


def _newton(system: System, point: Floats) -> Floats | None:
    for _ in range(_NEWTON_STEPS):
        try:
            correction = np.linalg.solve(system.jacobian(point), system.drift_at(point))
        except np.linalg.LinAlgError:
            return None
        point = point - correction
        if abs(correction).max() < 1e-12:
            return point
    return None
