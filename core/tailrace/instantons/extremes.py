"""The instantons of an extreme: from several first guesses, at the best time, on a fine mesh."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from tailrace.instantons.problem import Extreme
from tailrace.instantons.solvers.chain import Chain, Steps
from tailrace.instantons.solvers.controls import Controlled
from tailrace.instantons.solvers.descent import Effort, Problem, Solution, Stage, along, solve
from tailrace.instantons.solvers.flow import Flow
from tailrace.instantons.solvers.infinite_horizon import Equilibrium, InfiniteHorizon
from tailrace.util.arrays import Floats
from tailrace.util.errors import JobFailed

_DISTINCT = 0.05  # the least distance between two controls, as a share of their size
_TIMES_TRIED = 8
_STAGES = 6
_ROUGHLY = 0.1  # the tolerance at intermediate stages


class Search:
    """A multi-start search for the local minima of the action."""

    def __init__(self, extreme: Extreme, effort: Effort, seed: int, points: int) -> None:
        self._extreme, self._effort, self._points = extreme, effort, points
        self._rng = np.random.default_rng(seed)
        self.controlled = Controlled(extreme.system, extreme.margin)
        self.mesh_error: float | None = None

    def instantons(
        self, starts: int, target: float = 0.0, stage: Stage = lambda share, note: None
    ) -> list[Solution]:
        """The distinct minima that were found, the best first."""
        problem, found = self._first_problem, []
        if (free := self._without_control(problem)).run.margin >= target:
            return [free]
        if self._extreme.any_step:
            stage(0.0, "finding when it happens")
            found = [self._at_the_best_time(target)]
            problem, starts = found[0].problem, starts - 1
        guesses = self._guesses(problem, starts, target, skip=len(found))
        for place in range(starts):
            stage(place / (starts + 1), f"first guess {place + 1} of {starts}")
            gradual = place == 0 and not found
            guess = self._gradually(problem, target) if gradual else next(guesses)
            found.append(self._solve(problem, guess, target))
        best = _distinct(found)
        if isinstance(problem, InfiniteHorizon):
            stage(starts / (starts + 1), "refining the mesh")
            refined = [
                self._refined(each, target) for each in best if each.cost < 2 * best[0].cost
            ] or [self._refined(best[0], target)]
            refined.sort(key=lambda pair: pair[0].rank)
            best, self.mesh_error = [each for each, _ in refined], refined[0][1]
        return best

    def nearby(self, known: Solution, target: float) -> Solution:
        """At another target: the better of following `known` there, and a fresh search."""
        problem = known.problem
        if (free := self._without_control(problem)).run.margin >= target:
            return free
        found = self.instantons(1, target) if self._extreme.any_step or not known.cost else []
        if known.cost:
            guesses = [along(problem, known.run.unknowns, target, self._effort)]
            guesses += self._guesses(problem, 1, target) if self._extreme.is_cheap else []
            found += [self._solve(problem, guess, target) for guess in guesses]
        return min(found, key=lambda each: each.rank)

    @cached_property
    def _steps(self) -> Steps:
        return Steps(self.controlled)

    def _chain(self, until: int) -> Chain:
        extreme = self._extreme
        return Chain(self._steps, extreme.law, until, extreme.width, extreme.horizon or 0)

    @cached_property
    def _first_problem(self) -> Problem:
        if self._extreme.horizon is not None:
            return self._chain(self._extreme.horizon)
        flow = Flow(self._extreme.system)
        if (point := flow.attractor_of(self._extreme.law.point)) is None:
            raise JobFailed(
                "Without noise the model does not come to rest from its start, so there is no "
                "equilibrium for a path without a horizon to leave. Start nearer a stable one, or "
                "give the event a horizon and the model a start."
            )
        equilibrium = Equilibrium(self.controlled, flow, point)
        return InfiniteHorizon(equilibrium, equilibrium.first_mesh(max(self._points // 4, 8)))

    def _without_control(self, problem: Problem) -> Solution:
        nothing, width = np.zeros(problem.size), self._extreme.width
        if self._extreme.any_step:
            margins = self._chain(self._extreme.horizon or 0).margins(nothing)
            sums = np.append(0, np.nan_to_num(margins, nan=-np.inf).clip(-1e200).cumsum())
            means = (sums[width:] - sums[:-width])[self._first_step - width + 1 :]
            problem = self._chain(self._first_step + int(means.argmax()))
        if not np.isfinite((run := problem.run(nothing)).margin):
            raise JobFailed(
                "Without noise the model blows up before the horizon, or the observable is not a "
                "number there. Try a smaller model.dt."
            )
        return Solution(problem, run, 0.0, 0.0)

    @property
    def _first_step(self) -> int:
        return 0 if self._extreme.width == 1 else self._extreme.width

    def _solve(self, problem: Problem, guess: Floats, target: float) -> Solution:
        free = problem.run(0 * guess)
        if not free.margin < target:
            return Solution(problem, free, 0.0, 0.0 if free.margin >= target else 1.0)
        return solve(problem, guess, target, target - free.margin, self._effort)

    def _guesses(
        self, problem: Problem, count: int, target: float, skip: int = 0
    ) -> Iterator[Floats]:
        """The linear response, then random controls; each followed by its opposite."""
        free = problem.run(np.zeros(problem.size))
        direction = np.nan_to_num(-problem.slope(free, 1.0), posinf=0, neginf=0)
        size = 1.0
        if 0 < (steepness := np.linalg.norm(direction)) < np.inf:
            size = min((target - free.margin) / steepness, 1e3)
        for place in range(skip + count):
            if place % 2:
                direction = -direction
            elif place or not 0 < steepness < np.inf:
                direction = problem.smooth_guess(self._rng)
            if place >= skip:
                unit = direction / (np.linalg.norm(direction) or 1)
                yield along(problem, size * unit, target, self._effort)

    def _gradually(self, problem: Problem, target: float) -> Floats:
        """Continuation: follow the minimum out from common levels, where it is unique."""
        usual = problem.run(np.zeros(problem.size)).margin
        guess = next(self._guesses(problem, 1, usual + (target - usual) / _STAGES))
        for stage in range(1, _STAGES):
            gap = (target - usual) * stage / _STAGES
            guess = solve(problem, guess, usual + gap, gap, self._effort, _ROUGHLY).run.unknowns
        return guess if guess.any() else next(self._guesses(problem, 1, target))

    def _at_the_best_time(self, target: float) -> Solution:
        """The cost of a union of events is that of the cheapest: scan, then close in."""
        horizon, tried = self._extreme.horizon or 0, dict[int, Solution]()
        first = max(self._first_step, int(not np.any(self._extreme.law.scatter)))

        def attempt(until: int, near: Solution | None) -> None:
            chain = self._chain(until)
            if near is None or not near.converged:
                guess = next(self._guesses(chain, 1, target))
            else:
                guess = along(chain, near.run.unknowns, target, self._effort)
            tried[until] = self._solve(chain, guess, target)

        spread = (
            np.linspace(first, horizon, _TIMES_TRIED),
            np.geomspace(first or 1, horizon, _TIMES_TRIED),
        )
        for until in np.unique(np.round(spread).astype(int)).tolist():
            attempt(until, None)
        while True:
            times = sorted(tried)
            best = min(times[::-1], key=lambda until: tried[until].rank)
            around = times[max(times.index(best) - 1, 0) : times.index(best) + 2]
            widest = max(around, key=lambda until: abs(until - best))
            flat = all(tried[each].cost < tried[best].cost * (1 + 1e-5) for each in around)
            if flat or abs(widest - best) <= 1:
                return tried[best]
            attempt((best + widest) // 2, tried[best])

    def _refined(self, solution: Solution, target: float) -> tuple[Solution, float]:
        """The solution on the finest mesh, and the change in its cost at the last doubling."""
        for points in (self._points // 4, self._points // 2, self._points):
            coarser = solution.cost
            finer, guess = solution.problem.remeshed(solution.run, max(points, 8))
            solution = self._solve(finer, guess, target)
        return solution, abs(solution.cost - coarser)


def _distinct(found: list[Solution]) -> list[Solution]:
    kept: list[Solution] = []
    for each in sorted(found, key=lambda each: each.rank):
        mine = each.run.unknowns
        apart = (
            np.linalg.norm(mine - k.run.unknowns) > _DISTINCT * np.linalg.norm(mine) for k in kept
        )
        if not kept or (each.nearly_converged and all(apart)):
            kept.append(each)
    return kept
