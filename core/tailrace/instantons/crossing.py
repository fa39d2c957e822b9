"""An event that lies beyond a saddle, when there is no horizon: the way to it is a transition.

A path that lingers at a saddle is so sensitive to its control that shooting for it fails, or finds
a costlier one. So we find the equilibrium on the other side, and solve for the transition to it.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from tailrace.instantons.problem import FEW_VARIABLES
from tailrace.instantons.solvers.controls import Controlled
from tailrace.instantons.solvers.descent import Effort, Solution
from tailrace.instantons.solvers.flow import Flow
from tailrace.instantons.transitions import Transition, find_transition
from tailrace.util.arrays import Floats
from tailrace.util.errors import JobFailed


def crossing(
    controlled: Controlled, shots: Sequence[Solution], effort: Effort
) -> Transition | None:
    """That transition, if it spends all its action before the event and no shot is cheaper."""
    system, best = controlled.system, shots[0]
    if system.mixing is not None or len(system.drift) > FEW_VARIABLES or not best.cost:
        return None

    def margin(points: Floats) -> Floats:
        return controlled.margin(points, np.zeros(len(points)))[:, 0]

    flow, start = Flow(system), best.run.states[0]
    equilibria = (flow.attractor_of(point) for point in _beyond(controlled, shots))
    other = next((at for at in equilibria if at is not None and margin(at[None])[0] > 0), None)
    if other is None:
        return None
    try:
        found = find_transition(
            system, np.array([start, other]), 6, 800, 0, effort, lambda *_: None
        )
    except JobFailed:
        return None
    curve, cost = found.best.curve, found.best.cost
    climbed = curve.costs[: int((margin(curve.points) > 0).argmax())].sum()
    shot_is_cheaper = best.converged and best.cost < 0.99 * cost
    return None if shot_is_cheaper or climbed < 0.998 * cost else found


def _beyond(controlled: Controlled, shots: Sequence[Solution]) -> Iterator[Floats]:
    """Points that may flow to the other side: where the shots ended, and straight up the margin."""
    yield from (shot.run.states[-1] for shot in shots)
    start = shots[0].run.states[0]
    value, slope = np.split(controlled.margin.at(start, np.zeros(1)), [1])
    for reach in (1, 3, 10, 30):
        yield start - reach * value * slope / (slope @ slope)
