"""L-BFGS with a backtracking line search.

SciPy's cannot step back from a trial at which the model blows up, and forgets its curvature
between the rounds of an augmented Lagrangian.
"""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from tailrace.util.arrays import Floats

_PAIRS = 20
_HALVINGS = 30
_ENOUGH = 1e-4  # Armijo's constant: the share of the predicted decrease that a step must achieve

# Gives the value, a way to get the gradient, and anything else that it worked out.
Objective = Callable[[Floats], tuple[float, Callable[[], Floats], Any]]


class Memory:
    """The latest steps, and the change in the gradient over each."""

    def __init__(self) -> None:
        self.pairs: deque[tuple[Floats, Floats, float]] = deque(maxlen=_PAIRS)

    def direction(self, gradient: Floats) -> Floats:
        """The two-loop recursion, starting from the identity, which is the cost's own Hessian."""
        direction, shares = -gradient, []
        for step, change, product in reversed(self.pairs):
            shares.append(step @ direction / product)
            direction = direction - shares[-1] * change
        for step, change, product in self.pairs:
            direction = direction + (shares.pop() - change @ direction / product) * step
        return direction


def descend(
    objective: Objective, point: Floats, memory: Memory, tolerance: float, iterations: int
) -> tuple[Any, Floats]:
    """Descend until |gradient| <= tolerance |point|. Returns the last extra and gradient."""
    value, slope, extra = objective(point)
    gradient = slope()
    for _ in range(iterations):
        size = np.linalg.norm(point)
        if not tolerance * size < np.linalg.norm(gradient) < np.inf:
            break
        direction = memory.direction(gradient)
        step = direction * min(1.0, (size or np.inf) / 2 / np.linalg.norm(direction))
        for _ in range(_HALVINGS):
            trial, promised = objective(point + step), gradient @ step
            if trial[0] <= value + _ENOUGH * promised + 1e-13 * abs(value):
                break
            parabola = -promised / (2 * (trial[0] - value - promised))
            step = step * np.clip(np.nan_to_num(parabola), 0.1, 0.5)
        else:
            if not memory.pairs:
                break
            memory.pairs.clear()
            continue
        (value, slope, extra), point = trial, point + step
        change = (new := slope()) - gradient
        product = float(step @ change)
        if product > 1e-10 * np.linalg.norm(step) * np.linalg.norm(change):
            memory.pairs.append((step, change, product))
        gradient = new
    return extra, gradient
