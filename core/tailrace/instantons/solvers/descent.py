"""The cheapest control that brings the margin to a target: L-BFGS on an augmented Lagrangian.

The paper fixes the multiplier and takes the level that comes of it, which misses every level at
which the rate function is not convex. The penalty makes such a level a minimum too.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from tailrace.instantons.solvers.quasi_newton import Memory, descend
from tailrace.util.arrays import Floats

TOLERANCE = 1e-4
_ROUNDS = 25
_FIRST_PENALTY = 20.0
_DOUBLINGS = 40

Stage = Callable[[float, str], None]  # is told the fraction done, and what comes next


class Problem(Protocol):
    size: int
    work: int  # model steps in a pass

    def smooth_guess(self, rng: np.random.Generator) -> Floats: ...

    def run(self, unknowns: Floats) -> Any:
        """What `slope` needs, with its `cost`, `margin` and `unknowns`."""

    def slope(self, run: Any, multiplier: float) -> Floats:
        """The gradient of cost - multiplier x margin."""


class Solution(NamedTuple):
    problem: Any
    run: Any
    multiplier: float
    residual: float  # the larger of the relative gradient and the relative miss of the target
    missed: float = 0.0

    @property
    def cost(self) -> float:
        return float(self.run.cost)

    @property
    def converged(self) -> bool:
        return self.residual <= TOLERANCE

    @property
    def nearly_converged(self) -> bool:
        """Such a path still bounds the action; one that is far off does not."""
        return self.residual <= 100 * TOLERANCE

    @property
    def rank(self) -> tuple[bool, float]:
        """A sort key, with the best solution first."""
        if self.nearly_converged:
            return False, self.cost * (1 + (not self.converged) * 1e-4)
        return True, self.residual


class Effort:
    """Counts the passes and reports each to `on_progress`, which can raise to cancel."""

    def __init__(self, on_progress: Callable[[int], None], iterations: int) -> None:
        self.iterations, self.passes, self.steps, self._on_progress = iterations, 0, 0, on_progress

    def spend(self, steps: int) -> None:
        self.passes, self.steps = self.passes + 1, self.steps + steps
        self._on_progress(steps)


def along(problem: Problem, direction: Floats, target: float, effort: Effort) -> Floats:
    """A multiple of the direction at which the margin is about the target, or else nearest it."""

    def miss(size: float) -> float:
        effort.spend(problem.work)
        return float(problem.run(size * direction).margin - target)

    low, high, best = 0.0, 1.0, (-np.inf, 1.0)
    for _ in range(_DOUBLINGS):
        if not (found := miss(high)) < 0:
            break
        low, high, best = high, 2 * high, max(best, (found, -high))
    else:
        return direction * -best[1]
    for _ in range(_DOUBLINGS):
        if np.isfinite(found) and high - low < 0.1 * high:
            break
        middle = (low + high) / 2
        if (there := miss(middle)) < 0:
            low = middle
        else:
            high, found = middle, there
    return direction * (high if np.isfinite(found) else low)


def solve(
    problem: Problem,
    guess: Floats,
    target: float,
    gap: float,
    effort: Effort,
    tolerance: float = TOLERANCE,
) -> Solution:
    """`gap` is how far the target is from the margin of the uncontrolled path."""
    run = problem.run(guess)
    if not np.isfinite(run.cost + run.margin):
        return Solution(problem, problem.run(0 * guess), 0.0, 1.0, 1.0)
    of_cost = problem.slope(run, 0.0)
    of_margin = of_cost - problem.slope(run, 1.0)
    # The multiplier that would be right if the guess pointed the right way.
    multiplier = float(np.nan_to_num(np.linalg.norm(of_cost) / np.linalg.norm(of_margin), posinf=0))
    multiplier = min(multiplier, 8 * run.cost / gap)
    penalty, memory = _FIRST_PENALTY * (run.cost or 1.0) / gap**2, Memory()
    last_pass, last_miss, residual = effort.passes + 2 * effort.iterations, np.inf, 1.0

    def objective(unknowns: Floats) -> tuple[float, Callable[[], Floats], Any]:
        effort.spend(problem.work)
        run = problem.run(unknowns)
        miss = run.margin - target

        def slope() -> Floats:
            effort.spend(problem.work)
            return problem.slope(run, multiplier - penalty * miss)

        return run.cost - multiplier * miss + penalty * miss * miss / 2, slope, run

    for _ in range(_ROUNDS):
        wanted = float(np.clip(last_miss / 10, tolerance / 10, 1e-2))
        run, gradient = descend(
            objective, run.unknowns, memory, wanted, (last_pass - effort.passes) // 2
        )
        miss = abs(run.margin - target) / gap
        multiplier -= penalty * (run.margin - target)
        steepness = np.linalg.norm(gradient) / (np.linalg.norm(run.unknowns) or np.inf)
        residual = float(np.nan_to_num(max(steepness, 10 * miss), nan=1.0))
        if residual <= tolerance / 3 or effort.passes >= last_pass:
            break
        if miss > max(last_miss / 4, tolerance / 30):
            penalty, memory = 10 * penalty, Memory()
        last_miss = miss
    return Solution(problem, run, float(np.nan_to_num(multiplier)), min(residual, 1e100), miss)
