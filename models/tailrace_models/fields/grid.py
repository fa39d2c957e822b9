"""Central differences, sums and noise on a periodic grid, as formulas."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tailrace.formulas import Formula, compose, name
from tailrace.formulas.tree import total
from tailrace.simulation.systems import System
from tailrace.util.arrays import Floats
from tailrace_models.equations.declared import Equations
from tailrace_models.params import Param

SITES = Param(256, "number of grid points", least=8, most=512, whole=True)

# In `{u}` and its neighbours. The advection conserves both the mean and the energy.
ADVECTION = "({left} + {u} + {right})*({right} - {left})"  # 6 dx u u_x
SECOND = "({left} + {right} - 2*{u})"  # dx**2 u_xx
THIRD = "({far_right} - {far_left} - 2*({right} - {left}))"  # 2 dx**3 u_xxx

_NEIGHBOURS = {"far_left": -2, "left": -1, "u": 0, "right": 1, "far_right": 2}
_NEGLIGIBLE = 1e-10


@dataclass(frozen=True)
class Grid:
    sites: int
    length: float
    first: float = 0.0

    @property
    def dx(self) -> float:
        return self.length / self.sites

    @cached_property
    def places(self) -> Floats:
        return self.first + self.dx * np.arange(self.sites, dtype=float)

    @cached_property
    def names(self) -> list[str]:
        return [f"u{site + 1}" for site in range(self.sites)]

    def equations(
        self, drift: str, noise: str, mixing: Floats | None = None, **observables: Formula
    ) -> Equations:
        def at(site: int) -> str:
            near = {key: self.names[(site + by) % self.sites] for key, by in _NEIGHBOURS.items()}
            return drift.format(**near)

        values = [name(each) for each in self.names]
        squares = total([compose("u**2", u=each) for each in values])
        observables["mean"] = compose("sum / sites", sum=total(values))
        observables["energy"] = compose("squares / (2*sites)", squares=squares)
        return Equations(
            {variable: at(site) for site, variable in enumerate(self.names)},
            dict.fromkeys(self.names, noise),
            observables,
            mixing=mixing,
            space=self.places,
        )

    def integral(self, weight: Callable[[Floats], Floats]) -> Formula:
        """Of u times a weight, which is a function of the signed distance from x = 0."""
        weights = self.dx * weight((self.places + self.length / 2) % self.length - self.length / 2)
        kept = np.flatnonzero(abs(weights) >= _NEGLIGIBLE * abs(weights).max())
        return total([compose("w * u", w=weights[i], u=name(self.names[i])) for i in kept])

    def waves(self, wavenumbers: Floats, variances: Floats) -> Floats:
        """The mixing whose covariance is the sum of variance x cos(wavenumber x distance)."""
        phases, sizes = np.outer(self.places, wavenumbers), np.sqrt(variances)
        return np.hstack([sizes * np.cos(phases), sizes * np.sin(phases)]).round(12)


def uniform(value: float) -> Callable[[System], Floats]:
    return lambda system: np.full(len(system.drift), value)


def round_step(longest: float) -> float:
    """The largest of ..., 0.001, 0.002, 0.0025, 0.005, 0.01 that is no longer."""
    power = math.floor(math.log10(longest := min(longest, 0.01)))
    return max(dt for lead in (1, 2, 2.5, 5) if (dt := float(f"{lead}e{power}")) <= longest * 1.001)
