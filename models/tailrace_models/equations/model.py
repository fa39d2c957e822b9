"""An equation model as the samplers see it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tailrace.schema.base import Caveat
from tailrace.schema.grids import Field, Fields
from tailrace.schema.guides import ROUTE, Guide, lead_name, ratio_name
from tailrace.schema.job import ModelSpec
from tailrace.simulation.simulator import ProgressCallback, Simulator
from tailrace.simulation.systems import StartingLaw, System
from tailrace.util.arrays import Floats
from tailrace.util.errors import refusal
from tailrace_models.equations.fields import Layout, layouts

_LARGEST_JACOBIAN = 128


@dataclass(frozen=True, eq=False)
class EquationModel:
    spec: ModelSpec
    system: System
    law: StartingLaw
    origin: Floats
    guide: Guide | None = None
    scales: Floats | None = None  # a row of the variables' means, and one of their spreads

    traits = None

    @property
    def dt(self) -> float:
        return self.system.dt

    @property
    def observables(self) -> tuple[str, ...]:
        return (*self.system.observables, *self.system.drift)

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(self._layouts)

    @cached_property
    def _layouts(self) -> dict[str, Layout]:
        return layouts([*self.system.drift], self.system.space)

    def fields_of(self, variables: Floats, names: Sequence[str]) -> Fields:
        chosen = {name: self._layouts[name] for name in names}
        return {name: Field(variables[:, at], grid) for name, (at, grid) in chosen.items()}

    def starting_at(self, states: Floats) -> "EquationModel":
        return replace(self, law=replace(self.law, states=states))

    def unguided(self) -> "EquationModel":
        return replace(self, system=replace(self.system, carried=()), guide=None)

    @property
    def state_size(self) -> int:
        return len(self.system.variables)

    @property
    def noisy(self) -> bool:
        return self.system.sources > 0

    @property
    def autonomous(self) -> bool:
        timed = any("t" in formula.names for formula in self.system.observables.values())
        return self.system.autonomous and not timed

    @property
    def stationary(self) -> bool:
        return self.law.stationary

    @cached_property
    def first_values(self) -> Mapping[str, float] | None:
        if not self.law.fixed:
            return None
        values = self.system.values_at(self.law.point)
        values |= {
            key: formula.evaluate(values) for key, formula in self.system.observables.items()
        }
        return {key: float(values[key]) for key in self.observables}

    @property
    def warnings(self) -> list[Caveat]:
        """An unstable scheme can cross any level long before it overflows."""
        if self.state_size > _LARGEST_JACOBIAN or self.system.reactions:
            return []
        jacobian = self.system.jacobian(self.law.point)
        if not np.isfinite(jacobian).all():
            return []
        rate = float(np.linalg.eigvals(jacobian).real.min())
        if rate >= 0 or abs(1 + rate * self.dt * self.system.gain(rate)) <= 1:
            return []
        message = (
            f"With dt {self.dt:g} the scheme amplifies a disturbance that the equations damp, so "
            f"the extremes are numerical. Use a model.dt well below {-1 / rate:.2g}."
        )
        return [Caveat(code="unstable_step", message=message)]

    def scaled(self, mean: Sequence[float], spread: Sequence[float]) -> "EquationModel":
        if len(mean) != len(self.system.drift):
            raise refusal("method.calibration", "was made for another model; remove it")
        return replace(self, scales=np.array([mean, spread]))

    def guided(self, guide: Guide) -> "EquationModel":
        routes = range(len(guide.routes))
        carried = (ROUTE, *map(ratio_name, routes), *map(lead_name, routes))
        return replace(self, system=replace(self.system, carried=carried), guide=guide)

    def simulator(self, on_progress: ProgressCallback) -> Simulator:
        # Imported late: checking a job must not need numba.
        from tailrace_models.equations.simulator import EquationSimulator

        return EquationSimulator(self.system, self.law, on_progress, self.guide, self.scales)
