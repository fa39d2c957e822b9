"""A model as formulas: stochastic differential equations or reactions, and where they start."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailrace.formulas import Formula
from tailrace.schema.job import Scheme
from tailrace.util.arrays import Floats

# Runge-Kutta schemes in which each stage uses only the one before: (time, weight) of each stage.
SCHEMES: dict[Scheme, tuple[tuple[float, float], ...]] = {
    "euler": ((0.0, 1.0),),
    "heun": ((0.0, 1 / 2), (1.0, 1 / 2)),
    "rk4": ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)),
}
_LARGEST_JACOBIAN = 512


class Reaction(NamedTuple):
    rate: Formula
    change: Mapping[str, float]


class Picture(NamedTuple):
    """A state as a field in two dimensions."""

    field: str
    draw: Callable[[Floats], Floats]  # by y, then x


@dataclass(frozen=True, eq=False)
class System:
    drift: Mapping[str, Formula]  # for reactions, their mean
    noise: Mapping[str, Formula]  # of the variables that have any, in the order of `drift`
    observables: Mapping[str, Formula]  # beside the variables
    params: Mapping[str, float]
    dt: float
    scheme: Scheme
    mixing: Floats | None = None  # [noisy variable, source], where they share Wiener processes
    reactions: tuple[Reaction, ...] = ()
    space: Floats | None = None  # the place of each variable, on a field's periodic grid
    picture: Picture | None = None
    carried: tuple[str, ...] = ()  # variables that a guide keeps, after the model's own
    paired_noise: bool = False  # a step's noise is that of two steps half as long, with its key

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return (*self.drift, *self.carried)

    @cached_property
    def rows(self) -> dict[str, int]:
        return {variable: row for row, variable in enumerate(self.variables)}

    @property
    def sources(self) -> int:
        """The number of sources of noise: Wiener processes, or reactions."""
        if self.mixing is not None:
            return int(self.mixing.shape[1])
        return len(self.reactions or self.noise)

    @cached_property
    def jumps(self) -> Floats:
        """[reaction, variable]"""
        changes = [[each.change.get(x, 0.0) for x in self.drift] for each in self.reactions]
        return np.array(changes).reshape(-1, len(self.drift))

    @property
    def autonomous(self) -> bool:
        return not any("t" in each.names for each in (*self.drift.values(), *self.noise.values()))

    def values_at(self, point: Floats) -> dict[str, float]:
        """Every name's value at a point at t = 0. The point's first axis is the variable."""
        return {**self.params, **dict(zip(self.drift, point, strict=True)), "t": 0.0}

    def drift_at(self, point: Floats) -> Floats:
        values = self.values_at(point)
        rates = [formula.evaluate(values) for formula in self.drift.values()]
        return np.array([np.broadcast_to(rate, point.shape[1:]) for rate in rates])

    def jacobian(self, point: Floats) -> Floats:
        nudge = 1e-6 * np.maximum(abs(point), 1e-3)
        ahead = self.drift_at(point[:, None] + np.diag(nudge))
        behind = self.drift_at(point[:, None] - np.diag(nudge))
        with np.errstate(all="ignore"):
            return (ahead - behind) / (2 * nudge)

    def rates_at(self, point: Floats) -> NDArray[np.complex128]:
        """The eigenvalues of the Jacobian; none if they are unknown or too costly to find."""
        if self.reactions or len(self.drift) > _LARGEST_JACOBIAN:
            return np.empty(0, complex)
        jacobian = self.jacobian(point)
        known = np.isfinite(jacobian).all()
        return np.asarray(np.linalg.eigvals(jacobian) if known else [], complex)

    @property
    def order(self) -> int:
        """The power of dt to which the scheme's bias in a mean is proportional."""
        if any(each.names & self.drift.keys() for each in self.noise.values()):
            return 1
        return min(len(SCHEMES[self.scheme]), 2 if self.noise else 4)

    def gain(self, rate: Any) -> Any:
        """For dx = rate x dt + kick: the scheme's change in a step over Euler's."""
        gain = change = 0.0
        for time, weight in SCHEMES[self.scheme]:
            change = 1 + rate * self.dt * time * change
            gain += weight * change
        return gain


@dataclass(frozen=True, eq=False)
class StartingLaw:
    """Paths begin at `point` plus `scatter` times a normal in each variable, after a spin-up."""

    point: Floats
    scatter: Floats | float = 0.0
    spinup_steps: int | None = 0  # None: as many as it is measured to need
    memory_steps: int | None = None  # if known without measuring
    stationary: bool = False
    states: Floats | None = None  # in place of all that: rows, of which a key picks one
    kept: Callable[[], Floats] | None = None  # a control run's states, for the keys that name them

    @property
    def fixed(self) -> bool:
        return self.spinup_steps == 0 and not np.any(self.scatter) and self.states is None
